"""Default fits on a `dask.distributed` cluster of this machine, for `benchmarks.speed`."""

import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import dask.array as da
import numpy as np
import psutil
import xarray as xr
from distributed import Client

import xr_changepoint  # noqa: F401
from benchmarks import grids

_WORKER_BYTES = 500_000_000


@contextmanager
def _client(workers: int, memory_limit: int = 0) -> Iterator[Client]:
    local = {"host": "127.0.0.1", "dashboard_address": None}
    with Client(
        n_workers=workers, threads_per_worker=1, memory_limit=memory_limit, **local
    ) as made:
        yield made


def _fit(data: xr.DataArray, **options: object) -> xr.Dataset:
    return data.cpd.preprocess(grids.EVENT, **options).cpd.fit(seed=1, progress=False)


def members() -> None:
    """Thirty members on one worker and on two."""
    data, seconds, results = grids.ensemble(30), [], []
    for workers in (1, 2):
        with _client(workers) as client:
            _fit(data.isel(member=slice(4)))  # Imports are not the fit's.
            start, here, theirs = (
                time.perf_counter(),
                time.process_time(),
                client.run(time.process_time),
            )
            results.append(_fit(data))
            seconds.append(time.perf_counter() - start)
            here = time.process_time() - here
            spent = [now - theirs[name] for name, now in client.run(time.process_time).items()]
        print(
            f"30 members, {workers} worker(s): {seconds[-1]:.1f} s; CPU {here:.1f} s here, "
            f"{here / (here + sum(spent)):.0%} of all, and {np.round(spent, 1)} s on the workers",
            flush=True,
        )
    same = results[0].equals(results[1])
    print(f"Two workers are {seconds[0] / seconds[1]:.2f} x as fast; the same numbers: {same}")


def _write_store(path: Path, n_bytes: int) -> xr.DataArray:
    """A quarter-degree globe with a pulse in noise, as long as it takes. Returns the pulse."""
    lat, lon = np.arange(720) / 4 - 89.875, np.arange(1440) / 4
    dates = xr.date_range("1985-01", periods=-(-n_bytes // (8 * lat.size * lon.size)), freq="MS")
    shape = (len(dates), len(lat), len(lon))
    noise = xr.DataArray(
        da.random.default_rng(0).standard_normal(shape, chunks=(-1, 12, 360)),
        {"time": dates, "lat": lat, "lon": lon},
    )
    pulse = grids.pulse(noise)
    (280 + noise * (1 + abs(noise.lat) / 45) + pulse).to_dataset(name="tas").to_zarr(
        path, zarr_format=2
    )
    return pulse


def store() -> None:
    """A Zarr store of twice the workers' memory, of which one is killed on the way."""
    with tempfile.TemporaryDirectory() as folder:
        pulse = _write_store(path := Path(folder, "tas.zarr"), 4 * _WORKER_BYTES)
        with _client(2, _WORKER_BYTES) as client:
            before = {nanny.pid for nanny in client.cluster.workers.values()}
            killer = threading.Timer(20, psutil.Process(min(before)).kill)
            data, start = xr.open_zarr(path).tas, time.perf_counter()
            killer.start()
            try:
                result = _fit(data, transform=None, seasonal="climatology")
            finally:
                killer.cancel()
            peak = float(result.peak.mean())
            after = {nanny.pid for nanny in client.cluster.workers.values()}
        print(
            f"{data.nbytes / 1e9:.1f} GB on two workers of {_WORKER_BYTES / 1e9} GB: "
            f"{time.perf_counter() - start:.0f} s, {len(before - after)} worker(s) replaced, "
            f"a peak of {peak:.2f} K for {float(pulse.max()):.2f}"
        )
