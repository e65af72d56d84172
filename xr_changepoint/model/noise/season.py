"""Noise whose size varies with the season, or over the years."""

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from xr_changepoint._types import Array
from xr_changepoint.core import Panel
from xr_changepoint.core.least_squares import orthonormal, residuals, row_mean, running_means
from xr_changepoint.model.priors import (
    LOUD_ERRORS,
    LOUD_STEPS,
    LOUD_YEARS,
    SEASON_LEAST,
    SEASON_MOST,
    SEASON_SAMPLED,
)


def seasonal_scale(residual: Array, seen: Array, steps_per_year: float) -> Array:
    """(K, M) the size of each series' noise through the year, about 1.

    Two harmonics are fitted to the jumps from step to step, which a slow change hardly affects,
    and each is shrunk by its own error as in the James-Stein estimator.
    """
    pairs = np.flatnonzero(seen[1:] & seen[:-1])
    if steps_per_year < 4 or len(pairs) < 2 * steps_per_year:
        return np.ones(residual.shape)
    jumps = np.abs(residual[:, pairs + 1] - residual[:, pairs])
    usual = np.nansum(jumps, axis=1) / np.maximum(np.isfinite(jumps).sum(axis=1), 1)
    jumps = np.where(np.isnan(jumps), usual[:, None], jumps)
    jumps = np.minimum(jumps / (jumps.mean(axis=1, keepdims=True) + 1e-300), SEASON_MOST)
    jumps = jumps / (jumps.mean(axis=1, keepdims=True) + 1e-300) - 1
    turns = 2j * np.pi * np.arange(1, 3 if steps_per_year > 4 else 2) / steps_per_year
    waves = 2 * jumps @ np.exp(-np.outer(pairs + 0.5, turns)) / len(pairs)
    # Neighbouring jumps share a value, and those within a month share its weather.
    error = 6 * jumps.var(axis=1, keepdims=True) / len(pairs) * max(steps_per_year / 12, 1) ** 0.5
    waves *= np.maximum(1 - error / (np.abs(waves) ** 2 + 1e-300), 0)
    return np.maximum(
        1 + (waves @ np.exp(np.outer(turns, np.arange(len(seen))))).real, SEASON_LEAST
    )


def _sampled(panel: Panel) -> tuple[Array, Array]:
    """Some places' residuals, and their weights."""
    some = np.arange(0, len(panel.values), -(-len(panel.values) // SEASON_SAMPLED))
    return residuals(panel.values[some], orthonormal(panel.regressors)), panel.places.weight[some]


def shared_scale(panel: Panel) -> Array:
    """(M,) the `seasonal_scale` that the places have in common."""
    left, weight = _sampled(panel)
    squares = seasonal_scale(left, panel.seen, panel.steps_per_year) ** 2
    return np.sqrt(np.average(squares, axis=0, weights=weight))


def slow_scale(panel: Panel, seen: Array, start: int) -> Array:
    """(M,) the size of the places' noise over the years, or a louder time would pass for a change.

    It is the running median of their second differences, shrunk by its error. Earlier times count
    as no louder than those after `start`: an old instrument's scatter leaves slow noise as it is.
    """
    bends = np.abs(np.diff(np.where(seen, _sampled(panel)[0], np.nan), 2))
    sizes = row_mean(np.minimum(bends / (row_mean(bends) + 1e-300), SEASON_MOST).T)[:, 0]
    steps = np.flatnonzero(np.isfinite(sizes))
    window = max(round(LOUD_YEARS * panel.steps_per_year), LOUD_STEPS) | 1
    if len(steps) < 2 * window:
        return np.ones(len(seen))
    # Means first, since data that were interpolated bend only now and then.
    slow = median_filter(uniform_filter1d(sizes[steps], window // LOUD_YEARS), window)
    error = LOUD_ERRORS * np.var(sizes[steps] - slow) / window
    slow = (slow / (slow.mean() + 1e-300) - 1) * max(1 - error / (slow.var() + 1e-300), 0)
    scale = np.interp(np.arange(len(seen)), steps + 1, np.maximum(1 + slow, SEASON_LEAST))
    return np.minimum(scale, scale[min(start, len(seen) - 1) :].max())


def evened(residual: Array, seen: Array, steps_per_year: float) -> Array:
    """With the same scatter in every season, or each winter's storms would pass for a change.

    The mean of the past year is left as it is: scaling a trend would give it a seasonal cycle. A
    centred mean would carry an event back before its start.
    """
    scale, width = seasonal_scale(residual, seen, steps_per_year), max(round(steps_per_year), 1)
    total, weight = (
        running_means(np.pad(part * seen / scale**2, ((0, 0), (width - 1, 0))), width)
        for part in (residual, 1.0)
    )
    slow = total / np.maximum(weight, 1e-9)
    return slow + (residual - slow) / scale
