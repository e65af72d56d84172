"""Missing values, drawn from each place's own record and from the other places."""

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.core.least_squares import masked_fit, orthonormal, principal
from xr_changepoint.core.panel import Panel

_PATTERNS, _ROUNDS = 8, 8


def imputations(panel: Panel, count: int, rng: np.random.Generator) -> list[Array]:
    """The values with their gaps drawn about a low-rank fit, and zero at the empty steps.

    Multiple imputation by iterated principal components. Without gaps there is one array.
    """
    values, present, gaps = np.nan_to_num(panel.values), np.isfinite(panel.values), panel.gaps
    if not gaps.any():
        return [values]
    seen = np.maximum(present.sum(axis=1, keepdims=True), 1)
    free = orthonormal(panel.regressors * panel.seen[:, None])
    own = values.sum(axis=1, keepdims=True) / seen * bool(free.size)
    if free.size:
        own = own + masked_fit(values - own, free, present, 1e-4) @ free.T
    left = (values - own) * present
    size = np.sqrt(np.sum(left**2, axis=1, keepdims=True) / seen)
    left /= np.where(size > 0, size, 1)
    rows, guess = np.flatnonzero(gaps.any(axis=1)), left.copy()
    rank = max(1, min(_PATTERNS, len(values) // 4, panel.n_steps // 8))
    ridge = np.append(np.full(rank, 0.5), np.full(free.shape[1], 1e-4))
    for _ in range(_ROUNDS):
        columns = np.hstack([guess.T @ principal(guess, rank)[0] / np.sqrt(len(values)), free])
        fit = masked_fit(left[rows], columns, present[rows], ridge) @ columns.T
        guess[rows] = np.where(gaps[rows], fit, left[rows])
    misfit = np.sum(((left[rows] - fit) * present[rows]) ** 2, axis=1, keepdims=True)
    scatter = np.minimum(np.sqrt(misfit / np.maximum(seen[rows] - columns.shape[1], 1)), 1)
    drawn = []
    for _ in range(count):
        shocked = guess.copy()
        shocked[rows] += scatter * rng.standard_normal(fit.shape)
        drawn.append(np.where(gaps, own + size * shocked, values))
    return drawn


def filled(panel: Panel, rng: np.random.Generator) -> Array:
    """One of the `imputations`."""
    return imputations(panel, 1, rng)[0]
