"""The noise: exponential in space and in time, plus a nugget, and diagonal in their eigenbases."""

import math
from collections.abc import Callable
from functools import lru_cache
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy.linalg import eigh_tridiagonal, toeplitz

from xr_changepoint._types import Array
from xr_changepoint.core.least_squares import orthonormal
from xr_changepoint.paper.geometry import Basis, Geometry

NAMES = ("noise_variance", "nugget_variance", "spatial_decay", "temporal_decay")
#: Logs of parameters beyond this would overflow.
_LARGEST = 200.0
_MAX_STEPS = 150


class Covariance:
    """The noise with the smooth process integrated out. Fields are (place, step) arrays.

    A flat prior on a regressor's coefficient leaves the data informative only across that
    regressor. So `time` holds (M, K) eigenvectors of the autocorrelation across the free ones.
    """

    def __init__(self, theta: Array, space: Basis, time: Array, time_values: Array) -> None:
        self.space, self.time = space, time
        self._variance, self._nugget, _, self._temporal_decay = np.exp(theta)
        #: (N, K) inverse variance of each pair of a spatial and a temporal mode.
        self.precision = 1 / (np.outer(self._variance * space.values, time_values) + self._nugget)

    def to_modes(self, field: Array) -> Array:
        return self.space.to_modes(field @ self.time)

    def from_modes(self, modes: Array) -> Array:
        return self.space.from_modes(modes) @ self.time.T

    def solve(self, field: Array) -> Array:
        """The inverse covariance times a field."""
        return self.from_modes(self.precision * self.to_modes(field))

    def misfit(self, modes: Array) -> float:
        """Minus `log_density`, but for a constant."""
        return 0.5 * float(np.vdot(self.precision * modes, modes))

    def log_density(self, modes: Array) -> float:
        """The log likelihood of a residual in modes."""
        return 0.5 * float(np.log(self.precision / (2 * np.pi)).sum()) - self.misfit(modes)

    def observed_log_density(
        self, residual: Array, gaps: Array, extra: Array, rng: np.random.Generator, probes: int = 0
    ) -> float:
        """Log density of a (N, M) `residual` outside `gaps`, each value with its `extra` variance.

        With either, the quadratic form is found by conjugate gradients, and the determinant by
        stochastic Lanczos quadrature with this many `probes`; by default, more on small data.
        """
        value = self.log_density(self.to_modes(residual))
        noisier = extra > 0
        latent = gaps | noisier
        if not latent.any():
            return value
        prior = noisier[latent] / np.where(noisier, extra, 1.0)[latent]
        diagonal = (self.place_precision() @ self.time.T**2)[latent] + prior
        # A ridge far below any real precision, for a gap that the free baseline terms absorb whole.
        prior = prior + 1e-9 * diagonal.max()
        unit = 1 / np.sqrt(diagonal + 1e-9 * diagonal.max())

        def precision_times(x: Array) -> Array:
            field = np.zeros(latent.shape)
            field[latent] = unit * x
            return unit * (self.solve(field)[latent] + prior * unit * x)

        value += 0.5 * _quadrature(precision_times, unit * self.solve(residual)[latent], 1e-7)[0]
        count = probes or min(32, 1 + 30_000 // latent.size)
        signs = (2.0 * rng.integers(2, size=latent.shape)[latent] - 1 for _ in range(count))
        log_determinant = np.mean([_quadrature(precision_times, z, 1e-4)[1] for z in signs])
        value -= 0.5 * (log_determinant - 2 * np.log(unit).sum())
        value += 0.5 * (gaps.sum() * math.log(2 * math.pi) - np.log(extra[noisier]).sum())
        return float(value)

    def among(self, places: Array, curves: Array, residual: Array) -> tuple[Array, Array]:
        """Of the sizes of C `curves` at n `places`: the (C, n) score and (C, n, C, n) precision."""
        loadings = self.space.to_modes(1.0 * (np.arange(len(residual))[:, None] == places))
        precision = np.empty((len(curves), len(places)) * 2)
        for a, b in combinations_with_replacement(range(len(curves)), 2):
            weighted = (self.precision @ (curves[a] * curves[b]))[:, None] * loadings
            precision[a, :, b] = precision[b, :, a] = self.space.from_modes(weighted)[places]
        return curves @ (self.precision * residual).T @ loadings, precision

    def place_precision(self) -> Array:
        """(N, K) precision of each place's temporal modes, given all other places."""
        geometry = self.space.geometry
        by_wave = geometry.by_wavenumber(self.space.vectors**2, self.precision)
        by_ring = by_wave.reshape(geometry.n_lon, geometry.n_ring, -1).mean(axis=0)
        return np.tile(by_ring, (geometry.n_lon, 1))

    def free_coefficients(
        self, regressors: Array, residual: Array, rng: np.random.Generator | None = None
    ) -> Array:
        """(N, R) generalised least-squares coefficients of the free `regressors` in `residual`.

        Those are the plain ones once the smooth noise is kriged out. With `rng` they are drawn
        from their posterior, by adding a draw of the noise to the residual.
        """
        in_time = _autocorrelation(self._temporal_decay, len(regressors))
        if rng is not None:
            root, (smooth, white) = np.triu(in_time), rng.standard_normal((2, *residual.shape))
            root[1:] *= math.sqrt(-math.expm1(-2 * self._temporal_decay))
            smooth = math.sqrt(self._variance) * self.space.power(smooth, 0.5) @ root
            residual = residual + smooth + math.sqrt(self._nugget) * white
        kriged = self._variance * self.space.power(self.solve(residual), 1) @ in_time
        size = np.linalg.norm(regressors, axis=0)
        return (residual - kriged) @ np.linalg.pinv(regressors / size, 1e-7).T / size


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
    values, vectors = eigh_tridiagonal(np.array(diagonal), np.array(beside[:-1]))
    values = np.maximum(values, 1e-12)
    return inverse, first * float(vectors[0] ** 2 @ (np.log(values) - values + 1))


def _autocorrelation(decay: float, n_steps: int) -> Array:
    return toeplitz(np.exp(-decay * np.arange(n_steps)))


class SeparableNoise:
    """The prior and the covariance of `theta`, the logs of the parameters in `NAMES`."""

    def __init__(self, geometry: Geometry, regressors: Array, priors: Any) -> None:
        self.priors = [getattr(priors, name) for name in NAMES]
        #: Orthonormal bases of the span of the free regressors, and of what is left.
        self.free = orthonormal(regressors / np.linalg.norm(regressors, axis=0))
        self._rest = np.linalg.qr(self.free, "complete")[0][:, self.free.shape[1] :]
        # Enough for each chain's present basis and its latest proposal.
        self._space_at = lru_cache(8)(geometry.decompose)
        self._time_at = lru_cache(8)(self._temporal_modes)

    def _temporal_modes(self, decay: float) -> tuple[Array, Array]:
        rest = self._rest
        values, vectors = np.linalg.eigh(rest.T @ _autocorrelation(decay, len(rest)) @ rest)
        return rest @ vectors, np.maximum(values, 1e-13)

    def log_prior(self, theta: Array) -> float:
        if np.abs(theta).max() > _LARGEST:
            return -math.inf
        return sum(p.density_of_log(x) for p, x in zip(self.priors, theta, strict=True))

    def covariance(self, theta: Array) -> Covariance:
        space, time = self._space_at(math.exp(theta[2])), self._time_at(math.exp(theta[3]))
        return Covariance(theta, space, *time)
