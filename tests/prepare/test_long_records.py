"""Memory on records of many steps, in memory and in chunks."""

import tracemalloc

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback
from dask.sizeof import sizeof

from tests.factory import make_field
from xr_changepoint.errors import InputError
from xr_changepoint.prepare import chunks, preprocess, read_record


def days(n_steps):
    """A cycle of 5 K in noise of 1 K, which rises by 4 K for the last quarter."""
    steps = np.arange(n_steps)
    cycle = 5 * np.cos(2 * np.pi * steps / 365.2425)
    values = cycle + np.random.default_rng(0).normal(size=n_steps) + 4 * (steps >= 0.75 * n_steps)
    return xr.DataArray(values, {"time": xr.date_range("1900", periods=n_steps)})


def test_memory_grows_in_proportion_to_the_days_and_the_break_is_found():
    peaks = []
    for n_steps in (10_000, 40_000):
        data = days(n_steps)
        tracemalloc.start()
        anomalies = preprocess(data, detrend=False)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 4.5 * peaks[0]
    assert read_record(anomalies).baseline_end == str(data.time.dt.date[30_000].item())
    assert float(anomalies[:30_000].std()) == pytest.approx(1, abs=0.02)
    assert float(anomalies[30_000:].mean()) == pytest.approx(4, abs=0.1)


def test_a_sudden_warming_keeps_its_size_in_65_years_of_days(data_dir):
    polar = xr.load_dataset(data_dir / "Tmid_polar_10hPa_daily_1959_2023_era5.nc").T8090S
    anomalies = preprocess(polar, "2019-09-01", detrend=False)
    warming = anomalies.sel(time=slice("2019-09-08", "2019-09-25"))
    plain = (
        polar.sel(time=warming.time).mean()
        - polar.where((polar.time.dt.month == 9) & polar.time.dt.day.isin(range(8, 26)))
        .sel(time=slice("2018"))
        .mean()
    )
    assert float(warming.mean()) == pytest.approx(float(plain), abs=1)


@pytest.mark.parametrize("cut", [{"time": 100}, {"member": 1}])
@pytest.mark.parametrize("lat", [[0], [-30, 0, 30]])
def test_no_task_holds_much_of_a_lazy_ensemble(lat, cut, monkeypatch):
    monkeypatch.setattr(chunks, "_CHUNK_BYTES", 2**16)
    monkeypatch.setattr(chunks, "_MAX_SERIES", 16)
    coords = {"member": range(100), "lat": lat, "time": days(1500).time}
    shape = {name: len(values) for name, values in coords.items()}
    noise = da.random.default_rng(0).normal(
        size=(*shape.values(),), chunks=(*(shape | cut).values(),)
    )
    data, sizes = xr.DataArray(noise, coords), []
    watch = Callback(posttask=lambda key, result, *_: sizes.append(sizeof(result)))
    with dask.config.set({"scheduler": "synchronous", "optimization.fuse.active": False}), watch:
        anomalies = preprocess(data, "1902-06")
        spread = anomalies.sel(time=slice("1902-05")).std("time").compute()
    assert max(sizes) < data.nbytes / 4
    np.testing.assert_allclose(spread, 1, atol=0.12)


def test_one_chunk_that_is_too_large_is_cut(monkeypatch):
    monkeypatch.setattr(chunks, "_CHUNK_BYTES", 2**16)
    data = days(1500).expand_dims(member=100).chunk()
    assert preprocess(data, "1902-06", transform=None).data.chunksize[0] < 10


def test_a_record_past_the_limit_is_refused_before_any_work():
    hours = xr.DataArray(np.zeros(10**6), {"time": xr.date_range("1900", periods=10**6, freq="h")})
    tracemalloc.start()
    with pytest.raises(InputError, match="the limit is"):
        hours.cpd.preprocess("1991-06-15")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * hours.nbytes


def test_an_event_at_the_first_step_points_to_a_control_run():
    with pytest.raises(InputError, match=r"baseline is too short: it has 0 steps.*fit_against"):
        preprocess(days(1500), "1900-01-01")


def test_a_containers_cap_counts_where_the_host_has_more(monkeypatch):
    monkeypatch.setattr("distributed.system.MEMORY_LIMIT", 2**15)
    with pytest.raises(InputError, match=r"only 32.00 kiB free"):
        preprocess(make_field(), "1991-06")
