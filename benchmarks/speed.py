"""Speed and memory, as ratios within one run: ``python -m benchmarks.speed [part ...]``.

`merra2`, `scaling` and `start-up` run by default; `two-degree` and `native` take far longer.
Each part runs in a process of its own, so that peak memory is its own.
"""

import os
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import psutil
import xarray as xr
from threadpoolctl import threadpool_limits

import xr_changepoint as xcp
from benchmarks.peers import time_rbeast
from xr_changepoint.analysis.options import Options
from xr_changepoint.analysis.problems import set_up
from xr_changepoint.model.model import Model
from xr_changepoint.sampler.move import Aids
from xr_changepoint.sampler.moves.sweep import sweep
from xr_changepoint.sampler.regression import Regression
from xr_changepoint.sampler.schedule import iterate
from xr_changepoint.sampler.tasks import advance, start_chains
from xr_changepoint.sampler.walker import Walker
from xr_changepoint.sampler.warmup.adaptation import first_tuning, set_effort
from xr_changepoint.sampler.warmup.noise_fit import approximate_noise
from xr_changepoint.sampler.warmup.pilot import _quiet_state, _with_front
from xr_changepoint.sampler.workspace import Workspace

PINATUBO = (123.4, 19)


def measure(work: Callable[[], Any]) -> tuple[Any, float, float]:
    """The result, wall seconds and peak GB of this process and its workers together."""
    peak, finished, me = [0], threading.Event(), psutil.Process()

    def watch() -> None:
        while not finished.wait(0.5):
            try:
                family = [me, *me.children(recursive=True)]
                usage = [process.memory_full_info() for process in family]
                # Where it is known, the proportional size counts a shared library once.
                peak.append(sum(getattr(use, "pss", use.rss) for use in usage))
            except psutil.NoSuchProcess:
                continue

    threading.Thread(target=watch, daemon=True).start()
    start = time.perf_counter()
    result = work()
    finished.set()
    return result, time.perf_counter() - start, max(peak) / 1e9


def fit_beside_rbeast(title: str, data: xr.DataArray, origin: Any, seeds: range) -> None:
    runs = [measure(lambda s=s: data.cpd.fit(origin, seed=s, progress=False)) for s in seeds]
    peer = time_rbeast(data)
    for result, seconds, memory in runs:
        ess = float(result.parameters.sel(statistic="ess_bulk").min())
        print(
            f"{title}: {seconds:.1f} s = {seconds / peer:.1f} x Rbeast ({peer:.1f} s), "
            f"{memory:.2f} GB, worst ESS {ess / seconds:.1f}/s, {result.attrs['draws']} draws, "
            f"converged={result.converged}"
        )


def iteration_cost(data: xr.DataArray, origin: Any, warmup: int, count: int) -> tuple[float, float]:
    """Seconds on one core of a pulse's iteration, and of its floor: into modes and back."""
    problem = set_up(data, Options(origin=origin, response="pulse")).problems[()][0]
    with threadpool_limits(1):
        workspace = Workspace(problem)
        (chain,) = start_chains(workspace, 1, np.random.SeedSequence(0))
        (chain,) = advance(workspace, chain, chain.body, warmup + 1, warmup, 1)
        start = time.perf_counter()
        advance(workspace, chain, chain.body, warmup + 1 + count, warmup, 1)
        iteration = (time.perf_counter() - start) / count
        model = workspace.model
        covariance = Walker(model, chain.body.state, np.random.default_rng(0)).covariance
        start = time.perf_counter()
        for _ in range(count):
            covariance.from_modes(covariance.to_modes(model.record.data))
        return iteration, (time.perf_counter() - start) / count


def global_pulse(n_lat: int, n_lon: int, n_steps: int = 132, poles: bool = False) -> xr.Dataset:
    edge = 90 if poles else 90 - 90 / n_lat
    return xcp.simulate(
        response="pulse",
        shift=3,
        spread=0.2,
        lat=np.linspace(-edge, edge, n_lat),
        lon=np.arange(n_lon) * 360 / n_lon,
        n_steps=n_steps,
        origin=PINATUBO,
        tau0=77,
        beta=(0.1, 0.5),
        lag_variance=0.3,
        seed=0,
    )


