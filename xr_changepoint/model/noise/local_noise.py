"""A plain model of the noise at each place."""

import numpy as np

from xr_changepoint._types import Array


def memory(residual: Array) -> Array:
    """(N, 1) the lag-one autocorrelation of each row."""
    lagged = np.nansum(residual[:, 1:] * residual[:, :-1], axis=1, keepdims=True)
    return lagged / np.maximum(np.nansum(residual**2, axis=1, keepdims=True), 1e-300)


def innovations(residual: Array, correlation: Array) -> Array:
    """What an AR(1) model leaves of each value; a value after a gap is scaled to match."""
    before = np.pad(residual[:, :-1], ((0, 0), (1, 0)), constant_values=np.nan)
    alone = residual * np.sqrt(1 - correlation**2)
    return np.where(np.isnan(before), alone, residual - correlation * before)


def whitened(residual: Array) -> Array:
    """Each row's innovations, with unit variance."""
    white = innovations(residual, memory(residual))
    count = np.maximum(np.isfinite(white).sum(axis=1, keepdims=True), 1)
    return white / np.sqrt(np.maximum(np.nansum(white**2, axis=1, keepdims=True) / count, 1e-300))
