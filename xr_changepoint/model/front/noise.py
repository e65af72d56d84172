"""Noise that is local in space and time: each place regressed on its neighbours and their past.

Weather is smooth and a front has an edge, so most of a place's noise is known from the places
around it. What is left of each has its own size, which follows the season and grows wherever the
curve misses the data, and a slow part that takes up the background.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from xr_changepoint._types import Array
from xr_changepoint.model.front.neighbours import Neighbours
from xr_changepoint.model.priors import (
    LARGEST_SHOCK,
    NEIGHBOUR_SPREADS,
    STEP_BEFORE,
    STORMY_STEPS,
    UNEXPLAINED,
)


class LocalNoise(NamedTuple):
    """On the T steps that a front may reach. An equation's precision is ``diag(w) - Z'Z``."""

    #: As in `Neighbours`.
    first: Array
    child: Array
    column: Array
    #: (N, 1 + m, 2) each equation's coefficients on its places, now and a step before.
    coefficients: Array
    #: (N, T) w, and (N, 3, T) Z.
    weight: Array
    slow: Array
    #: (N, T) 1 where a place has data.
    present: Array
    #: T itself: the arrays run on in zeros.
    steps: int
    #: To which the likelihood is raised.
    power: float = 1.0


def learn_noise(
    residual: Array, records: list[Array], neighbours: Neighbours, steps_per_year: float
) -> tuple[Array, Array]:
    """The equations' coefficients, and the (N, M) variance of each of their innovations.

    `residual` (N, M) is the data less background and effect, and `records` hold noise alone. Both
    are NaN where they are not to be learnt from.
    """
    gap = np.full((len(residual), 1), np.nan)
    joined = np.hstack([part for record in (residual, *records) for part in (record, gap)])
    coefficients, variance = _regressions(joined, neighbours)
    present = np.isfinite(residual)
    squares = present * innovations(np.nan_to_num(residual), coefficients, neighbours) ** 2
    factor = _volatility(squares / variance, present, neighbours, steps_per_year)
    return coefficients, variance * factor


def weights_of(present: Array, coefficients: Array, variance: Array) -> Array:
    """(N, M) each innovation's precision. A value after a gap has no past to predict it."""
    memory = np.minimum((coefficients[:, :1, 1] / coefficients[:, :1, 0]) ** 2, 0.99)
    return present * (1 - memory * ~np.pad(present[:, :-1], ((0, 0), (1, 0)))) / variance


def innovations(values: Array, coefficients: Array, neighbours: Neighbours) -> Array:
    """(N, M) what each equation leaves of the values."""
    now, before = (neighbours.matrix(coefficients[..., lag]) @ values for lag in range(2))
    now[:, 1:] += before[:, :-1]
    return now


