"""Non-robust STL with a periodic seasonal window, as matrices shared by every series.

STL (Cleveland et al., 1990) alternates two linear steps: the cycle is the mean of each phase
of the detrended series, and the trend is a loess of the series less its cycle. The point that
they converge to is therefore one matrix, found here by a small solve. The loess is
statsmodels'; its STL takes one series at a time, far too slowly for a field.
"""

from functools import cache

import numpy as np
from scipy import sparse
from statsmodels.nonparametric.smoothers_lowess import lowess

from xr_changepoint._types import Array

# Up to here every step of the year has its own mean. Beyond, as for days, such means would be
# mostly weather, so the cycle is a few harmonics.
MAX_FREE_PERIOD = 24
_ANNUAL_HARMONICS = 4
_DAILY_HARMONICS = 3


def cycle_basis(season_index: Array, period: int, steps_per_day: int = 1) -> Array:
    """Columns (n_steps, k) that span the seasonal cycles of mean zero."""
    if period <= MAX_FREE_PERIOD:
        return _harmonics(season_index, period, period)
    annual = _harmonics(season_index, period, _ANNUAL_HARMONICS)
    return np.hstack([annual, _harmonics(season_index, steps_per_day, _DAILY_HARMONICS)])


def _harmonics(index: Array, period: int, most: int) -> Array:
    angle = 2 * np.pi * index[:, None] / period
    cosines = np.cos(angle * np.arange(1, min(period // 2, most) + 1))
    return np.hstack([cosines, np.sin(angle * np.arange(1, min((period - 1) // 2, most) + 1))])


def trend_window(period: int) -> int:
    """STL's rule for the trend's span: the first odd number above one and a half periods."""
    return (int(1.5 * period) + 1) | 1


class Stl:
    """STL for complete series on one stretch of time, at least two periods long.

    Attributes
    ----------
    basis : ndarray (n_steps, k)
    matrix : ndarray (k, n_steps)
        Takes a series to the coefficients of its cycle.
    degrees_of_freedom : float
        About how many parameters the cycle and the trend use up.
    """

    def __init__(self, basis: Array, period: int) -> None:
        n_steps, size = basis.shape
        window = trend_window(period)
        # The trend of days or hours is fitted to their means over a few weeks.
        block = max(window // trend_window(MAX_FREE_PERIOD), 1)
        self.basis = basis
        # Kept apart from the loess: their product is far larger, and travels with every chunk.
        self._means = means = _block_means(n_steps, block)
        self._loess = _loess(means.shape[0], window // block | 1)
        self._spread = _interpolation(n_steps, means @ np.arange(n_steps))
        to_cycle = np.linalg.pinv(np.column_stack([np.ones(n_steps), basis]))[1:]
        through_trend = to_cycle @ self._spread @ self._loess @ means
        self.matrix = np.linalg.solve(
            np.eye(size) - through_trend @ basis, to_cycle - through_trend
        )
        self.degrees_of_freedom = size + float((self._loess @ (means @ self._spread)).trace())

    def cycle(self, series: Array) -> Array:
        """The seasonal part of each row."""
        return series @ self.matrix.T @ self.basis.T

    def trend(self, deseasoned: Array) -> Array:
        """The loess trend of each row."""
        return (self._spread @ (self._loess @ (self._means @ deseasoned.T))).T


def _loess(n_points: int, window: int) -> sparse.csr_array:
    """The matrix that takes evenly spaced points to their local lines over `window` points."""
    width = min(window, n_points)
    points = np.arange(n_points)
    first = np.clip(points - width // 2, 0, n_points - width)
    weights = _window_weights(width)[points - first]
    entries = weights.ravel(), (points.repeat(width), (first[:, None] + np.arange(width)).ravel())
    return sparse.csr_array(entries, (n_points, n_points))


@cache
def _window_weights(width: int) -> Array:
    """Each point's weights within one window. Loess is linear, so unit impulses reveal them."""
    points = np.arange(width, dtype=float)
    fits = [lowess(unit, points, frac=1, it=0, return_sorted=False) for unit in np.eye(width)]
    return np.column_stack(fits)


def _block_means(n_steps: int, size: int) -> sparse.csr_array:
    """Means of `size` steps at a time; the few steps left over at the end are not used."""
    steps = np.arange(n_steps - n_steps % size)
    entries = np.full(len(steps), 1 / size), (steps // size, steps)
    return sparse.csr_array(entries, (n_steps // size, n_steps))


def _interpolation(n_steps: int, knots: Array) -> sparse.csr_array:
    """Straight lines between the knots, carried on beyond the outermost."""
    steps = np.arange(n_steps)
    left = np.clip(np.searchsorted(knots, steps, side="right") - 1, 0, len(knots) - 2)
    share = (steps - knots[left]) / np.diff(knots)[left]
    entries = np.append(1 - share, share), (np.tile(steps, 2), np.append(left, left + 1))
    return sparse.csr_array(entries, (n_steps, len(knots)))
