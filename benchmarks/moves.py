"""What each move adds: ``python -m benchmarks.moves [case ...] [move[*factor] ...]``.

One warmed-up chain runs on with each move left out in turn, or with its effort multiplied, and
the effective draws in a CPU second are printed. They are uncertain by about a third.
"""

import sys
import time
from unittest.mock import patch

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

import xr_changepoint as xcp
from benchmarks import aerosol_table
from xr_changepoint.analysis.options import Options
from xr_changepoint.analysis.read import read
from xr_changepoint.analysis.sampling import problems_of
from xr_changepoint.paper import run
from xr_changepoint.paper.chain import Chain
from xr_changepoint.paper.diagnostics import diagnose
from xr_changepoint.paper.model import model_of
from xr_changepoint.paper.moves.schedule import schedule
from xr_changepoint.paper.pilot import start_chains
from xr_changepoint.paper.problem import Problem
from xr_changepoint.paper.warmup import Warmup

WARMUP, SECONDS = Warmup(150), 6
SHOWN = ("tau0", "start", "beta_lat", "lag_decay", "gamma0", "shift_spread", "noise_variance")


def problem_of(data: xr.DataArray, origin: tuple[float, float], **given) -> Problem:
    options = Options(origin, model="paper", **given)
    reading = read(data, options)
    return problems_of(reading, reading.slices[()], options)[0]


def simulated(design: dict, **options) -> Problem:
    sim = xcp.simulate(**design)
    return problem_of(sim.y, (sim.origin_lon, sim.origin_lat), **options)


def aerosol(noise: str) -> Problem:
    priors = xcp.Priors(fixed=aerosol_table.HELD[noise])
    return problem_of(aerosol_table.anomalies(), aerosol_table.PINATUBO, priors=priors)


CASES = {
    "weak": lambda: simulated({"shift": 1.5, "seed": 3}, slope=False),
    "strong": lambda: simulated({"shift": 3, "seed": 4}),
    "variance": lambda: simulated(
        {"shift": 2, "variance_change": 3, "seed": 5}, variance="increase", slope=False
    ),
    "none": lambda: simulated({"shift": 0, "seed": 6}, slope=False),
    "aerosol_held": lambda: aerosol("held"),
    "aerosol_free": lambda: aerosol("free"),
}


def efficiency(problem: Problem, chain: Chain, factors: dict[str, float]) -> str:
    """How well `chain` goes on with the effort of some moves multiplied."""
    moves = schedule(model_of(problem), chain.tuning.weak)
    moves = {name: m._replace(effort=m.effort * factors.get(name, 1)) for name, m in moves.items()}
    done, start = WARMUP.length, time.process_time()
    with patch.object(run, "schedule", lambda *_: moves):
        while (seconds := time.process_time() - start) < SECONDS:
            chain = run.advance(problem, chain, range(done, done := done + 100), WARMUP, 1, [0])
    found = diagnose([chain])
    draws = {name: values[0] for name, values in found.scalars.items()}
    rate = {name: row[1] / seconds for name, row in found.statistics.items() if np.ptp(draws[name])}
    worst = min(rate, key=rate.get)
    shown = ", ".join(f"{name} {rate[name]:.0f}" for name in SHOWN if name in rate)
    return (
        f"{1e3 * seconds / len(draws['tau0']):.1f} ms; worst {rate[worst]:.0f} ({worst}); {shown}"
    )


def main(words: list[str]) -> None:
    changes = [word for word in words if word not in CASES]
    for case in [word for word in words if word in CASES] or CASES:
        problem = CASES[case]()
        chain = run.advance(
            problem, *start_chains(problem, 1, 0), range(WARMUP.length), WARMUP, 1, [0]
        )
        print(f"{case}: {efficiency(problem, chain, {})}", flush=True)
        effort = {n: m.effort for n, m in schedule(model_of(problem), chain.tuning.weak).items()}
        for change in changes or effort:
            name, _, factor = change.partition("*")
            if effort.get(name):
                found = efficiency(problem, chain, {name: float(factor or 0)})
                print(f"  {name} times {factor or 0}: {found}", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main(sys.argv[1:])
