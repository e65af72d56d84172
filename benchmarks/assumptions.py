"""Fits of data that break the model's assumptions: ``python -m benchmarks.assumptions [count]``."""

import sys
import warnings

import pandas as pd
import xarray as xr

import xr_changepoint as xcp

FIRST_SEED = 3_000_000
ORIGIN = (25, 25)

Case = tuple[xr.Dataset, tuple[float, float]]


def _simulate(seed: int, **changes) -> xr.Dataset:
    return xcp.simulate(shift=2, origin=ORIGIN, seed=seed, **changes)


def _opposite_signs(seed: int) -> Case:
    sim = _simulate(seed)
    return sim.assign(y=sim.y - 2 * sim.signal * (sim.lon > ORIGIN[0])), ORIGIN


#: How each case is made, and phrases of the summary's warnings that would point to its fault.
CASES = {
    "As assumed": (lambda seed: (_simulate(seed), ORIGIN), ()),
    "Origin 15° off": (
        lambda seed: (_simulate(seed), (ORIGIN[0] + 15, ORIGIN[1])),
        ("contradict the origin",),
    ),
    "Heavy tails": (lambda seed: (_simulate(seed, student_dof=3), ORIGIN), ("kurtosis",)),
    "No spreading": (
        lambda seed: (_simulate(seed, beta=(0, 0), lag_variance=9, lag_decay=3), ORIGIN),
        ("contradict the origin",),
    ),
    "Opposite signs": (_opposite_signs, ("misses the data",)),
}


def fit_case(name: str, seed: int) -> dict:
    make, phrases = CASES[name]
    sim, origin = make(seed)
    result = sim.y.cpd.fit(origin, seed=seed, progress=False, scheduler="synchronous")
    text = " ".join(result.cpd.summary().warnings)
    phrases = phrases or [phrase for _, others in CASES.values() for phrase in others]
    warned = any(phrase in text for phrase in phrases)
    return {
        "case": name,
        **xcp.score(result, sim),
        "converged": float(result.converged),
        "warned": warned,
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", xcp.ConvergenceWarning)
    seeds = range(FIRST_SEED, FIRST_SEED + int(sys.argv[1] if sys.argv[1:] else 5))
    fits = pd.DataFrame(fit_case(name, seed) for name in CASES for seed in seeds)
    print(fits.groupby("case", sort=False).mean().round(3).to_string())
