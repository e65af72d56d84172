"""Weak signals in long records: lagged drivers, several eruptions and ensembles."""

import numpy as np
import pytest

import xr_changepoint as xcp
from benchmarks.trial import records
from tests.acceptance.support import QUIET, report

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("data_dir")]
AFTER_PINATUBO = ("1992-01", "1993-06")


def mean_effect(result, period, regions="globe"):
    """(3, region) estimates, lower and upper bounds."""
    mean = result.cpd.regional_mean(regions, period)
    return np.array([mean[f"mean_effect{end}"].values for end in ("", "_lower", "_upper")])


def with_enso(data, events):
    enso = xcp.tutorial.open_dataset("indices").oni
    anomalies = data.sel(time=slice("1979", "2010")).cpd.preprocess(events)
    return anomalies.cpd.fit(covariates={"enso": enso}, lags=9, seed=1, **QUIET)


def test_pinatubo_cools_the_surface_and_the_troposphere_more():
    means = {}
    for name, data in (
        ("NOAA", records.noaa()),
        ("UAH", xcp.tutorial.open_dataset("uah").tlt_anomaly),
    ):
        result = with_enso(data, ["el chichon", "pinatubo"])
        means[name] = mean_effect(result.isel(event=1), AFTER_PINATUBO)[:, 0]
        report(
            name,
            p_any_change=result.p_any_change.values,
            pinatubo=means[name],
            el_chichon=mean_effect(result.isel(event=0), ("1982-11", "1984-04"))[:, 0],
            bands=mean_effect(result.isel(event=1), AFTER_PINATUBO, range(-90, 91, 30)).T,
        )
    assert -0.45 < means["NOAA"][0] < -0.1 and means["NOAA"][2] < 0
    assert means["UAH"][0] < means["NOAA"][0]


def test_made_up_dates_seldom_exclude_zero():
    dates = [(year, month) for year in (1986, 1987, 1988, *range(1996, 2009)) for month in (1, 7)]
    excluded = []
    for year, month in dates:
        result = with_enso(records.noaa(), ["el chichon", "pinatubo", f"{year}-{month:02}"])
        start = int(result.event_step[2])
        _, lower, upper = mean_effect(
            result.isel(event=2), [*result.time.values[[start + 7, start + 24]]]
        )
        excluded.append((lower * upper).item() > 0)
    report("made-up dates", excluded=sum(excluded), of=len(dates))
    assert np.mean(excluded) <= 0.1


def test_pooled_runs_find_pinatubo_only_where_it_was_simulated():
    runs, wrong = records.cmip3().sel(time=slice("1985", "1999")), []
    for model, own in runs.groupby("model"):
        anomalies = own.cpd.preprocess("pinatubo")
        pooled = anomalies.cpd.fit(pool="run", seed=1, **QUIET)
        apart = anomalies.cpd.fit(seed=1, **QUIET)
        widths = [
            np.ptp(mean_effect(fit, AFTER_PINATUBO)[1:], axis=0).mean() for fit in (pooled, apart)
        ]
        report(model, runs=len(own), p=pooled.p_any_change.values, narrowing=widths[0] / widths[1])
        if (pooled.p_any_change > 0.95) != own.volcanic.all() or (
            len(own) == 5 and widths[0] > 0.6 * widths[1]
        ):
            wrong.append(model)
    assert not wrong


def test_the_pcm_ensemble_gives_a_composite_cooling():
    anomalies = records.load("models/pcm*.nc").TREFHT.cpd.preprocess(
        ["agung", "el chichon", "pinatubo"]
    )
    composite = anomalies.cpd.fit(pool="member", seed=1, **QUIET).cpd.composite()
    mean = mean_effect(composite, (0, 2))[:, 0]
    report("PCM", mean=mean, marked=composite.significant.mean().values)
    assert composite.p_any_change > 0.95 and mean[2] < 0


def test_five_eruptions_in_one_call():
    depth = records.giss().sel(time=slice("1880", "2000"))
    names = ["krakatau", "santa maria", "agung", "el chichon", "pinatubo"]
    result, shares = depth.cpd.preprocess(names).cpd.fit(seed=1, **QUIET), []
    for index, start in enumerate(result.event_step.values.astype(int)):
        peak = (depth[start : start + 48] - depth[start - 3 : start].mean("time")).max("time")
        shares.append(float((abs(result.peak[index] / peak - 1) < 0.15).where(peak > 0.02).mean()))
    report("GISS", within_15_percent=shares)
    assert min(shares) >= 0.8
