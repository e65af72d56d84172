"""Seeded mixtures of ordinary inputs, from `preprocess` to a summary, a figure and a saved file."""

import warnings

import cftime
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xr_changepoint as xcp

YEARS, SIZE = 16, -3.0
LAYOUTS = ["grid", "open ring", "globe", "zonal", "stations", "mesh", "curvilinear", "single"]
STEPS = ["months", "months", "months", "seasons", "uneven seasons", "years", "two stamps"]
CALENDARS = [(None, 1980), (None, 1980), ("noleap", 1), ("360_day", 1980), ("julian", -60)]
GAPS = ["none", "scattered", "absent steps", "masked places", "short places", "short member"]


def places(layout, rng):
    """Coordinates on the space dimensions."""
    if layout in ("grid", "open ring", "globe"):
        lon = {
            "grid": rng.choice([-20, 160, 340]) + 10.0 * np.arange(4),
            "open ring": 30.0 * np.arange(12 - rng.integers(1, 3)),
            "globe": rng.choice([0, -180]) + 30.0 * np.arange(12 + rng.integers(2)),
        }[layout]
        return {"lat": np.linspace(-45, 45, 4)[:: rng.choice([1, -1])], "lon": lon}
    lat, lon = rng.uniform(-60, 60, (3, 5)), rng.uniform(0, 355, (3, 5))
    y, x = np.meshgrid(np.arange(3.0), np.arange(5.0), indexing="ij")
    return {
        "zonal": {"lat": np.linspace(-75, 75, 6)},
        "stations": {"lat": ("site", lat.ravel()), "lon": ("site", lon.ravel())},
        "mesh": {
            "latCell": ("nCells", np.radians(lat.ravel())),
            "lonCell": ("nCells", np.radians(lon.ravel())),
        },
        "curvilinear": {"lat": (("y", "x"), 10 * y + x), "lon": (("y", "x"), 10 * x - y)},
        "single": {},
    }[layout]


def months(calendar, first_year, day):
    parts = [(first_year + month // 12, month % 12 + 1, day) for month in range(12 * YEARS)]
    if calendar is None:
        return np.array([pd.Timestamp(*date) for date in parts], "datetime64[ns]")
    return np.array([cftime.datetime(*date, calendar=calendar) for date in parts])


def on_steps(monthly, steps):
    """Means over longer steps, each under its first month's stamp."""
    firsts = {"seasons": [1, 4, 7, 10], "uneven seasons": [1, 3, 6, 10], "years": [1]}.get(steps)
    if firsts is None:
        return monthly
    begins = monthly.time.dt.month.isin(firsts).values
    means = monthly.groupby(xr.DataArray(begins.cumsum(), dims="time", name="step")).mean()
    return means.rename(step="time").assign_coords(time=monthly.time.values[begins])


def with_gaps(data, gaps, rng):
    space = [dim for dim in data.dims if dim not in ("time", "member")]
    some = xr.DataArray(rng.random([data.sizes[dim] for dim in space]) < 0.25, dims=space)
    some = some & bool(space)
    late = xr.DataArray(np.arange(data.time.size) >= data.time.size // 2, dims="time")
    if gaps == "scattered":
        return data.where(rng.random(data.shape) > 0.05)
    if gaps == "absent steps":
        return data.drop_isel(time=[2, data.time.size - 2])
    if gaps == "short member":
        return data.where(~(late & (data.member == "b")))
    return {"masked places": data.where(~some), "short places": data.where(~(some & late))}.get(
        gaps, data
    )


def draw(seed):
    """The data, their events and the options of their fit."""
    rng = np.random.default_rng(seed)
    layout, steps, gaps = LAYOUTS[seed % len(LAYOUTS)], rng.choice(STEPS), rng.choice(GAPS)
    calendar, first_year = CALENDARS[rng.integers(len(CALENDARS))]
    time = months(calendar, first_year, 1)
    coords = xr.Dataset(coords={"time": time} | places(layout, rng))
    if gaps == "short member" or steps == "two stamps" or rng.random() < 0.15:
        coords = coords.assign_coords(member=["a", "b"])
    starts = [120, 156][: rng.choice([1, 1, 2])]
    lags = np.arange(len(time))[:, None] - starts
    pulse = xr.DataArray((np.exp(-lags.clip(0) / 12) * (lags >= 0)).sum(axis=1), dims="time")
    index = xr.DataArray(rng.normal(size=len(time)), {"time": time})
    noise = xr.DataArray(rng.normal(size=tuple(coords.sizes.values())), coords.coords, coords.sizes)
    data = 280 + 0.2 * noise + SIZE * pulse + 2 * np.cos(np.pi * noise.time.dt.month / 6)
    options = {}
    if rng.random() < 0.4:
        data = data + 0.2 * index
        options["covariates"] = [index, {"enso": index}, index.to_dataset(name=1)][rng.integers(3)]
    if layout != "single":
        options["resolution"] = ["auto", "full", 30, 45, 90][rng.integers(5)]
    data = with_gaps(on_steps(data, steps), gaps, rng)
    if steps == "two stamps":
        middles = months(calendar, first_year, 15)[np.isin(time, data.time.values)]
        runs = [data.isel(member=[0]), data.isel(member=[1]).assign_coords(time=middles)]
        data = xr.concat(runs, "member", join="outer")
    data = data.transpose(*rng.permutation(data.dims)).rename("T").assign_attrs(units="K")
    if rng.random() < 0.2 and steps != "two stamps":
        data = data.chunk(time=50)
    events = [time[start] for start in starts]
    return data, events if len(events) > 1 else events[0], options


@pytest.mark.parametrize(
    "seed", [*range(8), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(8, 104))]
)
def test_an_ordinary_input_goes_all_the_way_and_gets_its_cooling(seed, tmp_path):
    with warnings.catch_warnings():
        for category in (xcp.ChangepointWarning, cftime.CFWarning, xr.SerializationWarning):
            warnings.simplefilter("ignore", category)
        data, events, options = draw(seed)
        anomalies = data.cpd.preprocess(events)
        result = anomalies.cpd.fit(seed=0, progress=False, **options)
        result.to_netcdf(tmp_path / "result.nc")
        reopened = xr.load_dataset(tmp_path / "result.nc")
        assert str(reopened.cpd.summary()) == str(result.cpd.summary())
        whole = reopened.isel(member=0, event=0, missing_dims="ignore")
        whole.cpd.plot.overview()
        plt.close("all")
    assert whole.p_any_change > 0.95
    # A year's mean has two thirds of the pulse's height, and no step has more than all of it.
    assert 0.5 < float(whole.peak.median()) / SIZE < 1.2
    assert not (abs(reopened.peak) > 2 * abs(SIZE)).any()
