"""A space-time covariance that is diagonal in a spatial basis times a temporal one."""

from dataclasses import dataclass

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.paper.model.geometry import Basis
from xr_changepoint.paper.model.time_basis import TimeBasis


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
        return 0.5 * float(np.vdot(self.precision * modes, modes))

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
        pull = (self.precision * modes) @ design
        count = design.shape[1]
        batch = max(1, 2_000_000 // design.size)
        solved = np.empty(pull.shape)
        for first in range(0, len(pull), batch):
            rows = slice(first, first + batch)
            gram = (design.T * self.precision[rows, None, :]) @ design
            # A season that is never observed repeats the terms of its empty steps.
            gram += 1e-12 * np.trace(gram, axis1=1, axis2=2)[:, None, None] * np.eye(count)
            solved[rows] = np.linalg.solve(gram, pull[rows, :, None])[..., 0]
        return self.space.from_modes(solved) / size
