"""What should not matter moves the answer by no more than its Monte Carlo error."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter

import xr_changepoint  # noqa: F401

PERIOD = ("1986-01", "1987-06")


def answer(data, seed=0):
    """The mean effect's estimate and bounds, and the maps in order of latitude and longitude."""
    result = data.cpd.preprocess("1986-01").cpd.fit((20, 0), seed=seed, progress=False)
    mean = result.cpd.regional_mean([-20, 25], PERIOD)
    ends = np.array([mean[f"mean_effect{end}"].item() for end in ("", "_lower", "_upper")])
    return ends, result[["significant", "onset", "p_any_change"]].sortby(["lat", "lon"])


@pytest.fixture(scope="module")
def data():
    """A pulse of two standard deviations that spreads north and south, in smooth red noise."""
    shocks = gaussian_filter(np.random.default_rng(0).normal(size=(120, 8, 6)), (0, 0.8, 0.8))
    noise = lfilter([1], [1, -0.4], shocks, axis=0)
    months = pd.date_range("1980", periods=120, freq="MS")
    coords = {"time": months, "lat": np.arange(-30, 41, 10), "lon": np.arange(0, 51, 10)}
    field = xr.DataArray(noise / noise.std(), coords, name="x")
    age = (field.time.copy(data=np.arange(120)) - 71 - abs(field.lat) // 20).clip(min=0)
    return field + 3 * -np.expm1(-age) * np.exp(-age / 12)


@pytest.fixture(scope="module")
def plain(data):
    return answer(data)


#: A change to the data or seed, the factor that it puts on sizes, and whether it drops data.
CHANGES = {
    "units": (lambda data: answer(1e-6 * data + 3e-4), 1e-6, False),
    "sign": (lambda data: answer(-data), -1, False),
    "seed": (lambda data: answer(data, seed=1), 1, False),
    "order of cells": (lambda data: answer(data[:, ::-1, ::-1].transpose("lon", ...)), 1, False),
    "a month fewer": (lambda data: answer(data[1:]), 1, True),
    "a row fewer": (lambda data: answer(data[:, 1:]), 1, True),
}


@pytest.mark.parametrize("name", CHANGES)
def test_the_answer_stays(data, plain, name):
    change, factor, drops = CHANGES[name]
    (size, maps), (other, other_maps) = plain, change(data)
    other, width = np.append(other[0], np.sort(other[1:] / factor)), size[2] - size[1]
    maps = maps.sel(lat=other_maps.lat)
    assert maps.p_any_change > 0.99 and other_maps.p_any_change > 0.99
    assert other[0] / factor == pytest.approx(size[0], abs=width * (0.15 if drops else 0.05))
    assert other[2] - other[1] == pytest.approx(width, rel=0.2)
    assert abs(maps.significant - other_maps.significant).mean() <= 0.1
    assert (abs(maps.onset - other_maps.onset) <= np.timedelta64(31, "D")).mean() >= 0.95
