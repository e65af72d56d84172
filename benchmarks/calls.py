"""The cost of every public call: ``python -m benchmarks.calls [cells] [steps] [events] [members]``.

Each is timed at a usual size and at ten times as many of one thing, in CPU seconds on one thread.
Times are in R, Rbeast's for MERRA-2's 768 cells in the same run. Memory is the peak of the arrays
that a call allocates, from a second run, since tracing slows it.
"""

import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks import grids
from benchmarks.speed import rbeast_seconds

#: The size at which each thing is multiplied. Events need a long record to hold them.
_USUAL = {
    "cells": {"cells": 200, "steps": 132, "events": 1, "members": 1},
    "steps": {"cells": 200, "steps": 132, "events": 1, "members": 1},
    "events": {"cells": 72, "steps": 2400, "events": 2, "members": 1},
    "members": {"cells": 72, "steps": 132, "events": 1, "members": 2},
}
_QUIET = {"seed": 1, "progress": False, "scheduler": "synchronous"}


def cost(call: Callable[[], Any]) -> tuple[Any, float, float]:
    """What a call gives, its CPU seconds and its peak MB."""
    start = time.process_time()
    found, seconds = call(), time.process_time() - start
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    plt.close("all")
    return found, seconds, peak / 1e6


def costs(cells: int, steps: int, events: int, members: int) -> Iterator[tuple[str, float, float]]:
    """Of each call that applies, on stations with pulses planted in real noise."""
    noise = grids.stations(cells, steps)
    starts = np.linspace(steps / (events + 1), steps, events, endpoint=False).astype(int).tolist()
    data, dates = grids.planted(noise, grids.pulse(noise, starts)), noise.time.values[starts]
    data = data.expand_dims(member=members).copy() if members > 1 else data
    event = list(dates) if events > 1 else dates[0]
    anomalies, *spent = cost(lambda: data.cpd.preprocess(event))
    yield "preprocess", *spent
    result, *spent = cost(lambda: anomalies.cpd.fit(resolution="full", **_QUIET))
    yield "fit", *spent
    first = result.isel(event=0, member=0, missing_dims="ignore")
    calls = {
        "summary": lambda: str(result.cpd.summary()),
        "methods": lambda: first.cpd.methods(),
        "regional_mean": lambda: result.cpd.regional_mean("globe"),
        "plot.overview": lambda: first.cpd.plot.overview().canvas.draw(),
    }
    if events > 1:
        calls["composite"] = lambda: result.cpd.composite()
    else:
        calls |= {f"scan({m})": lambda m=m: anomalies.cpd.scan(m) for m in ("ar1", "bic", "bayes")}
    if events == members == 1:
        calls["placebo"] = lambda: data.cpd.placebo(event, dates=4, **_QUIET)
    for name, call in calls.items():
        yield name, *cost(call)[1:]


def growth(thing: str) -> pd.DataFrame:
    """Each call's time in R and memory in MB, and their factors at ten times the `thing`."""
    usual = _USUAL[thing]
    small, large = (
        pd.DataFrame(costs(**sizes), columns=["call", "time", "memory"]).set_index("call")
        for sizes in (usual, usual | {thing: 10 * usual[thing]})
    )
    return (small / [rbeast_seconds(), 1]).join(large / small, rsuffix=" x")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        list(costs(20, 132, 1, 1))  # Imports and compiling are no call's.
        for name in sys.argv[1:] or _USUAL:
            print(
                f"\n{_USUAL[name]}, and ten times the {name}\n{growth(name).round(2)}", flush=True
            )
