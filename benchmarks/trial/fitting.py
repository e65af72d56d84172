"""One timed fit at the defaults, and the figures that every case records."""

import time
import warnings
from functools import cache

import xarray as xr

import xr_changepoint as xcp
from benchmarks.trial import records

Origin = tuple[float, float]
Scores = dict[str, float]


@cache
def _warm_up() -> None:
    """So that a process's first case is not charged for imports."""
    few = records.control(0)[:, 4:6, :2]
    few.cpd.preprocess(few.time.values[77]).cpd.fit(seed=0, progress=False)


def fit(
    data: xr.DataArray, step: int, origin: Origin | None = None, **options: str
) -> tuple[xr.Dataset, Scores]:
    """The result for an event given at `step`, and its common figures."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xcp.ConvergenceWarning)
        _warm_up()
        began = time.process_time()
        anomalies = data.cpd.preprocess(data.time.values[step])
        result = anomalies.cpd.fit(
            origin, seed=0, progress=False, scheduler="synchronous", **options
        )
    return result, {
        "seconds": time.process_time() - began,
        "found": result.p_any_change > 0.95,
        "converged": result.converged,
        "warned": bool(result.cpd.summary().warnings),
    }


def as_floats(scores: dict) -> Scores:
    return {name: float(value) for name, value in scores.items()}
