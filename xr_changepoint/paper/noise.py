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


def autocorrelation(correlation: float, n_steps: int) -> Array:
    """(M, M) correlation of an AR(1) series."""
    return scipy.linalg.toeplitz(correlation ** np.arange(n_steps))


def autoregressive_basis(correlation: float, free: Array, rest: Array) -> TemporalModes:
    """Eigenbasis of an AR(1) correlation within the span of `rest`, slowest first."""
    values, vectors = np.linalg.eigh(rest.T @ autocorrelation(correlation, len(rest)) @ rest)
    slowest_first = np.ascontiguousarray((rest @ vectors)[:, ::-1])
    return TemporalModes(slowest_first, np.maximum(values[::-1], 1e-13), free)


@dataclass
class Covariance:
    """The noise with the smooth process integrated out. Fields are (place, step) arrays."""

    space: Basis
    time: TemporalModes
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
        return np.tile(self.space.couplings(self.precision)[0], (self.space.geometry.n_lon, 1))

    def pair_precision(self, first: Array, second: Array) -> Array:
        """(pair, K) entries of each temporal mode's precision, between two arrays of places."""
        geometry = self.space.geometry
        columns, rings = np.divmod([first, second], geometry.n_ring)
        apart = geometry.wave[(columns[0] - columns[1]) % geometry.n_lon]
        kinds, kind = np.unique([*rings, apart], axis=1, return_inverse=True)
        vectors = self.space.vectors.swapaxes(0, 1)[:, geometry.wave]
        turns = 2 * np.pi * np.arange(geometry.n_lon)[:, None] / geometry.n_lon
        rows = [(vectors[a] * vectors[b] * np.cos(lag * turns)).ravel() for a, b, lag in kinds.T]
        return (np.array(rows) @ self.precision)[kind.ravel()] / geometry.n_lon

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
        self.effort = 0.0 if known else min(2.0, (0.35 * transform + 8e4) / decomposition)

    def log_prior(self, theta: Array) -> float:
        return sum(p.density_of_log(x) for p, x in zip(self.priors, theta, strict=True))

    def covariance(self, theta: Array) -> Covariance:
        variance, nugget, spatial_decay, temporal_decay = np.exp(theta).tolist()
        space, time = self._space_at(spatial_decay), self._time_at(temporal_decay)
        precision = 1 / (np.outer(variance * space.values, time.values) + nugget)
        return Covariance(space, time, precision, 0.5 * np.log(precision / (2 * np.pi)).sum())

    def describe(self, theta: Array) -> dict[str, float]:
        return dict(zip(self.names, np.exp(theta).tolist(), strict=True))
