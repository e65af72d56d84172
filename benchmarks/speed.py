"""Speed, memory and the cost of coarse blocks: ``python -m benchmarks.speed [part ...]``.

Times are CPU seconds from `preprocess` to the result, and are given in R: Rbeast's for MERRA-2's
768 cells in the same run. Each fit has a process of its own, so that its peak memory is its own.
An unknown part, such as ``help``, lists them all.
"""

import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from functools import cache, partial
from importlib import import_module
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import xarray as xr
from loky import ProcessPoolExecutor

import xr_changepoint as xcp
from benchmarks import cluster, grids
from benchmarks.peers import time_rbeast
from benchmarks.trial import records

Job = Callable[[], xr.Dataset]
_IN_PLACE = {"progress": False, "scheduler": "synchronous"}


def measure(work: Callable[[], Any]) -> tuple[Any, float, float]:
    """The result, this process's CPU seconds, and its peak GB together with any workers'."""
    peak, watching, finished, me = [0], [0.0], threading.Event(), psutil.Process()

    def watch() -> None:
        while not finished.wait(0.2):
            try:
                family = [me, *me.children(recursive=True)]
                usage = [process.memory_full_info() for process in family]
                # Where it is known, the proportional size counts a shared library once.
                peak.append(sum(getattr(use, "pss", use.rss) for use in usage))
            except psutil.NoSuchProcess:
                continue
        watching[0] = time.thread_time()

    (watcher := threading.Thread(target=watch, daemon=True)).start()
    start = time.process_time()
    result = work()
    finished.set()
    watcher.join()
    return result, time.process_time() - start - watching[0], max(peak) / 1e9


def _aerosol() -> xr.DataArray:
    return records.merra2("TOTEXTTAU").sel(lat=slice(-60, 60))


@cache
def rbeast_seconds() -> float:
    seconds = time_rbeast(_aerosol().cpd.preprocess())
    print(f"R = {seconds:.1f} s")
    return seconds


def _fit(data: xr.DataArray, event: Any, origin: Any = None, **options: Any) -> xr.Dataset:
    return data.cpd.preprocess(event).cpd.fit(origin, seed=1, **_IN_PLACE, **options)


def _measured(prepare: Callable[[], Job]) -> tuple[float, float, str]:
    _fit(records.noaa()[:132], "1856-06")  # Imports and compiling are not the fit's.
    job = prepare()
    result, seconds, memory = measure(lambda: job().compute())
    return seconds, memory, f"{result.resolution}, converged: {result.attrs['converged']}"


def timed(title: str, prepare: Callable[[], Job]) -> tuple[float, float]:
    """Run the job that `prepare` makes in a fresh process, and print what it took."""
    unit = rbeast_seconds()
    with ProcessPoolExecutor(1, initializer=import_module, initargs=[xcp.__name__]) as pool:
        seconds, memory, facts = pool.submit(_measured, prepare).result()
    print(
        f"{title}: {seconds:.1f} s = {seconds / unit:.1f} R, {memory:.2f} GB ({facts})", flush=True
    )
    return seconds, memory


def merra2() -> None:
    """The README's fit, and a hundred placebo dates."""
    timed("MERRA-2, 768 cells", lambda: lambda: _fit(_aerosol(), None, (123.4, 19)))
    run = records.control(0, 960)
    options = {"dates": 100, "span": (77, 55), "seed": 1, **_IN_PLACE}
    test, seconds, _ = measure(lambda: run.cpd.placebo(run.time.values[905], **options))
    print(f"100 placebo dates of 684 cells: {seconds:.0f} s, {float(test.false_alarm_rate)} found")


