"""The noise: exponential in space and in time, plus a nugget, and diagonal in their eigenbases."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import scipy.linalg

from xr_changepoint._types import Array
from xr_changepoint.paper.geometry import Basis, Geometry
from xr_changepoint.paper.observations import Observations

#: Logs of parameters beyond this would overflow.
_LARGEST = 200.0


@dataclass(frozen=True)
class TemporalModes:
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


def autoregressive_basis(correlation: float, free: Array, rest: Array) -> TemporalModes:
    """Eigenbasis of an AR(1) correlation within the span of `rest`, slowest first."""
    matrix = scipy.linalg.toeplitz(correlation ** np.arange(len(rest)))
    values, vectors = np.linalg.eigh(rest.T @ matrix @ rest)
    slowest_first = np.ascontiguousarray((rest @ vectors)[:, ::-1])
    return TemporalModes(slowest_first, np.maximum(values[::-1], 1e-13), free)


@dataclass
class Covariance:
    """The noise with the smooth process integrated out. Fields are (place, step) arrays."""

    space: Basis
    time: TemporalModes
    decays: list[float]
    #: (N, K) inverse variance of each pair of a spatial and a temporal mode.
    precision: Array
    #: The log likelihood of a zero residual.
    log_normaliser: float

    def to_modes(self, field: Array) -> Array:
        return self.space.to_modes(field @ self.time.vectors)

    def from_modes(self, modes: Array) -> Array:
        return self.space.from_modes(modes) @ self.time.vectors.T

    def solve(self, field: Array) -> Array:
        """The inverse covariance times a field."""
        return self.from_modes(self.precision * self.to_modes(field))

    def misfit(self, modes: Array) -> float:
        """Minus the log likelihood of a residual in modes, without `log_normaliser`."""
        return 0.5 * float(np.vdot(self.precision * modes, modes))

    def log_density(self, field: Array) -> float:
        return self.log_normaliser - self.misfit(self.to_modes(field))

    def place_precision(self) -> Array:
        """(N, K) precision of each place's temporal modes, given all other places."""
        geometry = self.space.geometry
        by_wave = geometry.by_wavenumber(self.space.vectors**2, self.precision)
        by_ring = by_wave.reshape(geometry.n_lon, geometry.n_ring, -1).mean(axis=0)
        return np.tile(by_ring, (geometry.n_lon, 1))

    def information(self, curves: Array) -> Array:
        """(N, A, A) roughly, the information on each mode of fields that scale (A, N, K) `curves`.

        Where the curves differ between places, even a smooth field makes a rough change.
        """
        uneven = np.array([self.space.to_modes(each - each.mean(axis=0)) for each in curves])
        floor = np.tensordot(uneven * self.precision, uneven, ([1, 2], [1, 2]))
        products = np.einsum("ask,bsk->kab", curves, curves)
        return (np.tensordot(self.precision, products, 1) + floor) / curves.shape[1]

    def free_coefficients(
        self, regressors: Array, residual: Array, rng: np.random.Generator | None = None
    ) -> Array:
        """(N, R) generalised least-squares coefficients of `regressors` (M, R) in `residual`.

        The covariance must span all of time. With `rng` they are drawn from their posterior under
        a flat prior.
        """
        size = np.linalg.norm(regressors, axis=0)
        design = self.time.vectors.T @ (regressors / size)
        modes = self.to_modes(residual)
        if rng is not None:
            modes = modes + rng.standard_normal(modes.shape) / np.sqrt(self.precision)
        score = (self.precision * modes) @ design
        count = design.shape[1]
        batch = max(1, 2_000_000 // design.size)
        solved = np.empty(score.shape)
        for first in range(0, len(score), batch):
            rows = slice(first, first + batch)
            gram = (design.T * self.precision[rows, None, :]) @ design
            # A season that is never observed repeats the terms of its empty steps.
            gram += 1e-12 * np.trace(gram, axis1=1, axis2=2)[:, None, None] * np.eye(count)
            solved[rows] = np.linalg.solve(gram, score[rows, :, None])[..., 0]
        return self.space.from_modes(solved) / size


class SeparableNoise:
    """Exponential in space times exponential in time, plus a nugget."""

    names = ("noise_variance", "nugget_variance", "spatial_decay", "temporal_decay")

    def __init__(
        self, geometry: Geometry, time: tuple[Array, Array], priors: Any, record: Observations
    ):
        self.geometry = geometry
        # An accepted proposal is asked for again at once, and a nudge changes one basis at most.
        self._space_at = lru_cache(3)(geometry.decompose)
        self._time_at = lru_cache(3)(lambda decay: autoregressive_basis(math.exp(-decay), *time))
        self.priors = [getattr(priors, name) for name in self.names]
        guess = np.log([record.scale**2 / 2, record.scale**2 / 4, 3 / geometry.diameter, 1.0])
        self.start = np.array([p.typical_log(x) for p, x in zip(self.priors, guess, strict=True)])
        #: Parameters under which the noise is nearly white.
        self.white = np.append(np.log(record.quiet_variance * np.array([1e-3, 1])), self.start[2:])
        n_steps = len(time[1])
        decomposition = geometry.n_wave * geometry.n_ring**3 + n_steps**3
        transform = geometry.size * n_steps * (geometry.n_ring + geometry.n_lon + n_steps)
        known = set(self.names) <= set(priors.fixed)
        #: Updates that one iteration can afford, on average.
        self.effort = 0.0 if known else min(1.0, (0.2 * transform + 4e5) / decomposition)

    def log_prior(self, theta: Array) -> float:
        if np.abs(theta).max() > _LARGEST:
            return -math.inf
        return sum(p.density_of_log(x) for p, x in zip(self.priors, theta, strict=True))

    def covariance(self, theta: Array, like: Covariance | None = None) -> Covariance:
        """It shares any basis that it can with one `like` it."""
        variance, nugget, *decays = np.exp(theta).tolist()
        space = like.space if like and like.decays[0] == decays[0] else self._space_at(decays[0])
        time = like.time if like and like.decays[1] == decays[1] else self._time_at(decays[1])
        precision = 1 / (np.outer(variance * space.values, time.values) + nugget)
        log_normaliser = 0.5 * np.log(precision / (2 * np.pi)).sum()
        return Covariance(space, time, decays, precision, log_normaliser)

    def describe(self, theta: Array) -> dict[str, float]:
        return dict(zip(self.names, np.exp(theta).tolist(), strict=True))
