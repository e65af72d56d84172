"""A Gauss-Newton approximation of the posterior precision of the fields and the shape.

The likelihood's part is taken once, at a reference state, and averaged round each ring, so that
like the priors it has one block for each wavenumber. Any approximation leaves the sampler exact.
"""

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.model.state import LAG, SHIFT, State, with_entry
from xr_changepoint.sampler.linalg.blocks import (
    factorise,
    frequency_bands,
    round_each_ring,
    solve_lower,
    solve_upper,
)
from xr_changepoint.sampler.walker import Walker

_NUDGE = 1e-5
_MARGIN = 4
_START_SD = 2.0
_BANDS = 8


class Metric:
    """Blocks over (field, ring), then any shape and continuous start at wavenumber zero only."""

    def __init__(self, reference: Walker) -> None:
        model, geometry = reference.model, reference.model.geometry
        self.model, self.reference = model, reference.state
        self.fields = (
            [LAG, *model.sizes.fields] if model.front.continuous else list(model.sizes.fields)
        )
        self.n_field_rows = len(self.fields) * geometry.n_ring
        self.size = self.n_field_rows + len(model.shape_names) + model.front.continuous
        if model.front.continuous:
            # A place that the change has not reached is one stride from a steep likelihood.
            longest = np.log(max(model.n_steps - _MARGIN - self.reference.start, 0.5))
            capped = np.minimum(self.reference.fields[LAG], longest)
            self.reference = self.reference.replace(
                fields=with_entry(self.reference.fields, LAG, capped)
            )
        self._likelihood = self._gauss_newton(reference, *self._derivatives(reference))
        factoring = geometry.n_wave * self.size**3 / 3
        transform = 4 * model.record.data.size * (geometry.n_ring + geometry.n_lon)
        #: Too large to factor at every iteration: it then stays as it is at the reference.
        self.frozen = factoring > 3 * transform + 3e7
        self._frozen_factor: Array | None = None
        self._priors: dict[int, tuple[int, Array]] = {}

    def _derivatives(self, walker: Walker) -> tuple[list[Array], list[Array]]:
        """(N, K) derivatives of the mean by the log lag, each coefficient and the scalars."""
        state, signal = self.reference, walker.modes.signal(self.reference)
        by_field = [walker.modes.derivative(state, field) for field in self.fields]
        nudged = [
            state.replace(shape=state.shape + step) for step in _NUDGE * np.eye(len(state.shape))
        ]
        if self.model.front.continuous:
            nudged.append(state.replace(start=state.start + _NUDGE))
        return by_field, [(walker.modes.signal(other) - signal) / _NUDGE for other in nudged]

    def _gauss_newton(self, walker: Walker, by_field: list[Array], by_scalar: list[Array]) -> Array:
        geometry, covariance = self.model.geometry, walker.covariance
        n_ring, n_fields, rows = geometry.n_ring, len(by_field), self.n_field_rows
        sample = np.array([round_each_ring(d, geometry.n_lon) for d in by_field + by_scalar])
        out = np.zeros((geometry.n_wave, self.size, self.size))
        for band, root, blocks in frequency_bands(covariance, _BANDS):
            part = (sample[..., band] * root).reshape(len(sample), n_ring, -1)
            for f in range(n_fields):
                mine = slice(f * n_ring, (f + 1) * n_ring)
                for g in range(n_fields):
                    out[:, mine, g * n_ring : (g + 1) * n_ring] += blocks * (part[f] @ part[g].T)
            for g in range(len(by_scalar)):
                cross = (part * (blocks[0] @ part[n_fields + g])).sum(axis=2)
                out[0, :rows, rows + g] += np.sqrt(geometry.n_lon) * cross[:n_fields].ravel()
                out[0, rows:, rows + g] += geometry.n_lon * cross[n_fields:].sum(axis=1)
        out[0, rows:, :rows] = out[0, :rows, rows:].T
        return out

    def factor(self, state: State) -> Array:
        """Lower Cholesky factors. They depend only on what the Hamiltonian move holds fixed."""
        if not self.frozen:
            return self._factor(state)
        if self._frozen_factor is None:
            self._frozen_factor = self._factor(self.reference)
        return self._frozen_factor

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
            blocks[:, mine, mine] += self._prior_precision(state, field) / variance
        if model.front.continuous:
            diagonal = np.einsum("wii->wi", blocks)
            diagonal[:, self.n_field_rows :] += 1 / np.append(model.shape_sd, _START_SD) ** 2
        return factorise(blocks)

    def _prior_precision(self, state: State, field: int) -> Array:
        index = int(state.decay_index[field])
        known = self._priors.get(field)
        if known is None or known[0] != index:
            basis = self.model.basis(state, field)
            known = self._priors[field] = (index, basis.blocks(1 / basis.values))
        return known[1]

    def whiten(self, factor: Array, by_field: Array, by_scalar: Array) -> Array:
        """A gradient in coordinates where the metric is the identity, (n_lon, size)."""
        geometry = self.model.geometry
        columns = by_field.reshape(len(self.fields), geometry.n_lon, -1).swapaxes(0, 1)
        out = np.zeros((geometry.n_lon, self.size))
        out[:, : self.n_field_rows] = geometry.along_longitude(columns.reshape(geometry.n_lon, -1))
        out[0, self.n_field_rows :] = by_scalar
        return solve_lower(factor, out)

    def colour(self, factor: Array, momentum: Array) -> tuple[Array, Array]:
        """The velocity of the fields and of the scalars."""
        geometry = self.model.geometry
        velocity = solve_upper(factor, momentum.copy())
        columns = geometry.along_longitude(velocity[:, : self.n_field_rows])
        by_field = columns.reshape(geometry.n_lon, len(self.fields), -1).swapaxes(0, 1)
        return by_field.reshape(len(self.fields), -1), velocity[0, self.n_field_rows :]
