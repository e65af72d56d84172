"""Estimating a periodic seasonal cycle that the event does not leak into."""

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.labels import TimeAxis
from xr_changepoint.prepare.regression import bridge_gaps, least_squares
from xr_changepoint.prepare.stl import MAX_FREE_PERIOD, Stl, cycle_basis

# Small enough to keep any event out, yet it decides a month that the baseline never observed.
_LEAST_WEIGHT = 1e-6
_MIN_DEGREES_OF_FREEDOM = 3


def cycles_on(axis: TimeAxis) -> Array:
    """Columns (n_steps, k) that span the seasonal cycles which preprocessing can remove."""
    if axis.period is None or axis.season_index is None:
        return np.empty((axis.n_steps, 0))
    per_day = max(round(1 / axis.length), 1) if axis.measure == "days" else 1
    return cycle_basis(axis.season_index, axis.period, per_day)


class StlSeason:
    """STL on each side of the event, with the two cycles pooled by their precision.

    One STL across the event takes part of the jump for season and copies it into every year
    of the baseline. Here the trend breaks at the event, and the years after it count for less
    the more they are disturbed; where nothing happened, all years count alike.
    """

    def __init__(self, basis: Array, period: int, baseline_end: int) -> None:
        n_steps = len(basis)
        split = baseline_end if baseline_end >= 2 * period else n_steps
        self._basis = basis
        self._parts = [part for part in (slice(0, split), slice(split, n_steps)) if _size(part)]
        self._stls = [
            Stl(basis[part], period) if _size(part) >= 2 * period else None for part in self._parts
        ]

    def __call__(self, series: Array) -> Array:
        """The cycle of each row, at every step."""
        detrended, weights = series.copy(), np.ones(series.shape)
        levels = np.zeros((len(self._basis), len(self._parts)))
        variances = []
        for column, (part, stl) in enumerate(zip(self._parts, self._stls, strict=True)):
            levels[part, column] = 1
            if stl is None:
                weights[:, part] = _LEAST_WEIGHT
                continue
            cycle, trend = _decompose(series[:, part], stl)
            detrended[:, part] -= trend
            variances.append(_remainder_variance(detrended[:, part] - cycle, stl))
        if len(variances) == 2:
            with np.errstate(divide="ignore", invalid="ignore"):
                ratio = np.nan_to_num(variances[0] / variances[1], nan=1.0)
            weights[:, self._parts[1]] = ratio.clip(_LEAST_WEIGHT, 1)[:, None]
        coefficients = least_squares(detrended, np.hstack([levels, self._basis]), weights)
        return coefficients[:, len(self._parts) :] @ self._basis.T


class Climatology:
    """The baseline's mean cycle; NaN at a time of year that the baseline never observed."""

    def __init__(self, basis: Array, season_index: Array, period: int, baseline_end: int) -> None:
        self._basis, self._baseline_end = basis, baseline_end
        n_parts = period if period <= MAX_FREE_PERIOD else 12
        self._parts = np.eye(n_parts)[season_index * n_parts // period]

    def __call__(self, series: Array) -> Array:
        """The cycle of each row, at every step."""
        end = self._baseline_end
        design = np.column_stack([np.ones(end), self._basis[:end]])
        cycle = least_squares(series[:, :end], design)[:, 1:] @ self._basis.T
        seen = np.isfinite(series[:, :end]) @ self._parts[:end] @ self._parts.T
        return np.where(seen > 0, cycle, np.nan)


def _size(part: slice) -> int:
    return int(part.stop - part.start)


def _decompose(series: Array, stl: Stl) -> tuple[Array, Array]:
    """STL's cycle and trend. Gaps are bridged for this purpose only."""
    complete = series
    gappy = np.isnan(series).any(axis=1)
    if gappy.any():
        rows, n_steps = series[gappy], series.shape[1]
        design = np.column_stack([np.ones(n_steps), np.linspace(-1, 1, n_steps), stl.basis])
        cycle = least_squares(rows, design)[:, 2:] @ stl.basis.T
        complete = series.copy()
        complete[gappy] = bridge_gaps(rows - cycle) + cycle
    cycle = stl.cycle(complete)
    return cycle, stl.trend(complete - cycle)


def _remainder_variance(remainder: Array, stl: Stl) -> Array:
    spare = np.isfinite(remainder).sum(axis=1) - stl.degrees_of_freedom
    spare = np.where(spare >= _MIN_DEGREES_OF_FREEDOM, spare, np.nan)
    return np.nansum(remainder**2, axis=1) / spare
