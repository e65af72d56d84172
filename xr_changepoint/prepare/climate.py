"""Each series' level, seasonal cycle and trend, by a regression that the event stays out of.

The regression has one cycle, and a line on each side of the event. The years after the event
count for less the more they are disturbed; where nothing happened, all years count alike.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from xr_changepoint._types import Array
from xr_changepoint.core.least_squares import masked_fit, row_mean
from xr_changepoint.labels import TimeAxis
from xr_changepoint.prepare.season import level_and_cycles, times_of_year

_TREND_SIGNIFICANCE = 0.05
# Small enough to keep any event out, yet it decides a month that the baseline never observed.
_LEAST_WEIGHT, _RIDGE = 1e-6, 1e-11
_FEWEST_DOF = 3
#: A wild value's residual is this many times the median one: eight standard deviations.
_WILD = 12.0
#: More wild values than this share, or than two, are the series' own tail or its event.
_WILD_SHARE = 0.02
_ROUNDS = 4


@dataclass(frozen=True, eq=False)
class Climate:
    """Estimates what `preprocess` subtracts, for rows of series on one time axis."""

    #: (M, R) the level and any seasonal cycle, and (M,) each step's time of year.
    cycles: Array
    season: Array
    period: int
    baseline_end: int
    seasonal: str | None
    detrend: str | bool

    @classmethod
    def on(
        cls, axis: TimeAxis, baseline_end: int, seasonal: str | None, detrend: str | bool
    ) -> "Climate":
        """With the options of `preprocess`."""
        cycles, period = level_and_cycles(axis, bool(seasonal)), axis.period if seasonal else 0
        return cls(cycles, times_of_year(axis), period or 0, baseline_end, seasonal, detrend)

    def __call__(self, series: Array) -> tuple[Array, Array]:
        """The climate of each row at every step, and the wild values that it was fitted without."""
        level = row_mean(series)
        series = series - level
        rough, wild = self._robust_fit(series)
        series[wild] = np.nan
        if self.seasonal == "climatology":
            cycle = self._baseline_cycle(series)
        else:
            cycle = self._pooled_cycle(series, rough) if self.seasonal else np.zeros((1, 1))
        line = level + _baseline_line(series - cycle, self.baseline_end, self.detrend)
        return np.broadcast_to(cycle + line, series.shape), wild

    @property
    def _sides(self) -> tuple[slice, slice]:
        return slice(self.baseline_end), slice(self.baseline_end, None)

    @cached_property
    def _columns(self) -> Array:
        """(M, 3 + R) a level and a slope on each side of the event, and then the cycle."""
        since = (np.arange(len(self.cycles)) - self.baseline_end) / len(self.cycles)
        lines = [side * term for side in (since < 0, since >= 0) for term in (1, since)]
        return np.column_stack([*lines, self.cycles[:, 1:]])

    def _coefficients(self, series: Array, weight_after: Array | float = _LEAST_WEIGHT) -> Array:
        weights = np.isfinite(series).astype(float)
        if self.baseline_end >= 2 * self.period:
            weights[:, self.baseline_end :] *= weight_after
        return masked_fit(series, self._columns, weights, _RIDGE)

    def _robust_fit(self, series: Array) -> tuple[Array, Array]:
        """A fit on the baseline's cycle, from which the wildest values are deleted in turn."""
        fit, wild = np.empty(series.shape), np.zeros(series.shape, bool)
        rows = np.arange(len(series))
        for _ in range(_ROUNDS):
            kept = np.where(wild[rows], np.nan, series[rows])
            fit[rows] = self._coefficients(kept) @ self._columns.T
            misfit = np.abs(kept - fit[rows])
            found = np.hstack([_wildest(misfit[:, side]) for side in self._sides])
            # One in the baseline upsets the cycle after the event, which must wait for a round.
            found[found[:, : self.baseline_end].any(axis=1), self.baseline_end :] = False
            wild[rows] |= found
            if not len(rows := rows[found.any(axis=1)]):
                break
        for side in self._sides:
            most = np.maximum(_WILD_SHARE * np.isfinite(series[:, side]).sum(axis=1), 2)
            wild[wild[:, side].sum(axis=1) > most, side] = False
        return fit, wild

    def _pooled_cycle(self, series: Array, rough: Array) -> Array:
        """Each side of the event is weighted by its precision."""
        if self.seasonal == "stl":
            complete = np.nan_to_num(np.where(np.isnan(series), rough, series))
            trends = [_stl_trend(complete[:, side], self.period) for side in self._sides]
            series = series - np.hstack(trends)
            rough = self._coefficients(series) @ self._columns.T
        before, after = (row_mean((series - rough)[:, side] ** 2) for side in self._sides)
        count = np.isfinite(series[:, : self.baseline_end]).sum(axis=1, keepdims=True)
        terms = self.cycles.shape[1] + 1
        with np.errstate(divide="ignore", invalid="ignore"):
            # The baseline's cycle was fitted to the one side, and is a forecast on the other.
            ratio = before / after * (count + terms) / (count - terms)
        ratio = np.where((count >= terms + _FEWEST_DOF) & ~np.isnan(ratio), ratio, 1)
        return self._coefficients(series, ratio.clip(_LEAST_WEIGHT, 1))[:, 4:] @ self.cycles.T[1:]

    def _baseline_cycle(self, series: Array) -> Array:
        """NaN at a time of year that the baseline never observed."""
        end = self.baseline_end
        present = np.isfinite(series[:, :end])
        cycle = masked_fit(series[:, :end], self.cycles[:end], present, _RIDGE) @ self.cycles.T
        seen = present @ (self.season[:end, None] == np.arange(self.season.max() + 1))
        return np.where(seen[:, self.season], cycle, np.nan)