def design() -> None:
    """The paper's simulation under each model, beside Rbeast on the same series."""
    sim = xcp.simulate(seed=3)
    origin = sim.origin_lon, sim.origin_lat
    for model, seed in product(("default", "paper"), range(4)):
        fit = partial(sim.y.cpd.fit, origin, model=model, seed=seed, **_IN_PLACE)
        result, seconds, memory = measure(fit)
        if seed:  # The first compiles.
            ratio = seconds / time_rbeast(sim.y)
            print(
                f"Paper's design, {model} model: {seconds:.1f} s = {ratio:.1f} x Rbeast, "
                f"{memory:.2f} GB (converged: {result.attrs['converged']})"
            )


def ordinary() -> None:
    """Grids as users bring them."""
    for title, (data, event) in grids.ordinary().items():
        timed(title, lambda data=data, event=event: lambda: _fit(data, event))


def _globe(n_lat: int, n_lon: int) -> Job:
    noise = grids.fine_noise(n_lat, n_lon)
    data = grids.planted(noise, grids.eruption(noise))
    return lambda: _fit(data, grids.EVENT, grids.ORIGIN)


def scaling() -> None:
    """A 1° globe, and one with a tenth of its cells."""
    small = timed("6,498 cells", lambda: _globe(57, 114))
    large = timed("1° globe, 64,800 cells", lambda: _globe(180, 360))
    print("Ten times the cells: {:.1f} x time, {:.1f} x memory".format(*np.divide(large, small)))


def _events() -> Job:
    noise = grids.stations(72, 6000)
    starts = np.linspace(grids.STEP, 6000, 20, endpoint=False).astype(int).tolist()
    data = grids.planted(noise, grids.pulse(noise, starts))
    return partial(_fit, data, list(noise.time.values[starts]))


def events() -> None:
    """A long list of events in a long record."""
    timed("20 events in 6,000 months at 72 stations", _events)


def daily() -> None:
    """65 years of days over the South Pole, and the sudden warming of September 2019."""
    series, period = records.load("Tmid_polar_*.nc").T8090S, slice("2019-09-08", "2019-09-25")

    def job() -> xr.Dataset:
        result = _fit(series, "2019-08-25")
        normal = series.groupby("time.dayofyear").mean()
        seen = (series.sel(time=period).groupby("time.dayofyear") - normal).mean()
        print(f"{result.effect.sel(time=period).mean():.1f} K of warming; the data show {seen:.1f}")
        return result

    timed(f"ERA5, {series.size} days", lambda: job)


def white() -> None:
    """A fit of white noise, with or without an event, beside one of real data."""
    aerosol = _aerosol()
    noise = aerosol.copy(data=np.random.default_rng(0).normal(size=aerosol.shape))
    real = timed("MERRA-2's aerosol", lambda: partial(_fit, aerosol, "pinatubo"))[0]
    pulsed = grids.planted(noise, grids.pulse(noise, [65]))
    for title, data in {
        "White noise on its grid": noise,
        "With a pulse": pulsed,
        "With a pulse, on 24 cells": pulsed[{"lat": slice(4), "lon": slice(6)}],
    }.items():
        seconds = timed(title, lambda data=data: partial(_fit, data, "pinatubo"))[0]
        print(f"    {seconds / real:.1f} x the aerosol's time")


def saved() -> None:
    """The size on disk of a result of 100 cells by 132 months by four levels."""
    data = grids.ensemble(4).isel(lat=slice(4, 14), lon=slice(10)).rename(member="level")
    with tempfile.TemporaryDirectory() as folder:
        _fit(data.astype(float), grids.EVENT).to_netcdf(path := Path(folder, "result.nc"))
        print(f"A saved result is {path.stat().st_size / (8 * data.size):.1f} x its input")


def native() -> None:
    """MERRA-2's own grid, from a file a month."""
    with tempfile.TemporaryDirectory() as folder:
        noise = grids.fine_noise(361, 576)
        grids.write_months(grids.planted(noise, grids.eruption(noise)), Path(folder))
        del noise

        def job() -> xr.Dataset:
            data = xr.open_mfdataset(f"{folder}/*.nc", data_vars="minimal").tas
            return _fit(data, grids.EVENT, grids.ORIGIN)

        timed("576 x 361 from 132 files", lambda: job)


