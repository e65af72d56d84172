"""Temporal eigenbases, with the terms that every place may have for free projected out."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from xr_changepoint._types import Array


@dataclass(frozen=True)
class TimeBasis:
    """An orthonormal basis of the M steps.

    A flat prior on a regressor's coefficient leaves the data informative only across that
    regressor, so the likelihood lives in the K columns of `vectors`.
    """

    #: (M, K) eigenvectors of the autocorrelation, across the free regressors.
    vectors: Array
    #: (K,) their eigenvalues.
    values: Array
    #: (M, M - K) the span of the free regressors.
    free: Array


def split_time(regressors: Array) -> tuple[Array, Array]:
    """Orthonormal bases of the span of the columns of `regressors` and of what is left."""
    n_steps, n_regressors = regressors.shape
    if n_regressors == 0:
        return np.zeros((n_steps, 0)), np.eye(n_steps)
    q, r, _ = scipy.linalg.qr(regressors / np.linalg.norm(regressors, axis=0), pivoting=True)
    rank = int((np.abs(np.diag(r)) > 1e-9).sum())
    return q[:, :rank], q[:, rank:]


def autocorrelation(correlation: float, n_steps: int) -> Array:
    """(M, M) correlation of an AR(1) series."""
    return scipy.linalg.toeplitz(correlation ** np.arange(n_steps))


def autoregressive_basis(correlation: float, free: Array, rest: Array) -> TimeBasis:
    """Eigenbasis of an AR(1) correlation within the span of `rest`, slowest first."""
    values, vectors = np.linalg.eigh(rest.T @ autocorrelation(correlation, len(rest)) @ rest)
    slowest_first = np.ascontiguousarray((rest @ vectors)[:, ::-1])
    return TimeBasis(slowest_first, np.maximum(values[::-1], 1e-13), free)