def merra2() -> None:
    """The default fit of 768 cells, its iteration, and the paper's simulation design."""
    aerosol = xcp.tutorial.open_dataset("merra2").TOTEXTTAU.sel(lat=slice(-60, 60)).cpd.preprocess()
    fit_beside_rbeast("MERRA-2, 768 cells", aerosol, PINATUBO, range(1, 3))
    sim = xcp.simulate(seed=3)
    fit_beside_rbeast("Paper's design", sim.y, (sim.origin_lon, sim.origin_lat), range(1, 4))
    iteration, floor = iteration_cost(aerosol, PINATUBO, 150, 200)
    print(f"Iteration: {iteration * 1e3:.1f} ms = {iteration / floor:.1f} x floor")


def scaling() -> None:
    """Ten times the cells."""
    costs = []
    for shape in ((16, 48), (48, 160)):
        data = global_pulse(*shape).y
        (iteration, _), _, memory = measure(lambda d=data: iteration_cost(d, PINATUBO, 40, 20))
        costs.append((iteration, memory))
        print(f"{data.size // 132} cells: {iteration * 1e3:.0f} ms, {memory:.2f} GB")
    print("Ten times the cells: {:.1f} x time, {:.1f} x memory".format(*np.divide(*costs[::-1])))


def start_up() -> None:
    """What importing adds to xarray, and what compiling adds to a first fit."""

    def seconds(code: str, **env: str) -> float:
        timed = f"import xarray, time; t = time.time(); {code}; print(time.time() - t)"
        command = [sys.executable, "-W", "ignore", "-c", timed]
        return float(subprocess.check_output(command, env=os.environ | env))

    print(f"Import: {seconds('import xr_changepoint'):.2f} s after xarray")
    fit = "import xr_changepoint as x; x.simulate().y.cpd.fit(draws=8, warmup=8, progress=False)"
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (seconds(fit, NUMBA_CACHE_DIR=cache) for _ in range(2))
    print(f"Compiling: {cold - warm:.0f} s, once")


def two_degree() -> None:
    """A default fit of 16,200 cells."""
    sim = global_pulse(90, 180)
    result, seconds, memory = measure(lambda: sim.y.cpd.fit(PINATUBO, seed=1))
    print(f"2 degrees: {seconds / 60:.1f} min, {memory:.2f} GB, converged={result.converged}")
    table = result.parameters.to_pandas()
    print(f"R-hat {table.r_hat.max():.2f}, ESS {table.ess_bulk.min():.0f}", result.attrs["draws"])
    print(result.response, xcp.score(result, sim))


def native() -> None:
    """Preprocessing and a few iterations at MERRA-2's own size."""
    data = global_pulse(361, 576, poles=True).y.astype("float32")
    anomalies, seconds, _ = measure(lambda: data.cpd.preprocess(data.time.values[77]))
    print(f"Native: preprocess {seconds:.0f} s", flush=True)
    model = Model(set_up(anomalies, Options(PINATUBO, "pulse")).problems[()][0])
    with threadpool_limits(1):
        # The pilot alone takes over ten minutes at this size, so start from the true front.
        front = _with_front(model, _quiet_state(model), np.array([0.1, 0.5]), 0.0)
        walker = Walker(model, front.replace(start=77.0), np.random.default_rng(0))
        Regression(walker, walker.state).settle()
        walker.set_noise(approximate_noise(walker)[0])
        _, seconds, memory = measure(lambda: sweep(walker))
        print(f"Native: sweep {seconds:.0f} s, {memory:.1f} GB", flush=True)
        aids = Aids(model, first_tuning(walker, model.front.start_weights), {})
        set_effort(aids.tuning, model, np.inf)
        for turn in range(3):
            _, seconds, memory = measure(lambda turn=turn: iterate(walker, aids, turn))
            print(f"Native: iteration {seconds:.0f} s, {memory:.1f} GB", flush=True)


PARTS = {
    "merra2": merra2,
    "scaling": scaling,
    "start-up": start_up,
    "two-degree": two_degree,
    "native": native,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", xcp.ConvergenceWarning)
    names = sys.argv[1:] or ["merra2", "scaling", "start-up"]
    if unknown := set(names) - set(PARTS):
        sys.exit(f"No such part: {', '.join(unknown)}. Choose from {', '.join(PARTS)}.")
    if len(names) == 1:
        PARTS[names[0]]()
    else:
        for name in names:
            subprocess.run([sys.executable, "-m", "benchmarks.speed", name], check=True)
