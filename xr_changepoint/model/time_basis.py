"""Temporal eigenbases, with the terms that every place may have for free projected out."""

import cmath
import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from xr_changepoint._types import Array
from xr_changepoint.model.compiled import kernel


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
    if free.shape[1]:
        values, vectors = np.linalg.eigh(rest.T @ autocorrelation(correlation, len(rest)) @ rest)
        values, vectors = values[::-1], np.ascontiguousarray((rest @ vectors)[:, ::-1])
    else:
        values, vectors = _sinusoids(min(correlation, 1 - 1e-12), len(rest))
    return TimeBasis(vectors, np.maximum(values, 1e-13), free)


@kernel
def _sinusoids(rho: float, n_steps: int) -> tuple[Array, Array]:
    """The eigenvectors over all of time are sinusoids (Kac, Murdock and Szegő, 1953)."""
    values, vectors = np.empty(n_steps), np.empty((n_steps, n_steps))
    for k in range(n_steps):
        # The condition on the frequency is concave, so Newton's method rises to its root.
        frequency, step = k * math.pi / (n_steps + 1), math.inf
        while step > 1e-14 * frequency:
            dip = 2 * rho * math.sin(frequency / 2) ** 2
            phase = math.atan2(rho * math.sin(frequency), 1 - rho + dip)
            values[k] = (1 - rho * rho) / ((1 - rho) ** 2 + 2 * dip)
            step = ((k + 1) * math.pi - (n_steps + 1) * frequency - 2 * phase) / (
                n_steps + values[k]
            )
            frequency += step
        wave, turn = cmath.exp(1j * phase), cmath.exp(1j * frequency)
        for t in range(n_steps):
            wave *= turn
            vectors[t, k] = wave.imag * math.sqrt(2 / (n_steps + values[k]))
    return values, vectors
