"""The likelihood of the observed data, with the smooth noise, extra noise and gaps integrated out.

It is exact for complete data of equal variance. Otherwise its quadratic form is found by
conjugate gradients and its determinant by stochastic Lanczos quadrature.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy.linalg

from xr_changepoint._types import Array
from xr_changepoint.paper.noise import Covariance

_MAX_STEPS = 150


def observed_log_density(
    covariance: Covariance,
    residual: Array,
    gaps: Array,
    extra_variance: Array,
    probes: int | None = None,
    seed: int = 0,
) -> float:
    """Log density of a (N, M) `residual` outside `gaps`, each value with its `extra_variance`.

    The probes are the same for one `seed`, so their error largely cancels between models.
    """
    value = covariance.log_density(residual)
    noisier = extra_variance > 0
    latent = gaps | noisier
    if not latent.any():
        return value
    prior = noisier[latent] / np.where(noisier, extra_variance, 1.0)[latent]
    diagonal = (covariance.place_precision() @ covariance.time.vectors.T**2)[latent] + prior
    # A ridge far below any real precision, for a gap that the free baseline terms absorb whole.
    prior = prior + 1e-9 * diagonal.max()
    unit = 1 / np.sqrt(diagonal + 1e-9 * diagonal.max())

    def precision_times(x: Array) -> Array:
        field = np.zeros(latent.shape)
        field[latent] = unit * x
        return unit * (covariance.solve(field)[latent] + prior * unit * x)

    value += 0.5 * _quadrature(precision_times, unit * covariance.solve(residual)[latent], 1e-7)[0]
    rng = np.random.default_rng(seed)
    count = probes or min(32, 1 + 30_000 // latent.size)
    signs = (2.0 * rng.integers(2, size=latent.shape)[latent] - 1 for _ in range(count))
    log_determinant = np.mean([_quadrature(precision_times, z, 1e-4)[1] for z in signs])
    value -= 0.5 * (log_determinant - 2 * np.log(unit).sum())
    value += 0.5 * (gaps.sum() * math.log(2 * math.pi) - np.log(extra_variance[noisier]).sum())
    return float(value)


def _quadrature(times: Callable[[Array], Array], b: Array, tolerance: float) -> tuple[float, float]:
    """``b' inv(A) b`` and ``b' (log A - A + I) b`` for the matrix that `times` applies.

    With a unit diagonal ``A - I`` has no trace, so subtracting it only removes noise.
    """
    residual, direction = b, b
    norm = first = float(b @ b)
    if first == 0:
        return 0.0, 0.0
    inverse, carried, beside = 0.0, 0.0, []
    diagonal: list[float] = []
    while len(diagonal) < _MAX_STEPS and norm > tolerance * first:
        image = times(direction)
        step = norm / float(direction @ image)
        inverse += step * norm
        residual = residual - step * image
        shrink = float(residual @ residual) / norm
        diagonal.append(1 / step + carried)
        beside.append(math.sqrt(shrink) / step)
        norm, carried, direction = norm * shrink, shrink / step, residual + shrink * direction
    values, vectors = scipy.linalg.eigh_tridiagonal(np.array(diagonal), np.array(beside[:-1]))
    values = np.maximum(values, 1e-12)
    return inverse, first * float(vectors[0] ** 2 @ (np.log(values) - values + 1))
