"""Bayes factors for curves in series, each series judged against its own noise."""

import numpy as np
from scipy.special import log_softmax, logsumexp

from xr_changepoint._types import Array
from xr_changepoint.model.noise.family import Knowledge, NoiseFamily

#: Zellner's g, the prior variance of a size over its error's: from 3 to 90 standard errors.
_G = 4.0 ** np.arange(1.5, 7)
_LOG_PRIOR = log_softmax(-0.35 * np.log(_G))
_GAINS = np.append(0, np.geomspace(0.05, 1e7, 300))
_FACTORS = logsumexp(np.outer(_GAINS, _G / (1 + _G)) - np.log1p(_G) / 2 + _LOG_PRIOR, axis=1)
_VALUES_AT_A_TIME = 1_000_000


def log_factors(gains: Array) -> Array:
    """Log Bayes factors against no change, from `gains`, for a mixture of g-priors on the size.

    See Liang et al. (2008), Journal of the American Statistical Association 103, 410-423.
    """
    return np.interp(gains, _GAINS, _FACTORS)


def gains(noise: NoiseFamily, curves: Array, series: Array, known: Knowledge) -> Array:
    """(C, K) the log likelihood that each of (M, C) curves adds in each of (K, M) series.

    It is that of the best size, with the noise's variance and member integrated out.
    """
    count = max(_VALUES_AT_A_TIME // len(curves), 1)
    parts = np.array_split(curves, -(-curves.shape[1] // count), axis=1)
    sized = (part / (np.abs(part).max(axis=0) + 1e-300) for part in parts)
    return np.vstack([gains_from(noise, *noise.products(part, series.T), known) for part in sized])


def gains_from(
    noise: NoiseFamily, grip: Array, pull: Array, total: Array, known: Knowledge
) -> Array:
    """`gains` from the `NoiseFamily.products` of curves of about unit height."""
    null = log_softmax(noise.log_evidence(total, known), axis=0).astype(np.float32)
    # A curve that the regressors can make has nothing to explain.
    by_curve = np.where(grip > 1e-7, 1 / np.sqrt(np.maximum(grip, 1e-7)), 0)
    pull *= 1 / np.sqrt(total + known.squares)[:, None]
    logs = np.multiply(pull, by_curve[..., None], dtype=np.float32)
    # In place and in single precision, since this array is the search's whole cost.
    np.minimum(np.square(logs, out=logs), 1 - 1e-6, out=logs)
    np.log1p(np.negative(logs, out=logs), out=logs)
    logs *= -(noise.dof + known.dof) / 2
    logs += null[:, None]
    top = logs.max(axis=0)
    logs -= top
    return top + np.log(np.exp(np.maximum(logs, -30, out=logs), out=logs).sum(axis=0))
