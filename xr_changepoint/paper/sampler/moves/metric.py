"""A Gauss-Newton approximation of the posterior precision of the fields and the shape.

The likelihood's part is taken once, at a reference state, and averaged round each ring, so that
like the priors it has one block for each wavenumber. Any approximation leaves the sampler exact.
"""

from functools import lru_cache

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.paper.model.state import LAG, SHIFT, State, with_entry
from xr_changepoint.paper.sampler.linalg.blocks import factorise, gauss_newton, solve
from xr_changepoint.paper.sampler.walker import Walker

_NUDGE = 1e-5
_MARGIN = 4
_START_SD = 2.0
_BANDS = 8


class Metric:
    """Blocks over (field, ring), then any shape and continuous start at wavenumber zero only."""

    def __init__(self, reference: Walker) -> None:
        model, geometry, state = reference.model, reference.model.geometry, reference.state
        self.model = model
        self.fields = [LAG] * model.front.continuous + list(model.sizes.fields)
        self.n_field_rows = len(self.fields) * geometry.n_ring
        self.size = self.n_field_rows + len(model.shape_names) + model.front.continuous
        if model.front.continuous:
            # A place that the change has not reached is one stride from a steep likelihood.
            longest = np.log(max(model.n_steps - _MARGIN - state.start, 0.5))
            capped = with_entry(state.fields, LAG, np.minimum(state.fields[LAG], longest))
            state = state.replace(fields=capped)
        self._likelihood = self._curvature(reference, state)
        basis = geometry.basis
        self._inverse = lru_cache(4)(lambda decay: basis(decay).blocks(1 / basis(decay).values))
        factoring = geometry.n_wave * self.size**3 / 3
        transform = 4 * model.record.data.size * (geometry.n_ring + geometry.n_lon)
        #: Where it is too large to factor at every iteration, it stays as it is at the reference.
        self._frozen = self._factor(state) if factoring > 3 * transform + 3e7 else None

    def _curvature(self, walker: Walker, state: State) -> Array:
        modes, n_lon, rows = walker.modes, self.model.geometry.n_lon, self.n_field_rows
        nudged = [state.replace(shape=state.shape + d) for d in _NUDGE * np.eye(len(state.shape))]
        if self.model.front.continuous:
            nudged.append(state.replace(start=state.start + _NUDGE))
        by_scalar = [(modes.signal(other) - modes.signal(state)) / _NUDGE for other in nudged]
        by_field = [modes.derivative(state, field) for field in self.fields]
        between = gauss_newton(walker.covariance, _BANDS)
        out = np.block([[between(a, b) for b in by_field] for a in by_field])
        out = np.pad(out, [(0, 0), (0, len(by_scalar)), (0, len(by_scalar))])
        for g, b in enumerate(by_scalar, rows):
            cross = np.concatenate([between(a, b)[0].sum(axis=1) for a in by_field])
            out[0, g, :rows] = out[0, :rows, g] = np.sqrt(n_lon) * cross
            out[0, rows:, g] = [n_lon * between(a, b)[0].sum() for a in by_scalar]
        return out

    def factor(self, state: State) -> Array:
        """Lower Cholesky factors. They depend only on what the Hamiltonian move holds fixed."""
        return self._factor(state) if self._frozen is None else self._frozen

    def _factor(self, state: State) -> Array:
        model, n_ring = self.model, self.model.geometry.n_ring
        _, scale = model.sizes.coefficient_map(state)
        units = np.ones(self.size)
        for i, field in enumerate(self.fields):
            units[i * n_ring : (i + 1) * n_ring] = 1.0 if field == LAG else scale[field - SHIFT]
        blocks = self._likelihood * np.outer(units, units)
        for i, field in enumerate(self.fields):
            mine = slice(i * n_ring, (i + 1) * n_ring)
            variance = state.lag_variance if field == LAG else 1.0
            blocks[:, mine, mine] += self._inverse(model.decay(state, field)) / variance
        if model.front.continuous:
            diagonal = np.einsum("wii->wi", blocks)
            diagonal[:, self.n_field_rows :] += 1 / np.append(model.shape_sd, _START_SD) ** 2
        return factorise(blocks)

    def whiten(self, factor: Array, by_field: Array, by_scalar: Array) -> Array:
        """A gradient in coordinates where the metric is the identity, (n_lon, size)."""
        geometry = self.model.geometry
        columns = by_field.reshape(len(self.fields), geometry.n_lon, -1).swapaxes(0, 1)
        out = np.zeros((geometry.n_lon, self.size))
        out[:, : self.n_field_rows] = geometry.along_longitude(columns.reshape(geometry.n_lon, -1))
        out[0, self.n_field_rows :] = by_scalar
        return solve(factor, out, transposed=False)

    def colour(self, factor: Array, momentum: Array) -> tuple[Array, Array]:
        """The velocity of the fields and of the scalars."""
        geometry = self.model.geometry
        velocity = solve(factor, momentum, transposed=True)
        columns = geometry.along_longitude(velocity[:, : self.n_field_rows])
        by_field = columns.reshape(geometry.n_lon, len(self.fields), -1).swapaxes(0, 1)
        return by_field.reshape(len(self.fields), -1), velocity[0, self.n_field_rows :]