def _accuracy(result: xr.Dataset, truth: xr.DataArray) -> tuple[float, str]:
    after = {"time": slice(grids.STEP, None)}
    error = float(
        np.sqrt(((result.effect - truth)[after] ** 2).mean() / (truth[after] ** 2).mean())
    )
    inside = (result.effect_lower <= truth) & (truth <= result.effect_upper)
    onset = (truth > 0.1 * truth.max("time")).argmax("time")
    dated = (result.tau_lower <= onset) & (onset <= result.tau_upper)
    covered = f"{float(inside[after].mean()):.3f} of effect and {float(dated.mean()):.3f} of onsets"
    return error, f"error {error:.3f}, covers {covered}"


def detail() -> None:
    """What the blocks lose: beside a fit of every cell, and against the truth on a 1° globe."""
    for first, shape in ((0, grids.eruption), (200, grids.sharp_front)):
        noise = grids.fine_noise(90, 180, first)
        data, fits = grids.planted(noise, shape(noise)), {}
        for resolution in ("auto", "full"):
            fits[resolution] = _fit(data, grids.EVENT, grids.ORIGIN, resolution=resolution)
        blocks, cells = (_accuracy(fit, shape(noise))[0] for fit in fits.values())
        agree = float((abs(fits["auto"].tau - fits["full"].tau) <= 1).mean())
        print(
            f"2°, {shape.__name__}: onsets agree at {agree:.3f}, {blocks / cells:.2f} x the error"
        )
        noise = grids.fine_noise(180, 360, first)
        result = _fit(grids.planted(noise, shape(noise)), grids.EVENT, grids.ORIGIN)
        print(f"1°, {shape.__name__}: {_accuracy(result, shape(noise))[1]}", flush=True)
    data = grids.planted(noise, grids.small_plume(noise))
    for origin in (grids.ORIGIN, None):
        result = _fit(data, grids.EVENT, origin)
        distance = records.degrees_from(result.peak, grids.ORIGIN)
        near, far = (
            float(result.significant.where(w).mean()) for w in (distance <= 5, distance > 20)
        )
        coarse = any("too coarse" in warning for warning in result.cpd.summary().warnings)
        print(f"1°, plume, {origin=}: p = {float(result.p_any_change):.2f}, ", end="")
        print(
            f"marks {near:.2f} of it and {far:.3f} beyond 20°, warned of the resolution: {coarse}"
        )


def start_up() -> None:
    """What importing adds to xarray, and what compiling adds to each model's first fit."""

    def seconds(code: str, **env: str) -> float:
        program = f"import xarray, time; t = time.time(); {code}; print(time.time() - t)"
        command = [sys.executable, "-W", "ignore", "-c", program]
        return float(subprocess.check_output(command, env=os.environ | env))

    print(f"Import: {seconds('import xr_changepoint'):.2f} s after xarray")
    for model in ("default", "paper"):
        options = f"model={model!r}, draws=8, warmup=8, seed=0, progress=False"
        fit = f"import xr_changepoint as x; x.simulate(seed=0).y.cpd.fit({options})"
        with tempfile.TemporaryDirectory() as folder:
            cold, warm = (seconds(fit, NUMBA_CACHE_DIR=folder) for _ in range(2))
        print(f"Compiling the {model} model: {cold - warm:.0f} s, once")


PARTS: dict[str, Callable[[], None]] = {
    "merra2": merra2,
    "design": design,
    "ordinary": ordinary,
    "scaling": scaling,
    "events": events,
    "daily": daily,
    "white": white,
    "saved": saved,
    "members": cluster.members,
    "store": cluster.store,
    "native": native,
    "detail": detail,
    "start-up": start_up,
}

if __name__ == "__main__":
    names = sys.argv[1:] or list(PARTS)
    if unknown := set(names) - set(PARTS):
        sys.exit(f"No such part: {', '.join(unknown)}. Choose from {', '.join(PARTS)}.")
    for name in names:
        PARTS[name]()