def _regressions(values: Array, neighbours: Neighbours) -> tuple[Array, Array]:
    """Of each place's AR(1) shocks on its parents', and on all their values a step before.

    They are ridge regressions about coefficients that all places share.
    """
    present, values = np.isfinite(values[:, 1:]), np.nan_to_num(values)
    now, before, count = values[:, 1:], values[:, :-1], present.sum(axis=1) + 1e-6
    memory = np.sum(now * before, axis=1) / (np.sum(before**2 * present, axis=1) + 1e-30)
    memory = _shrunk(memory.clip(-0.9, 0.98), (1 - memory.clip(-0.9, 0.98) ** 2) / count)
    shocks = (now - memory[:, None] * before) * present
    size = np.exp(_shrunk(np.log(np.sum(shocks**2, axis=1) / count + 1e-6), 2 / count) / 2)
    parents, used = neighbours.parents, np.tile(neighbours.used, 2)
    series, grams = np.vstack([shocks / size[:, None], before / size[:, None]]), []
    for rows in np.array_split(np.arange(len(size)), 1 + len(size) // 64):
        columns = series[np.hstack([parents[rows], parents[rows] + len(size)])]
        columns *= present[rows, None]
        grams.append(columns @ columns.mT)
    gram = np.vstack(grams) * (used[:, None] & used[..., None])
    shared, some = _shared_weights(gram, neighbours), slice(None, None, -(-len(gram) // 64))
    spread = min(
        NEIGHBOUR_SPREADS,
        key=lambda one: np.log(_ridge(gram[some], shared[some], count[some], one)[1]).sum(),
    )
    weights, variance = _ridge(gram, shared, count, spread)
    same, past = np.split(weights * used / np.tile(size[parents], 2), 2, axis=1)
    return np.stack([same, past - same * memory[parents]], axis=-1), variance[:, None]


def _shrunk(estimates: Array, error: Array) -> Array:
    """Towards their mean, by as much as they scatter no more than their `error` (James-Stein)."""
    mean = np.average(estimates, weights=1 / error)
    between = max(np.sum((estimates - mean) ** 2 / error - 1), 0) / np.sum(1 / error)
    return mean + (estimates - mean) * between / (between + error)


def _shared_weights(gram: Array, neighbours: Neighbours) -> Array:
    """One regression for all equations: on the parents' kriged and plain means, and on the past."""
    itself, others = np.zeros((2, *neighbours.root.shape))
    itself[:, 0], others[:, 1:] = 1, neighbours.used[:, 1:]
    kriged = others * neighbours.root / neighbours.root[:, :1]
    means = np.stack([itself, kriged, others / np.maximum(others.sum(axis=1)[:, None], 1)], -1)
    features = np.block([[means, 0 * means], [0 * means, means]])
    pooled = np.sum(features.mT @ gram @ features, axis=0)
    return features @ np.append(1, -np.linalg.solve(pooled[1:, 1:] + np.eye(5), pooled[1:, 0]))


def _ridge(gram: Array, shared: Array, count: Array, spread: float) -> tuple[Array, Array]:
    """Weights that differ from the `shared` by about `spread`, and the error at a further step."""

    def squares(weights: Array) -> Array:
        return (weights[:, None] @ gram @ weights[..., None])[:, 0, 0]

    spreads = np.repeat([spread, STEP_BEFORE * spread], gram.shape[1] // 2)[1:]
    ridge = np.maximum(squares(shared) / count, UNEXPLAINED)[:, None] / spreads**2
    inverse = np.linalg.inv(gram[:, 1:, 1:] + ridge[..., None] * np.eye(len(spreads)))
    weights = shared.copy()
    weights[:, 1:] -= (inverse @ gram[:, 1:] @ shared[..., None])[..., 0]
    fitted = len(spreads) - np.einsum("nii,ni->n", inverse, ridge)
    # Generalised cross-validation.
    variance = squares(weights) * count / np.maximum(count - fitted, 1) ** 2
    return weights, np.exp(_shrunk(np.log(np.maximum(variance, UNEXPLAINED)), 2 / count))


def _volatility(squares: Array, present: Array, neighbours: Neighbours, year: float) -> Array:
    """(N, M) factors on the variance, from the standardised `squares` around each value."""
    nearby = neighbours.matrix(neighbours.used * 1.0)
    count, season = nearby @ present, np.ones(squares.shape)
    if year >= 4 and squares.shape[1] >= 3 * year:
        wave = np.exp(2j * np.pi * np.arange(squares.shape[1]) / year)
        tamed = np.minimum(squares, LARGEST_SHOCK**2)
        tamed -= present * tamed.sum(axis=1, keepdims=True) / (present.sum(axis=1)[:, None] + 1)
        cycle = 2 * (nearby @ (tamed @ wave.conj())) / (count.sum(axis=1) + 10 * year)
        season = np.maximum(1 + (cycle[:, None] * wave).real, 0.4)
    total, count = (
        STORMY_STEPS * uniform_filter1d(part, STORMY_STEPS, mode="constant")
        for part in (nearby @ (squares / season), count)
    )
    # A stretch counts as stormy by as much as it exceeds what chance gives.
    local = total / np.maximum(count, 1) / (1 + np.sqrt(2 / np.maximum(count, 1)))
    return np.maximum(season * np.maximum(local, 1), squares / LARGEST_SHOCK**2)


def slow_part(values: Array, weight: Array, typical: Array, columns: Array, free: bool) -> Array:
    """(N, 3, M) Z, which integrates the (M, 3) `columns` out of each equation.

    Their coefficients' variances are in proportion to the `typical` (N, 1) variance of each. They
    are found from the innovations `values` by the method of moments, plus one standard error.
    The first is the level, which has a flat prior if it is `free`.
    """
    weighted, identity = weight[:, None] * columns.T, np.eye(columns.shape[1])
    gram = weighted @ columns
    inverse = np.linalg.inv(gram + 1e-6 * identity / typical[..., None])
    squares = (inverse @ (weighted @ values[..., None]))[..., 0] ** 2 / typical
    error = inverse.diagonal(0, 1, 2) / typical
    information = np.sum(error**-2, axis=0)
    variance = np.maximum(np.sum((squares - error) / error**2, axis=0) / information, 0)
    variance += np.sqrt(2 / information)
    variance[0] = np.inf if free else variance[0]
    root = np.linalg.cholesky(gram + identity * (1e-6 + 1 / variance) / typical[..., None])
    return np.linalg.inv(root) @ weighted
