"""The seasonal cycles that a time axis can hold."""

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.labels import TimeAxis

# Up to here every step of the year has its own mean. Beyond, as for days, such means would be
# mostly weather, so the cycle is a few harmonics.
_MAX_FREE_PERIOD = 24
_ANNUAL_HARMONICS = 4
_DAILY_HARMONICS = 3


def cycles_on(axis: TimeAxis) -> Array:
    """Columns (n_steps, k) that span the seasonal cycles of mean zero."""
    index, period = axis.season_index, axis.period
    if period is None or index is None:
        return np.empty((axis.n_steps, 0))
    if period <= _MAX_FREE_PERIOD:
        return _harmonics(index, period, period)
    daily = _harmonics(index, steps_per_day(axis), _DAILY_HARMONICS)
    return np.hstack([_harmonics(index, period, _ANNUAL_HARMONICS), daily])


def level_and_cycles(axis: TimeAxis, seasonal: bool = True) -> Array:
    """A column of ones and, if `seasonal`, those of `cycles_on`."""
    return np.hstack([np.ones((axis.n_steps, 1)), *([cycles_on(axis)] if seasonal else [])])


def times_of_year(axis: TimeAxis) -> Array:
    """(n_steps,) each step's place in the year, or its month if steps are short; else zeros."""
    if axis.period is None or axis.season_index is None:
        return np.zeros(axis.n_steps, int)
    parts = axis.period if axis.period <= _MAX_FREE_PERIOD else 12
    return axis.season_index * parts // axis.period


def steps_per_day(axis: TimeAxis) -> int:
    """At least one."""
    return max(round(1 / axis.length), 1) if axis.measure == "days" else 1


def _harmonics(index: Array, period: int, most: int) -> Array:
    angle = 2 * np.pi * index[:, None] / period
    cosines = np.cos(angle * np.arange(1, min(period // 2, most) + 1))
    return np.hstack([cosines, np.sin(angle * np.arange(1, min((period - 1) // 2, most) + 1))])