def _wildest(misfit: Array) -> Array:
    """Each row's largest residuals if they are wild; lesser ones may only be their echoes."""
    if not misfit.size:
        return misfit > 0
    ordered, last = np.sort(misfit, axis=1), np.isfinite(misfit).sum(axis=1, keepdims=True) - 1
    median, largest = (np.take_along_axis(ordered, at, axis=1) for at in ((last + 1) // 2, last))
    return misfit > np.maximum(_WILD * median, 0.6 * largest)


def _stl_trend(series: Array, period: int) -> Array:
    """The trend of STL (Cleveland et al., 1990) with a periodic window; zero under two periods."""
    from statsmodels.tsa.seasonal import STL

    if series.shape[1] < 2 * period:
        return np.zeros(series.shape)
    jump = max(period // 12, 1)
    periodic = {"seasonal": 10 * series.shape[1] + 1, "seasonal_deg": 0}
    fits = (STL(row, period, trend_jump=jump, low_pass_jump=jump, **periodic) for row in series)
    return np.reshape([one.fit().trend for one in fits], series.shape)


def _baseline_line(series: Array, baseline_end: int, detrend: str | bool) -> Array:
    """Each row's baseline mean and, as `detrend` says, its line carried through the record."""
    steps, baseline = np.arange(series.shape[1], dtype=float), series[:, :baseline_end]
    level = row_mean(baseline)
    if detrend is False:
        return level
    observed, powers = np.isfinite(baseline), steps[:baseline_end, None] ** np.arange(3)
    count, total, squares = np.hsplit(observed @ powers, 3)
    middle = total / np.maximum(count, 1)
    leverage, apart = squares - total * middle, np.where(observed, baseline - level, 0)
    slope = apart @ powers[:, 1:2] / np.maximum(leverage, 1e-9)
    if detrend == "auto":
        dof, explained = np.maximum(count - 2, 1), slope**2 * leverage
        misfit = np.vecdot(apart, apart)[:, None] - explained
        distinct, which = np.unique(dof, return_inverse=True)
        critical = stdtrit(distinct, 1 - _TREND_SIGNIFICANCE / 2)[which]
        slope = np.where(explained * dof > critical**2 * misfit, slope, 0)
    return level - slope * middle + slope * steps
