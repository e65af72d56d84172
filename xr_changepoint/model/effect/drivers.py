"""The effects of covariates, and the weights of their lags."""

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from xr_changepoint._types import Array
from xr_changepoint.core.least_squares import orthonormal, without
from xr_changepoint.core.panel import Panel
from xr_changepoint.core.sphere import matern
from xr_changepoint.model.noise.context import NoiseContext
from xr_changepoint.model.noise.family import NoiseFamily
from xr_changepoint.model.priors import (
    DRIVER_DRAWS,
    DRIVER_PATTERNS,
    DRIVER_SMOOTHNESS,
    DRIVER_WARMUP,
)


def coefficient_draws(
    panel: Panel, left: Array, wanted: int, spread: Array, rng: np.random.Generator
) -> Array:
    """(D, wanted, N) coefficients of the panel's first regressors, under each place's own noise.

    `left` (N, M) is the data less the mean effect, and `spread` (D, N, M) holds draws of the
    effect less that mean.
    """
    members, variance = _likeliest(panel, left)
    variance = variance * panel.seen.sum() / np.isfinite(panel.values).sum(axis=1)
    noise, columns = _noise_without(panel, np.arange(wanted)), panel.regressors[:, :wanted]
    covariance, rows = np.linalg.inv(noise.gram(columns))[members], np.arange(len(left))
    estimates = np.stack(
        [noise.products(columns, (left - one).T)[1][members, :, rows] for one in spread]
    )
    estimates = np.einsum("nij,dnj->din", covariance, estimates)
    roots = np.linalg.cholesky(covariance) * np.sqrt(variance)[:, None, None]
    errors = np.einsum(
        "nij,djn->din", roots, rng.standard_normal((DRIVER_DRAWS, wanted, len(left)))
    )
    return estimates[np.arange(DRIVER_DRAWS) % len(estimates)] + errors


def _noise_without(panel: Panel, dropped: Array) -> NoiseFamily:
    rest = replace(panel, regressors=np.delete(panel.regressors, dropped, axis=1))
    return NoiseContext(rest, panel.seen, panel.n_steps).family


def _likeliest(panel: Panel, series: Array) -> tuple[Array, Array]:
    """The most probable member of the noise's family for each row, and its variance."""
    noise = NoiseContext(panel, panel.seen, panel.n_steps).family
    squares = noise.squares(series.T)
    members = noise.log_evidence(squares).argmax(axis=0)
    return members, squares[members, np.arange(len(series))] / max(noise.dof, 1)


def lag_weight_draws(
    panel: Panel, left: Array, lagged: Array, columns: Array, rng: np.random.Generator
) -> Array:
    """(D, lag) weights, summing to one, that all places are taken to share.

    `lagged` is the covariate, (lag, M), and `columns` its place among the panel's regressors.
    """
    left = left * panel.seen
    residual = without(left, orthonormal(panel.terms() * panel.seen[:, None]))
    weight = np.sqrt(panel.places.weight) / np.maximum(residual.std(axis=1), 1e-300)
    others = orthonormal(np.delete(panel.regressors, columns, axis=1) * panel.seen[:, None])
    count = max(1, min(DRIVER_PATTERNS, len(left), panel.n_steps // 12))
    leading = np.linalg.svd(without(left, others) * weight[:, None], False)[0][:, :count].T * weight
    apart = np.linalg.svd(leading @ residual, full_matrices=False)[0]
    series = apart.T @ leading @ left
    (members, variance), noise = _likeliest(panel, series), _noise_without(panel, columns)
    score = noise.products(lagged.T, series.T)[1][members, :, np.arange(len(series))]
    draws = _shared_weights(noise.gram(lagged.T)[members], score / np.sqrt(variance)[:, None], rng)
    return draws / draws.sum(axis=1, keepdims=True)


def _shared_weights(gram: Array, score: Array, rng: np.random.Generator) -> Array:
    """Gibbs draws of w, where series k has the coefficients ``size[k] * w`` and unit noise."""
    lags = np.arange(gram.shape[1])
    apart = (lags[:, None] - lags) / lags[-1]
    priors = np.stack([matern(apart / length) for length in DRIVER_SMOOTHNESS])
    roots = np.linalg.cholesky(priors + 1e-4 * np.eye(len(lags)))
    information = np.einsum("kij,ij->k", gram, priors[1])
    prior = np.mean(np.einsum("ki,ij,kj->k", score, priors[1], score) / information**2)
    weights, draws = roots[1] @ np.linalg.svd(score @ roots[1])[2][0], []
    for _ in range(DRIVER_WARMUP + DRIVER_DRAWS):
        precision = gram @ weights @ weights + 1 / prior
        size = score @ weights / precision + rng.standard_normal(len(score)) / np.sqrt(precision)
        total = roots.transpose(0, 2, 1) @ np.tensordot(size**2, gram, 1) @ roots
        factor = np.linalg.cholesky(total + np.eye(len(lags)))
        half = np.linalg.solve(factor, (size @ score @ roots)[..., None])[..., 0]
        logs = np.sum(half**2, axis=1) / 2 - np.log(np.einsum("sii->si", factor)).sum(axis=1)
        pick = rng.choice(len(roots), p=softmax(logs))
        shocked = half[pick] + rng.standard_normal(len(lags))
        weights = roots[pick] @ np.linalg.solve(factor[pick].T, shocked)
        draws.append(weights)
    return np.array(draws[DRIVER_WARMUP:])
