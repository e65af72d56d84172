"""What each move adds: ``python -m benchmarks.moves [case ...] [move[*factor] ...]``.

One warmed-up chain runs on with each move left out in turn, or with its effort multiplied, and
the effective draws in a CPU second are printed. They are uncertain by about a third.
"""

import copy
import sys
import time
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

import xr_changepoint as xcp
from xr_changepoint.analysis.options import Options
from xr_changepoint.analysis.read import read
from xr_changepoint.paper.problem import Problem
from xr_changepoint.paper.sampler.chain import Chain
from xr_changepoint.paper.sampler.diagnostics import diagnose
from xr_changepoint.paper.sampler.tasks import advance, start_chains
from xr_changepoint.paper.sampler.workspace import Workspace

WARMUP, SECONDS = 150, 6
SHOWN = ("tau0", "start", "beta_lat", "lag_decay", "gamma0", "shift_spread", "noise_variance")
PAPER = {"noise": "separable", "slope": False, "priors": xcp.Priors(no_change="uniform")}


def simulated(design: dict, **options) -> Problem:
    sim = xcp.simulate(**design)
    options = {"origin": (sim.origin_lon, sim.origin_lat), "response": "step"} | options
    return read(sim.y, Options(**options)).slices[()].problems[0]


def aerosol(response: str, zonal: bool, **given) -> Problem:
    depth = xcp.tutorial.open_dataset("merra2").TOTEXTTAU.sel(lat=slice(-60, 60))
    anomalies = (depth.mean("lon") if zonal else depth).cpd.preprocess()
    options = Options(origin=19 if zonal else (123.4, 19), response=response, **given)
    return read(anomalies, options).slices[()].problems[0]


CASES = {
    **{f"step{seed}": lambda seed=seed: simulated({"seed": seed}) for seed in (3, 4, 6, 7)},
    "variance": lambda: simulated(
        {"shift": 2, "variance_change": 3, "seed": 5}, variance="increase", **PAPER
    ),
    "none": lambda: simulated({"shift": 0, "seed": 6}, **PAPER),
    "pulse": lambda: simulated({"response": "pulse", "shift": 3, "seed": 7}, response="pulse"),
    "zonal_aerosol": lambda: aerosol("pulse", zonal=True),
    "aerosol": lambda: aerosol("pulse", zonal=False),
    "aerosol_step": lambda: aerosol("step", zonal=False, noise="separable"),
}


def efficiency(workspace: Workspace, chain: Chain, factors: dict[str, float]) -> str:
    """How well `chain` goes on with the effort of some moves multiplied."""
    body = copy.deepcopy(chain.body)
    for name, factor in factors.items():
        body.tuning.effort[name] *= factor
    parts, start = [replace(chain, body=body)], time.process_time()
    while (seconds := time.process_time() - start) < SECONDS:
        parts += advance(workspace, parts[-1], parts[-1].body, parts[-1].done + 100, WARMUP, 1)
    draws = {name: np.concatenate([p.scalars[name] for p in parts[1:]]) for name in chain.scalars}
    statistics = diagnose([replace(parts[-1], scalars=draws)], []).statistics
    rate = {name: row[1] / seconds for name, row in statistics.items() if np.ptp(draws[name])}
    worst = min(rate, key=rate.get)
    shown = ", ".join(f"{name} {rate[name]:.0f}" for name in SHOWN if name in rate)
    return (
        f"{1e3 * seconds / len(draws['tau0']):.1f} ms; worst {rate[worst]:.0f} ({worst}); {shown}"
    )


def main(words: list[str]) -> None:
    changes = [word for word in words if word not in CASES]
    for case in [word for word in words if word in CASES] or CASES:
        workspace = Workspace(CASES[case]())
        (chain,) = start_chains(workspace, 1, np.random.SeedSequence(0))
        (chain,) = advance(workspace, chain, chain.body, WARMUP + 20, WARMUP, 1)
        print(f"{case}: {efficiency(workspace, chain, {})}", flush=True)
        effort = chain.body.tuning.effort
        for change in changes or effort:
            name, _, factor = change.partition("*")
            if effort.get(name):
                found = efficiency(workspace, chain, {name: float(factor or 0)})
                print(f"  {name} times {factor or 0}: {found}", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main(sys.argv[1:])
