"""Small records, and their fits, for the tests of summaries."""

import numpy as np
import xarray as xr

EVENT, STEP = "1990-01", 120
TIME = xr.date_range("1980-01", periods=180, freq="MS")
SINCE = xr.DataArray(np.arange(len(TIME)) - STEP, {"time": TIME})


def pulse(since=SINCE):
    return (since >= 0) * np.exp(-abs(since) / 10)


def record(effect):
    coords = {"time": TIME, "lat": [-40.0, 0, 40]}
    noise = np.random.default_rng(0).normal(0, [0.05, 0.2, 0.1], (len(TIME), 3))
    return (xr.DataArray(noise, coords) + effect).rename("tas").assign_attrs(units="K")


def fit(data, event=EVENT, **options):
    return data.cpd.preprocess(event).cpd.fit(seed=1, progress=False, **options)


def findings(result):
    return " ".join(result.cpd.summary().sections[0].findings)
