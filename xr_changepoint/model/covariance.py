"""A space-time covariance that is diagonal in a spatial basis times a temporal one."""

from dataclasses import dataclass

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.model.compiled import vector_kernel
from xr_changepoint.model.geometry import Basis
from xr_changepoint.model.time_basis import TimeBasis


@dataclass
class Covariance:
    """The noise with the smooth process integrated out. Fields are (place, step) arrays."""

    space: Basis
    time: TimeBasis
    #: (N, K) inverse variance of each pair of a spatial and a temporal mode.
    precision: Array
    #: The log likelihood of a zero residual.
    log_normaliser: float
    #: The part of each variance that is a precaution and was not estimated.
    floor: float = 0.0

    def to_modes(self, field: Array) -> Array:
        return self.space.to_modes(field @ self.time.vectors)

    def from_modes(self, modes: Array) -> Array:
        return self.space.from_modes(modes) @ self.time.vectors.T

    def solve(self, field: Array) -> Array:
        """The inverse covariance times a field."""
        return self.from_modes(self.precision * self.to_modes(field))

    def misfit(self, modes: Array) -> float:
        """Minus the log likelihood of a residual in modes, without `log_normaliser`."""
        return 0.5 * weighted_product(modes.ravel(), modes.ravel(), self.precision.ravel())

    def place_precision(self) -> Array:
        """(N, K) precision of each place's temporal modes, given all other places."""
        geometry = self.space.geometry
        by_wave = geometry.by_wavenumber(self.space.vectors**2, self.precision)
        by_ring = by_wave.reshape(geometry.n_lon, geometry.n_ring, -1).mean(axis=0)
        return np.tile(by_ring, (geometry.n_lon, 1))


@vector_kernel
def weighted_product(a: Array, b: Array, weights: Array) -> float:
    total = 0.0
    for i in range(len(weights)):
        total += weights[i] * a[i] * b[i]
    return total
