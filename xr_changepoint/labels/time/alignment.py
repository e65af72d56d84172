"""Putting the values of one time axis on the steps of another."""

from itertools import pairwise

import numpy as np
import pandas as pd

from xr_changepoint._types import Array
from xr_changepoint.errors import InputError
from xr_changepoint.labels.time.axis import TimeAxis
from xr_changepoint.labels.time.calendars import Dates, month_length, month_start

#: The share of a step by which its ends may miss those of another axis.
_SLACK = 0.26


def on_steps(values: Array, source: TimeAxis, time: TimeAxis, before: int = 0) -> Array:
    """A series on `source`, at the `before` steps that precede `time` and then at all of its steps.

    Shorter steps are averaged. The result is NaN wherever a value that is needed is absent.
    """
    back, measures = np.arange(-before, 0), (source.measure, time.measure)
    edges = time.starts(np.arange(-before, time.n_steps + 1))
    numeric = source.stamps.dtype.kind in "iuf" and time.stamps.dtype.kind in "iuf"
    finer = (source.steps_per_month or 0) > 1.5 * (time.steps_per_month or np.inf)
    if set(measures) == {"months", "number"} and numeric:
        stamps = np.append(time.stamps[0] + (time.stamps[1] - time.stamps[0]) * back, time.stamps)
        steps = pd.Index(source.stamps).get_indexer(stamps)
        return np.where(steps >= 0, values[steps], np.nan)
    if source.measure == time.measure and np.isclose(source.length, time.length, rtol=0.02):
        middles = _in_measure_of(source, time, (edges[:-1] + edges[1:]) / 2)
        steps = np.searchsorted(source.edges, middles, side="right") - 1
        inside = np.flatnonzero((steps >= 0) & (steps < source.n_steps))
        apart = np.abs(source.middles[steps[inside]] - middles[inside])
        aligned = all(apart <= _SLACK * time.length)
        if time.unit == "year" and np.any(apart > 1):
            # Years that begin in different months go together only if both are called, say, 1991.
            aligned = source.label(steps[inside[-1]]) == time.label(max(inside[-1] - before, 0))
        if aligned:
            return np.append(values, np.nan)[steps]
    elif finer and (source.measure == time.measure or measures == ("days", "months")):
        edges, counts = _in_measure_of(source, time, edges), np.arange(source.n_steps + 1.0)
        places = np.interp(edges, source.edges, counts, left=np.nan, right=np.nan)
        if not np.any(np.abs(places - np.round(places)) > _SLACK):
            ends = pairwise(np.round(places))
            return np.array([values[int(a) : int(b)].mean() if a < b else np.nan for a, b in ends])
    raise InputError(
        f"its steps ({_describe(source)}) are not the data's ({_describe(time)}), or straddle "
        "them. Give it dates on the same steps, or on shorter ones that fit into them, such as "
        "months or days, which are averaged to match."
    )


def _in_measure_of(source: TimeAxis, time: TimeAxis, instants: Array) -> Array:
    """Instants of `time` as `source` counts them: by date, where the calendars differ."""
    if time.measure == "months" and source.measure == "days":
        return month_start(np.round(instants), source.calendar)
    if time.measure == "days" and source.calendar != time.calendar:
        dates = Dates.at(instants, time.calendar)
        days = np.minimum(dates.days // 1, month_length(dates.months, source.calendar) - 1)
        return month_start(dates.months, source.calendar) + days + dates.days % 1
    return instants


def _describe(axis: TimeAxis) -> str:
    size = f"one {axis.unit}" if axis.unit != "step" else f"{axis.length:g} {axis.measure}"
    return f"{'plain numbers' if axis.measure == 'number' else size}: {axis.label(0)}, ..."
