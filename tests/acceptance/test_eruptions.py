"""Real eruptions in MERRA-2 (NASA GMAO) and in NASA GISS stratospheric optical depth."""

import numpy as np
import pytest
import xarray as xr

from benchmarks.trial.records import plain_anomaly
from tests.acceptance.support import merra2, months, report

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*not converged")]
ORIGIN = (123.4, 19)


@pytest.fixture
def aerosol(data_dir):
    return merra2(data_dir).TOTEXTTAU.sel(lat=slice(-60, 60))


def describe(title, result):
    """Report a fit; returns each cell's onset in months from June 1991, and each band's mean."""
    onset = months(result.onset, "1991-06")
    bands = onset.mean("lon") if "lon" in onset.dims else onset
    facts, size = result.attrs, result.get("mean_shift", result.peak)
    report(
        (title, facts["model"], facts["response"]),
        converged=result.converged,
        p_any_change=result.p_any_change.values,
        changed=onset.notnull().mean().values,
        bands=bands.values,
        size=size.quantile([0, 0.5, 1]).values,
    )
    if "parameters" in result:
        table = result.parameters.to_pandas()
        mixing = {"r_hat": table.r_hat.max(), "ess": table.ess_bulk.min()}
        report(title, draws=facts["draws"], **mixing, **table["mean"])
    return onset, bands


def first_back_to_a_quarter(anomaly):
    smooth = anomaly.rolling(time=5, center=True, min_periods=1).mean()
    later = smooth.time > smooth.idxmax("time")
    return (later & (smooth <= smooth.max("time") / 4)).argmax("time")


def test_the_default_fit_follows_pinatubo_under_two_seeds(aerosol):
    plain = plain_anomaly(aerosol, 65).mean("lon")
    onsets = []
    for seed in (1, 2):
        result = aerosol.cpd.preprocess().cpd.fit(origin=ORIGIN, seed=seed, progress=False)
        onset, bands = describe("default", result)
        onsets.append(onset)
        error = np.sqrt(
            ((result.effect.mean("lon") - plain)[65:] ** 2).mean() / (plain[65:] ** 2).mean()
        )
        recovery = months(result.recovery_date, "1986-01").mean("lon")
        recovered = (abs(recovery - first_back_to_a_quarter(plain)) <= 6).sum()
        zonal_share = result.peak.mean("lon").var() / result.peak.var()
        report("against the data", error=error, recovered=recovered, zonal_share=zonal_share)
        assert (result.attrs["response"], result.converged) == ("pulse", 1)
        assert error <= 0.2 and recovered >= 12 and zonal_share > 0.9
        assert onset.notnull().mean() >= 0.99 and (onset < 0).mean() < 0.01
        assert -4 <= bands.idxmin() <= 27
        assert bands.where(abs(bands.lat) > 40).min() >= bands.min() + 1
        assert np.isfinite(result.front_speed_lat_upper)
        assert not result.cpd.summary().warnings
    assert (abs(onsets[0] - onsets[1]) <= 1).mean() >= 0.98


def test_the_papers_model_finds_a_front(aerosol):
    result = aerosol.cpd.preprocess().cpd.fit(ORIGIN, noise="separable", seed=1, progress=False)
    onset, bands = describe("step", result)
    tau = onset - 1  # The paper's date is the last step before the change.
    assert onset.notnull().mean() >= 0.99
    assert ((tau >= -1) & (tau <= 4)).mean() >= 0.95
    assert bands.sel(lat=slice(-23, 23)).mean() < bands.where(abs(bands.lat) > 40).mean()
    assert result.mean_shift.median() > 0


def test_the_whole_globe_changes_no_earlier_than_the_named_event(data_dir):
    result = merra2(data_dir).TOTEXTTAU.cpd.preprocess("pinatubo").cpd.fit(seed=1, progress=False)
    onset, _ = describe("globe", result)
    assert onset.min() >= 0
    assert (onset.sel(lat=slice(45, 90)) == 0).mean() <= 0.02
    assert onset.notnull().mean() >= 0.99


@pytest.mark.parametrize(
    ("event", "years", "month", "near", "far"),
    [
        ("el chichon", ("1976", "1988"), "1982-04", (11, 28), (-90, -27)),
        ("agung", ("1955", "1968"), "1963-05", (-20, 4), (42, 60)),
    ],
)
def test_other_eruptions_start_near_their_volcano(data_dir, event, years, month, near, far):
    depth = xr.load_dataset(data_dir / "tau_map_2012-12.nc").tau.sel(month=slice(*years))
    result = depth.cpd.preprocess(event).cpd.fit(seed=1, progress=False)
    onset = months(result.onset, month).sortby("lat")
    report((event, result.attrs["response"]), converged=result.converged, onset=onset.values)
    first = onset.sel(lat=slice(*near)).min()
    assert abs(first) <= 1 and onset.notnull().all()
    # Not the very earliest: GISS's depth at 27°N jumps in March 1963, before Agung's cloud spread.
    assert first <= onset.quantile(0.1) + 1
    assert onset.sel(lat=slice(*far)).median() >= first + 2


@pytest.mark.parametrize("zonal", [False, True])
def test_the_lower_stratosphere_warms_in_the_tropics(data_dir, zonal):
    data = merra2(data_dir).T50
    anomalies = (data.cpd.zonal_mean() if zonal else data).cpd.preprocess("pinatubo")
    result = anomalies.cpd.fit(seed=1, progress=False)
    tropics = result.cpd.regional_mean([-20, 20])
    seen, fitted = (part[66:78].mean("time") for part in (plain_anomaly(data, 65), result.effect))
    borrowed = seen.mean("lon") / fitted < 0.5
    known = (
        ((result.peak_lower * result.peak_upper > 0) & borrowed).where(abs(result.lat) > 60).mean()
    )
    peak = [tropics[f"peak{end}"].item() for end in ("", "_lower", "_upper")]
    report(
        ("T50", zonal),
        p_any_change=result.p_any_change.values,
        peak=peak,
        borrowed_polar_signs=known,
    )
    assert result.p_any_change > 0.95
    assert 1.5 <= peak[0] <= 3 and peak[1] > 0
    assert known == 0
