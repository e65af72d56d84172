"""A plain model of the noise at each place, by which rival curves are compared."""

import numpy as np
from scipy.spatial import KDTree

from xr_changepoint._types import Array
from xr_changepoint.core.least_squares import residuals
from xr_changepoint.core.panel import Panel

_NEIGHBOURS = 10
#: The share of a place's noise that its neighbours are never taken to explain. In a smooth field
#: any irregularity would otherwise be overwhelming evidence.
_OWN_SHARE = 0.1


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


def own_support(panel: Panel, signal: Array) -> Array:
    """(N,) the log likelihood ratio of `signal` to no change, from each place's data alone."""
    background = panel.terms()
    return support(*(residuals(panel.values - own, background) for own in (signal, 0)))


def support(left: Array, whole: Array) -> Array:
    """`own_support`, from the residuals with the signal and without it."""
    correlation = memory(left)
    with_it, lacking = (np.nansum(innovations(r, correlation) ** 2, axis=1) for r in (left, whole))
    return np.isfinite(left).sum(axis=1) * (lacking - with_it) / np.maximum(2 * with_it, 1e-300)


def log_likelihood(panel: Panel, signal: Array | float, onsets: Array | None = None) -> float:
    """Of the data about `signal`, with each place's noise regressed on its past and its neighbours.

    With `onsets`, the noise's variance changes by one common factor at each place's onset.
    """
    left = residuals(panel.values - signal, panel.terms())
    white = innovations(left, memory(left))
    present = np.isfinite(white)
    white, count = np.nan_to_num(white), present.sum(axis=1)
    variance = np.maximum(np.sum(white**2, axis=1) / count, 1e-300)
    squares = _unexplained(white / np.sqrt(variance)[:, None], panel.places.points) ** 2 * present
    squares = (1 - _OWN_SHARE) * squares * variance[:, None] + _OWN_SHARE * white**2
    factor = np.ones(white.shape)
    if onsets is not None:
        after = present & (np.arange(panel.n_steps) >= onsets[:, None])
        if after.any() and (present & ~after).any():
            factor[after] = squares[after].mean() / squares[present & ~after].mean()
    own = np.maximum(np.sum(squares / factor, axis=1) / count, 1e-300)
    return -float(count @ (np.log(2 * np.pi * own) + 1) + np.log(factor).sum()) / 2


def _unexplained(white: Array, points: Array) -> Array:
    """Each row less its regression on the nearby rows that come before it."""
    count = min(_NEIGHBOURS + 1, len(points))
    near = np.reshape(KDTree(points).query(points, count)[1], (len(points), count))
    given = white[near] * (near < np.arange(len(points))[:, None])[..., None]
    gram = given @ given.transpose(0, 2, 1) + (5 + 0.05 * white.shape[1]) * np.eye(count)
    weights = np.linalg.solve(gram, given @ white[..., None])
    return white - np.sum(weights * given, axis=1)
