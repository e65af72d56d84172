"""Point estimates and credible intervals from draws, on plain arrays."""

from collections.abc import Sequence

import numpy as np

from xr_changepoint._levels import LOWER, UPPER
from xr_changepoint._types import Array

# Places handled at once, so that temporary copies stay small beside the draws themselves.
_BLOCK = 8192


def draw_quantiles(draws: Array, levels: Sequence[float]) -> Array:
    """Quantiles over the first axis of (draw, place) values, skipping NaN.

    Equal to ``numpy.nanquantile``, which loops over the places in Python. The shape is
    (level, place), with NaN for a place that has no draws.
    """
    out = np.full((len(levels), draws.shape[1]), np.nan)
    if not len(draws):
        return out
    for start in range(0, draws.shape[1], _BLOCK):
        block = np.array(draws[:, start : start + _BLOCK].T, order="C")
        block.sort(axis=1)  # NaN sorts last
        last = np.maximum((~np.isnan(block)).sum(axis=1) - 1, 0)
        rows = np.arange(len(block))
        for i, level in enumerate(levels):
            position = level * last
            below = block[rows, np.floor(position).astype(int)].astype(float)
            above = block[rows, np.ceil(position).astype(int)].astype(float)
            # A pulse that never recovers has infinite draws, and inf - inf is NaN.
            with np.errstate(invalid="ignore"):
                between = below + (position % 1) * (above - below)
            out[i, start : start + _BLOCK] = np.where(below == above, below, between)
    return out


def draw_mean(draws: Array) -> Array:
    """Mean over the first axis, skipping NaN; NaN, without a warning, where all are NaN."""
    present = ~np.isnan(draws)
    count = present.sum(axis=0)
    total = np.sum(draws, axis=0, where=present, dtype=float)
    return np.where(count > 0, total / np.maximum(count, 1), np.nan)


def mean_and_interval(draws: Array) -> Array:
    """Mean, lower and upper bound of (draw, place) values, as (3, place)."""
    return np.vstack([draw_mean(draws), draw_quantiles(draws, (LOWER, UPPER))])


def median_and_interval(draws: Array) -> Array:
    """Median, lower and upper bound of (draw, place) values, as (3, place)."""
    return draw_quantiles(draws, (0.5, LOWER, UPPER))


def mode_and_interval(probability: Array) -> Array:
    """Most probable column of each row, with the equal-tailed interval, as (3, row).

    The interval is widened to hold the mode, which a diffuse distribution can leave outside.
    """
    mode = probability.argmax(axis=1)
    cumulative = probability.cumsum(axis=1, dtype=float)
    cumulative /= cumulative[:, -1:]
    lower = (cumulative < LOWER).sum(axis=1)
    upper = (cumulative < UPPER).sum(axis=1)
    return np.stack([mode, np.minimum(lower, mode), np.maximum(upper, mode)])


def onset_and_interval(probability: Array) -> Array:
    """Each row's onset and its equal-tailed interval, as (3, row); the last column is no change.

    If a change is more likely than not, all three assume one, as sizes do. The onset is the
    median, since a gradual rise has a wide distribution whose mode jumps about. NaN stays NaN.
    """
    cumulative = probability.cumsum(axis=1, dtype=float)
    cumulative /= cumulative[:, -1:]
    change = cumulative[:, -2:-1]
    levels = [
        np.where(change > 0.5, change * given, otherwise)
        for given, otherwise in ((0.5, 1), (LOWER, LOWER), (UPPER, UPPER))
    ]
    found = np.stack([(cumulative[:, :-1] < level).sum(axis=1) for level in levels])
    return np.where(np.isnan(change.T), np.nan, found)
