"""The search for an origin, through the accessor."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xr_changepoint as xcp

LAT, LON, SOURCE = np.arange(-30.0, 31, 10), np.arange(160.0, 221, 10), (200, 10)


def wave(pace, events=(48,)):
    """Steps of 4 standard deviations that take `pace` months for each 10 degrees from `SOURCE`."""
    coords = {"time": pd.date_range("1980", periods=96, freq="MS"), "lat": LAT, "lon": LON}
    noise = xr.DataArray(np.random.default_rng(0).normal(size=(96, 7, 7)), coords, name="x")
    lag = pace * np.hypot(noise.lat - SOURCE[1], noise.lon - SOURCE[0]) / 10
    steps = noise.time.copy(data=np.arange(96))
    return noise + sum(4 * (steps >= event + lag) for event in events)


def fit(data, event="1984-01", origin="auto", **options):
    return data.cpd.preprocess(event).cpd.fit(origin, seed=0, progress=False, **options)


def test_a_round_front_gives_away_its_origin(tmp_path):
    result = fit(wave(2))
    assert result.p_origin.sum() == pytest.approx(1)
    assert (result.origin_lon % 360, result.origin_lat) == SOURCE
    assert result.p_origin.sel(lon=SOURCE[0], lat=SOURCE[1]) == result.p_origin.max() > 0.5
    result.to_netcdf(tmp_path / "result.nc")
    summary = " ".join(str(xr.load_dataset(tmp_path / "result.nc").cpd.summary()).split())
    assert "began at 10°N 160°W" in summary


def test_a_change_at_once_has_no_origin():
    result = fit(wave(0))
    np.testing.assert_allclose(result.p_origin, result.cell_area, rtol=0.1)
    assert "began at" not in str(result.cpd.summary())


def test_blocks_hand_their_probability_to_the_cells():
    result = fit(wave(2), resolution=20)
    assert result.p_origin.sum() == pytest.approx(1)
    assert result.p_origin.sel(lon=slice(180, 220), lat=slice(-10, 30)).sum() > 0.8


def test_each_event_may_seek_its_origin_or_be_given_it():
    result = fit(wave(2, (36, 66)), ["1983-01", "1985-07"], [SOURCE, "auto"])
    sums = result.p_origin.sum(["lat", "lon"], min_count=1)
    np.testing.assert_allclose(sums, [np.nan, 1])
    assert str(result.cpd.summary())


def test_one_series_and_the_papers_model_are_refused():
    with pytest.raises(xcp.InputError, match="several places"):
        fit(wave(2)[:, 0, 0])
    with pytest.raises(xcp.InputError, match="auto"):
        fit(wave(2), model="paper")
