"""Least squares and moments for many series at once, each with its own gaps."""

import numpy as np

from xr_changepoint._types import Array

# Settles the coefficients that a series' gaps leave undetermined, and moves no other.
_RIDGE = 1e-11


def mean(series: Array) -> Array:
    """The mean of each row's observed values as a column; NaN, quietly, if there are none."""
    count = np.isfinite(series).sum(axis=1, keepdims=True)
    return np.nansum(series, axis=1, keepdims=True) / np.where(count, count, np.nan)


def deviation(series: Array) -> Array:
    """The sample standard deviation of each row's observed values, as a column."""
    count = np.isfinite(series).sum(axis=1, keepdims=True)
    return np.sqrt(mean((series - mean(series)) ** 2) * count / np.maximum(count - 1, 1))


def least_squares(series: Array, design: Array, weights: Array | float = 1.0) -> Array:
    """Coefficients (n_series, k) of each row on the columns of `design`, skipping NaN."""
    observed = np.isfinite(series)
    weights = observed * weights
    n_steps, size = design.shape
    products = (design[:, :, None] * design[:, None, :]).reshape(n_steps, -1)
    gram = (weights @ products).reshape(-1, size, size) + _RIDGE * np.eye(size)
    moments = (weights * np.where(observed, series, 0)) @ design
    return np.linalg.solve(gram, moments[..., None])[..., 0]


def bridge_gaps(series: Array) -> Array:
    """Each row with straight lines across its gaps, level beyond its ends, zero if empty."""
    n_steps = series.shape[1]
    steps, observed = np.arange(n_steps), np.isfinite(series)
    before = np.maximum.accumulate(np.where(observed, steps, -1), axis=1)
    after = np.minimum.accumulate(np.where(observed, steps, n_steps)[:, ::-1], axis=1)[:, ::-1]
    before = np.where(before < 0, after, before) % n_steps
    after = np.where(after == n_steps, before, after)
    left, right = (np.take_along_axis(series, end, axis=1) for end in (before, after))
    return np.nan_to_num(left + (right - left) * (steps - before) / np.maximum(after - before, 1))
