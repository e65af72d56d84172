from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

from tests.plot import support
from tests.plot.support import blank, fit, record


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def grid():
    data = record(blank())
    data.loc[support.MASKED] = np.nan
    data.loc[support.STOPPED | {"time": slice("1990-10", None)}] = np.nan
    values = np.random.default_rng(1).normal(size=(2, 72))
    time = xr.date_range("1988", periods=72, freq="MS")
    drivers = xr.DataArray(values, {"name": ["enso", "sun"], "time": time}).to_dataset("name")
    return fit(data, origin=(124, 15), covariates=drivers, lags={"enso": 2})


@pytest.fixture(scope="session")
def runs():
    """Zonal data on a model's calendar: a run with the pulse, and a run without."""
    time = xr.date_range("0101", periods=60, freq="MS", calendar="360_day", use_cftime=True)
    size = xr.DataArray([6.0, 0.0], dims="run")
    return fit(record(support.zonal(time, run=["hit", "quiet"]), size), "0103-01")


@pytest.fixture(scope="session")
def events():
    return fit(record(support.zonal(), decay=3), [support.EVENT, "1992-11"])


@pytest.fixture(scope="session")
def levels():
    like = blank(plev=[10.0, 100, 850], lat=[-40.0, 0, 40], lon=[0.0, 180])
    return fit(record(like), vertical="plev")


@pytest.fixture(scope="session")
def paper():
    return xr.load_dataset(Path(__file__).parents[1] / "saved" / "result_v3.nc")
