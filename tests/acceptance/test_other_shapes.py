"""Real events that are unlike Pinatubo's aerosol: lasting, seasonal, or one of many."""

import numpy as np
import pytest
import xarray as xr

import xr_changepoint as xcp
from benchmarks.trial import records
from tests.acceptance.support import QUIET, months, report

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("data_dir")]


def with_ends(means, name):
    return np.array([means[name + end].item() for end in ("", "_lower", "_upper")])


def column(first):
    """CREST's extinction from 17 to 30 km, within ±60°."""
    section = xcp.tutorial.open_dataset("crest").merged_aerosol_extinction.sortby(
        ["lat", "altitude"]
    )
    kept = section.sel(altitude=slice(17, 30), lat=slice(-60, 60), time=slice(first, None))
    return kept.sum("altitude", min_count=5)


def test_a_control_joined_to_quadrupled_co2():
    runs = xcp.tutorial.open_dataset("4xco2")
    joined = xr.concat([runs.control, runs.tas], "time").rename("tas")
    joined = joined.assign_coords(time=xr.date_range("1950", periods=600, freq="MS"))
    result = joined.cpd.preprocess("1975-01").cpd.fit(seed=0, **QUIET)
    plain = records.plain_anomaly(joined, 300).sel(time=slice("1990", None))
    for south, season in ((-90, list(range(1, 13))), (66, [12, 1, 2]), (66, [6, 7, 8])):
        means = result.cpd.regional_mean([south, 90], ("1990", "1999"), months=season)
        chosen = plain.sel(lat=slice(south, 90), time=plain.time.dt.month.isin(season))
        seen = float(records.area_mean(chosen).mean())
        report((south, season), data=seen, effect=with_ends(means, "mean_effect"))
        assert means.mean_effect.item() == pytest.approx(seen, rel=0.15)


def test_the_ozone_loss_of_one_winter(data_dir):
    ozone = records.load("sbuv_*.nc").total_ozone.sel(time=slice("1979", "1997"))
    drivers = {name: xcp.read_index(data_dir / f"indices/{name}.data") for name in ("qbo", "solar")}
    result = ozone.cpd.preprocess("pinatubo").cpd.fit(covariates=drivers, seed=0, **QUIET)
    means = result.cpd.regional_mean([35, 60], ("1992-12", "1993-04"))
    effect, departure = (with_ends(means, name) for name in ("mean_effect", "mean_departure"))
    report("SBUV", effect=effect, departure=departure)
    assert -38 < departure[0] < -24 and effect[1] < departure[0] < effect[2]


def test_hunga_keeps_its_aerosol_among_twelve_events():
    depth = column("2002")
    dates = ["2005-01", "2006-05", "2008-08", "2009-06", "2011-06", "2014-02"]
    dates += ["2015-04", "2018-07", "2019-06", "2020-01", "2021-04", "2022-01"]
    result = depth.cpd.preprocess(dates).cpd.fit(seed=0, **QUIET)
    added = depth.sel(time=slice("2022", None)) - depth.sel(time=slice("2021-07", "2021-12")).mean(
        "time"
    )
    seen, fitted = (float(records.area_mean(field).max()) for field in (added, result.effect[-1]))
    report("Hunga, in thousandths", data=1e3 * seen, peak=1e3 * fitted)
    assert fitted == pytest.approx(seen, rel=0.2)


def test_hunga_reaches_each_latitude_when_the_data_say():
    result = column("2012").cpd.preprocess("hunga tonga").cpd.fit(seed=0, **QUIET)
    onset = months(result.onset, "2022-01").sel(lat=slice(-55, 5))
    report("Hunga's onsets from 55°S to 5°N", months=onset.values)
    assert abs(onset - [4, 4, 3, 1, 1, 1, 1]).max() <= 1
