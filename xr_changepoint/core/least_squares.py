"""Least squares along time, for many series at once."""

import numpy as np
from scipy.linalg import lapack, solve_triangular

from xr_changepoint._types import Array


def orthonormal(columns: Array, tolerance: float = 1e-7) -> Array:
    """An orthonormal basis of what `columns` span."""
    size = np.linalg.norm(columns, axis=0)
    columns = columns[:, size > 1e-12 * size.max(initial=0)]
    if not columns.size:
        return columns
    vectors, values, _ = np.linalg.svd(columns / np.linalg.norm(columns, axis=0), False)
    return vectors[:, values > tolerance * values[0]]


def span_of(columns: Array, least: float) -> Array:
    """Quickly, orthonormal columns that leave no more of any column than the square `least`."""
    factor, pivots, rank, _ = lapack.dpstrf(columns.T @ columns, least)
    return solve_triangular(factor[:rank, :rank], columns[:, pivots[:rank] - 1].T, "T").T


def without(values: Array, basis: Array) -> Array:
    """Rows of `values` less their projection on orthonormal columns."""
    return values - values @ basis @ basis.T


def running_means(series: Array, window: int) -> Array:
    """The mean of every `window` consecutive columns."""
    running = np.cumsum(np.pad(series, ((0, 0), (1, 0))), axis=1)
    return (running[:, window:] - running[:, :-window]) / window


def row_mean(series: Array) -> Array:
    """The mean of each row's observed values as a column; NaN, quietly, if there are none."""
    present = np.isfinite(series)
    count = np.count_nonzero(present, axis=-1, keepdims=True)
    return series.sum(axis=-1, keepdims=True, where=present) / np.where(count, count, np.nan)


def row_deviation(series: Array) -> Array:
    """The sample standard deviation of each row's observed values, as a column."""
    count = np.isfinite(series).sum(axis=-1, keepdims=True)
    return np.sqrt(row_mean((series - row_mean(series)) ** 2) * count / np.maximum(count - 1, 1))


def row_scatter(series: Array) -> Array:
    """Each row's noise as a column, from its step-to-step changes: a shift hardly adds to it."""
    return np.sqrt(row_mean(np.diff(series) ** 2) / 2)


def masked_fit(values: Array, columns: Array, weights: Array, ridge: Array | float = 1e-9) -> Array:
    """(N, R) least-squares coefficients of each row on `columns` (M, R).

    `weights` (N, M) may be a mask of the values that are present. The `ridge` settles the
    coefficients that a row's gaps leave undetermined.
    """
    count, usual = columns.shape[1], weights.max(axis=0, initial=0)
    score = (np.where(weights, values, 0) * weights) @ columns
    out = np.linalg.solve(columns.T * usual @ columns + ridge * np.eye(count), score.T).T
    rows = np.flatnonzero(weights.any(axis=1) & (weights != usual).any(axis=1))
    if len(rows) > count:
        pairs = (columns[:, :, None] * columns[:, None, :]).reshape(len(columns), -1)
        gram = (weights[rows] @ pairs).reshape(len(rows), count, count)
    else:
        gram = columns.T * weights[rows, None] @ columns
    out[rows] = np.linalg.solve(gram + ridge * np.eye(count), score[rows, :, None])[..., 0]
    return out


def background_fit(values: Array, background: Array) -> Array:
    """Each row's fit on the `background` columns, carried through its gaps."""
    if not background.size:  # A control has given even the level.
        return np.zeros(values.shape)
    ones = np.ones((1, len(background)))
    has_level = np.abs(without(ones, orthonormal(background))).max() < 1e-6
    present = np.isfinite(values)
    level = np.nan_to_num(row_mean(values)) * has_level
    return level + masked_fit(values - level, background, present, 1e-7) @ background.T


def residuals(values: Array, background: Array) -> Array:
    """Rows of `values` less their `background_fit`; NaN in gaps."""
    return values - background_fit(values, background)


def principal(values: Array, count: int) -> tuple[Array, Array]:
    """Up to `count` leading left singular vectors and squared values, from the smaller product."""
    wide = len(values) <= values.shape[1]
    squares, vectors = np.linalg.eigh(values @ values.T if wide else values.T @ values)
    kept = np.flatnonzero(squares > 1e-12 * squares[-1])[::-1][:count]
    if wide:
        return vectors[:, kept], squares[kept]
    return values @ (vectors[:, kept] / np.sqrt(squares[kept])), squares[kept]
