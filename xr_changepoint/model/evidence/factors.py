"""Bayes factors for curves in series, each series judged against its own noise."""

import numpy as np
from scipy.special import log_softmax, logsumexp

from xr_changepoint._types import Array
from xr_changepoint.model.noise.family import Knowledge, NoiseFamily
from xr_changepoint.model.priors import PASSED_OVER, ZELLNER_G

_LOG_PRIOR = log_softmax(-0.35 * np.log(ZELLNER_G))
_GAINS = np.append(0, np.geomspace(0.05, 1e7, 300))
_FACTORS = logsumexp(
    np.outer(_GAINS, ZELLNER_G / (1 + ZELLNER_G)) - np.log1p(ZELLNER_G) / 2 + _LOG_PRIOR, axis=1
)
#: Values of curves, and pairs of a curve and a series, that are worked on at a time.
_VALUES, _PAIRS = 1_000_000, 40_000


def log_factors(gains: Array) -> Array:
    """Log Bayes factors, from `gains` in log likelihood, for a mixture of g-priors on the size.

    See Liang et al. (2008), Journal of the American Statistical Association 103, 410-423.
    """
    return np.interp(gains, _GAINS, _FACTORS)


class Gains:
    """The log likelihood that a curve adds in each of (K, M) series.

    It is that of the best size, with the noise's variance and member integrated out.
    """

    def __init__(self, noise: NoiseFamily, series: Array, known: Knowledge) -> None:
        shape, total = (len(noise.models), -1, len(series)), noise.squares(series.T)
        self._noise, self._dof, self._count = noise, noise.dof + known.dof, len(series)
        null = log_softmax(noise.log_evidence(total, known), axis=0).reshape(shape)
        total = (total + known.squares).reshape(shape)
        unit, self._models = np.sqrt(total.min(axis=(0, 1))), []
        for index, likely in enumerate(null.max(axis=1) > -PASSED_OVER):
            if likely.any():
                # In single precision, since the products with these are the search's whole cost.
                parts = noise.resolved(index, series[likely].T / unit[likely])
                data = [part.astype(np.float32) for part in parts]
                given = (total[index] / unit**2)[:, likely], null[index][:, likely]
                self._models.append((index, likely, data, given))

    def of(self, curves: Array) -> Array:
        """(C, K) for (steps, C) curves about 1 high, at the record's steps or the noise's."""
        noise = self._noise
        count = max(min(_VALUES // len(curves), _PAIRS // self._count), 1)
        each = np.full((len(self._models), curves.shape[1], self._count), -1e9, np.float32)
        for logs, (index, likely, data, given) in zip(each, self._models, strict=True):
            for first in range(0, curves.shape[1], count):
                parts = noise.resolved(index, curves[:, first : first + count])
                score = noise.cross([part.astype(np.float32) for part in parts], data)
                found = _gains(noise.diagonal(parts), score, *given, self._dof)
                logs[first : first + count, likely] = found
        return _log_sum(each)


def gains_from(
    noise: NoiseFamily, precision: Array, score: Array, total: Array, known: Knowledge
) -> Array:
    """`Gains` from the `NoiseFamily.products` of curves of about unit height."""
    null = log_softmax(noise.log_evidence(total, known), axis=0)
    scaled = (score / np.sqrt(total + known.squares)[:, None]).astype(np.float32)
    return _gains(precision, scaled, np.ones(total.shape), null, noise.dof + known.dof)


def _gains(precision: Array, score: Array, total: Array, null: Array, dof: float) -> Array:
    """(C, K) over some members, from (members, C, K) scores, which are overwritten."""
    logs = np.square(score, out=score)
    # A curve that the regressors can make has nothing to explain.
    inverse = np.where(precision > 1e-7, 1 / np.maximum(precision, 1e-7), 0)
    logs *= inverse.astype(np.float32)[..., None]
    logs /= total.astype(np.float32)[:, None]
    np.log(np.maximum(np.subtract(1, logs, out=logs), 1e-6, out=logs), out=logs)
    logs *= -dof / 2
    logs += null.astype(np.float32)[:, None]
    return _log_sum(logs)


def _log_sum(logs: Array) -> Array:
    """`logsumexp` over the first axis, in place and without slow subnormal numbers."""
    top = logs.max(axis=0)
    logs -= top
    return top + np.log(np.exp(np.maximum(logs, -30, out=logs), out=logs).sum(axis=0))
