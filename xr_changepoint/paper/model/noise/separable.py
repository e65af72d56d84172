"""The paper's noise."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.paper.model.covariance import Covariance
from xr_changepoint.paper.model.geometry import Geometry
from xr_changepoint.paper.model.noise.base import Periodogram
from xr_changepoint.paper.model.record import Record
from xr_changepoint.paper.model.time_basis import autoregressive_basis


class SeparableNoise:
    """Exponential in space times exponential in time, plus a nugget."""

    names = ("noise_variance", "nugget_variance", "spatial_decay", "temporal_decay")

    def __init__(self, geometry: Geometry, time: tuple[Array, Array], priors: Any, record: Record):
        self.geometry = geometry
        # An accepted proposal is asked for again at once, and a nudge changes one basis at most.
        self._space_at = lru_cache(3)(geometry.decompose)
        self._time_at = lru_cache(3)(lambda decay: autoregressive_basis(math.exp(-decay), *time))
        self.priors = [getattr(priors, name) for name in self.names]
        guess = np.log([record.scale**2 / 2, record.scale**2 / 4, 3 / geometry.diameter, 1.0])
        self.start = np.array([p.typical_log(x) for p, x in zip(self.priors, guess, strict=True)])
        self.white = np.append(np.log(record.quiet_variance * np.array([1e-3, 1])), self.start[2:])
        n_steps = len(time[1])
        decomposition = geometry.n_wave * geometry.n_ring**3 + n_steps**3
        transform = geometry.size * n_steps * (geometry.n_ring + geometry.n_lon + n_steps)
        known = set(self.names) <= set(priors.fixed)
        self.effort = 0.0 if known else min(2.0, (0.35 * transform + 8e4) / decomposition)

    def log_prior(self, theta: Array) -> float:
        return sum(p.density_of_log(x) for p, x in zip(self.priors, theta, strict=True))

    def covariance(self, theta: Array) -> Covariance:
        variance, nugget, spatial_decay, temporal_decay = np.exp(theta).tolist()
        space, time = self._space_at(spatial_decay), self._time_at(temporal_decay)
        precision = 1 / (np.outer(variance * space.values, time.values) + nugget)
        return Covariance(space, time, precision, 0.5 * np.log(precision / (2 * np.pi)).sum())

    def periodogram(self, current: Covariance, modes: Array) -> Periodogram:
        residual, ones = current.from_modes(modes), np.ones(modes.size)

        def at(theta: Array) -> tuple[Array, Array, Array]:
            covariance = self.covariance(theta)
            squares = covariance.to_modes(residual).ravel() ** 2
            return 1 / covariance.precision.ravel(), ones, squares

        return at

    def describe(self, theta: Array) -> dict[str, float]:
        return dict(zip(self.names, np.exp(theta).tolist(), strict=True))
