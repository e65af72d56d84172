"""Putting the values of one time axis on the steps of another."""

from itertools import pairwise

import numpy as np
import pandas as pd

from xr_changepoint._types import Array
from xr_changepoint.errors import InputError
from xr_changepoint.labels.time import calendars
from xr_changepoint.labels.time.axis import TimeAxis


def on_steps(values: Array, source: TimeAxis, time: TimeAxis, before: int = 0) -> Array:
    """A series on `source`, at the `before` steps that precede `time` and then at all of its steps.

    Shorter steps are averaged. The result is NaN wherever a value that is needed is absent.
    """
    edges = time.edges_from(before)
    numeric = source.stamps.dtype.kind in "iuf" and time.stamps.dtype.kind in "iuf"
    if {source.measure, time.measure} == {"months", "number"} and numeric:
        earlier = time.stamps[0] - (time.stamps[1] - time.stamps[0]) * np.arange(before, 0, -1)
        steps = pd.Index(source.stamps).get_indexer(np.append(earlier, time.stamps))
    elif source.measure == time.measure and np.isclose(source.length, time.length, rtol=0.02):
        steps = _same_steps(source, time, edges)
    else:
        return _averaged(values, source, time, edges)
    return np.where(steps >= 0, values[steps], np.nan)


def _in_measure_of(source: TimeAxis, time: TimeAxis, instants: Array) -> Array:
    """Instants of `time` as `source` counts them: by date, where the calendars differ."""
    if time.measure == "months" and source.measure == "days":
        return calendars.month_start(np.round(instants), source.calendar)
    if time.measure == "days" and source.calendar != time.calendar:
        months, days = calendars.split(calendars.from_day_number(instants, time.calendar))
        last_day = calendars.month_length(months, source.calendar) - 1
        days = np.minimum(days // 1, last_day) + days % 1
        return calendars.month_start(months, source.calendar) + days
    return instants


def _same_steps(source: TimeAxis, time: TimeAxis, edges: Array) -> Array:
    """For each step between `edges` the step of `source`, or -1."""
    middles = _in_measure_of(source, time, (edges[:-1] + edges[1:]) / 2)
    steps = np.searchsorted(source.edges, middles, side="right") - 1
    inside = (steps >= 0) & (steps < source.n_steps)
    apart = np.abs(source.middles[steps[inside]] - middles[inside])
    straddles = bool(np.any(apart > 0.26 * time.length))
    if (time.measure, time.length) == ("months", 12) and np.any(apart > 1):
        # Years that begin in different months go together only if both are called, say, 1991.
        last = np.flatnonzero(inside)[-1]
        straddles = source.label(steps[last]) != time.label(max(last - len(steps), -time.n_steps))
    if straddles:
        raise _straddling(source, time)
    return np.where(inside, steps, -1)


def _averaged(values: Array, source: TimeAxis, time: TimeAxis, edges: Array) -> Array:
    nested = source.measure == time.measure or (source.measure, time.measure) == ("days", "months")
    finer = (source.steps_per_month or 0) > 1.5 * (time.steps_per_month or np.inf)
    if not (nested and finer):
        raise InputError(
            f"its steps ({_step_name(source)}) are not the data's ({_step_name(time)}). "
            "Give it dates on the same steps, or on shorter ones that fit into them."
        )
    edges = _in_measure_of(source, time, edges)
    place = np.interp(
        edges, source.edges, np.arange(source.n_steps + 1.0), left=np.nan, right=np.nan
    )
    if np.any(np.abs(place - np.round(place)) > 0.26):
        raise _straddling(source, time)
    place = np.round(place)
    return np.array(
        [
            values[int(first) : int(stop)].mean() if first < stop else np.nan
            for first, stop in pairwise(place)
        ]
    )


def _straddling(source: TimeAxis, time: TimeAxis) -> InputError:
    return InputError(
        f"its steps straddle the data's: they start at {source.label(0)}, {source.label(1)}, ... "
        f"and the data's at {time.label(0)}, {time.label(1)}, ... Pass the monthly or daily "
        "series, which is averaged to match, or give it the data's own time coordinate."
    )


def _step_name(axis: TimeAxis) -> str:
    if axis.measure == "number":
        return f"plain numbers {axis.length:g} apart"
    return f"one {axis.unit}" if axis.unit != "step" else f"{axis.length:g} {axis.measure}"
