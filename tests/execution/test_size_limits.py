from types import SimpleNamespace

import dask.array
import numpy as np
import psutil
import pytest
import xarray as xr

import xr_changepoint as xcp
from tests.analysis.quick import fit
from xr_changepoint.core.scheduling import Scheduler


@pytest.fixture(autouse=True)
def no_sampling(monkeypatch):
    monkeypatch.setattr(Scheduler, "run", lambda *_: pytest.fail("sampling began"))


def grid(n_steps, lat, lon, *, readable=True):
    shape = (n_steps, len(lat), len(lon))
    if readable:
        values = np.random.default_rng(0).normal(size=shape)
    else:
        values = dask.array.empty(shape, chunks=-1).map_blocks(
            lambda _: pytest.fail("the data were read"), meta=np.empty((0, 0, 0))
        )
    time = xr.date_range("2000-01-01", periods=n_steps, freq="D")
    return xr.DataArray(values, {"time": time, "lat": lat, "lon": lon})


def test_too_many_places_off_rings():
    regional = grid(12, np.linspace(0, 20, 80), np.linspace(0, 20, 80))
    with pytest.raises(xcp.InputError, match=r"6400 places.*limit.*about [\d.]+ GiB.*coarsen"):
        fit(regional, resolution="full")


def test_too_many_rings():
    tall = grid(12, np.linspace(-89, 89, 500), [0, 90, 180, 270])
    with pytest.raises(xcp.InputError, match=r"500 latitudes.*limit.*about [\d.]+ .iB.*coarsen"):
        fit(tall, resolution="full")


@pytest.mark.parametrize("method", ["fit", "compare", "placebo"])
def test_too_many_steps_are_refused_unread(method):
    with pytest.raises(xcp.InputError, match=r"60000 steps.*limit is 50000.*resample"):
        getattr(grid(60000, [0], [0], readable=False).cpd, method)()


def test_the_sampler_has_a_limit_of_its_own():
    long = grid(7000, [0], [0]).cpd.preprocess("2018-12-01", seasonal=None)
    with pytest.raises(xcp.InputError, match=r"7000 steps.*paper's model.*GiB.*resample"):
        fit(long)


@pytest.mark.parametrize("method", ["fit", "compare", "placebo"])
def test_data_larger_than_memory_are_refused_unread(method, monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=2**30))
    huge = grid(5000, np.arange(-89, 90), np.arange(360), readable=False)
    with pytest.raises(xcp.InputError, match=r"need [\d.]+ GiB.*coarsen"):
        getattr(huge.cpd, method)(resolution="full")


def test_a_fit_larger_than_the_free_memory(monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=2**20))
    with pytest.raises(xcp.InputError, match=r"1.00 MiB.*free.*about [\d.]+ MiB.*fewer chains"):
        fit(grid(120, [0, 10], [0, 10]))


def test_fft_is_refused_off_rings():
    with pytest.raises(xcp.InputError, match="operator='auto'"):
        fit(grid(12, [0, 10], [0, 10]), operator="fft")
