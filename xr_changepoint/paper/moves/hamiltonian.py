"""Hamiltonian Monte Carlo on the coefficient fields.

Smooth noise ties neighbouring places together, so a sweep barely moves a field's large scales.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.linalg.blas import dtrsv
from scipy.linalg.lapack import dpotrf

from xr_changepoint._types import Array
from xr_changepoint.paper.moves.move import Aids
from xr_changepoint.paper.noise import Covariance
from xr_changepoint.paper.state import State, with_entry
from xr_changepoint.paper.walker import Walker, accepts

_SAMPLED_LONGITUDES = 8
_PATH_LENGTH, _MAX_LEAPS = 1.4, 8
_BANDS = 8


def gauss_newton(covariance: Covariance, n_bands: int) -> Callable[[Array, Array], Array]:
    """Gives the blocks of the likelihood's curvature between two (N, K) derivatives of the mean.

    They are averaged round each ring, and the precision is taken as a product of a spatial and a
    temporal factor within each band of frequencies.
    """
    precision, n_lon, bands = covariance.precision, covariance.space.geometry.n_lon, []
    edges = np.unique(np.geomspace(1, precision.shape[1] + 1, n_bands + 1).round().astype(int)) - 1
    for band in map(slice, edges[:-1], edges[1:]):
        in_space = precision[:, band].mean(axis=1)
        in_time = (precision[:, band] / in_space[:, None]).mean(axis=0)
        bands.append((band, in_time, covariance.space.blocks(in_space)))

    def between(*pair: Array) -> Array:
        stride = max(1, n_lon // _SAMPLED_LONGITUDES)
        a, b = (each.reshape(n_lon, -1, each.shape[1])[::stride] for each in pair)
        total = np.zeros(bands[0][2].shape)
        for band, in_time, blocks in bands:
            total += blocks * np.tensordot(a[..., band] * in_time, b[..., band], ([0, 2], [0, 2]))
        return total / len(a)

    return between


class Metric:
    """A Gauss-Newton approximation of the coefficient fields' posterior precision.

    The likelihood's part is taken once, at a reference state, and averaged round each ring, so that
    like the priors it has one block for each wavenumber. Any such metric leaves the sampler exact.
    """

    def __init__(self, reference: Walker) -> None:
        self.model = model = reference.model
        geometry, basis, state = model.geometry, model.geometry.basis, reference.state
        self.size = len(model.sizes.fields) * geometry.n_ring
        by_field = [reference.modes.derivative(state, field) for field in model.sizes.fields]
        between = gauss_newton(reference.covariance, _BANDS)
        self._likelihood = np.block([[between(a, b) for b in by_field] for a in by_field])
        self._inverse = lru_cache(4)(lambda decay: basis(decay).blocks(1 / basis(decay).values))
        factoring = geometry.n_wave * self.size**3 / 3
        transform = 4 * model.record.data.size * (geometry.n_ring + geometry.n_lon)
        #: Where it is too large to factor at every iteration, it stays as it is at the reference.
        self._frozen: Array | None = None
        if factoring > 3 * transform + 3e7:
            self._frozen = self.factor(state)

    def factor(self, state: State) -> Array:
        """Lower Cholesky factors. They depend only on what the Hamiltonian move holds fixed."""
        if self._frozen is not None:
            return self._frozen
        model, n_ring = self.model, self.model.geometry.n_ring
        units = model.sizes.coefficient_map(state)[1].repeat(n_ring)[: self.size]
        blocks = self._likelihood * np.outer(units, units)
        for i, field in enumerate(model.sizes.fields):
            rows = slice(i * n_ring, (i + 1) * n_ring)
            blocks[:, rows, rows] += self._inverse(model.decay(state, field))
        np.einsum("wii->wi", blocks)[:] *= 1 + 1e-10
        for block in blocks:
            # LAPACK sees the transpose, so its upper factor is the lower one here.
            dpotrf(block.T, lower=False, overwrite_a=True, clean=False)
        return blocks

    def whiten(self, factor: Array, gradient: Array) -> Array:
        """A (field, N) gradient in coordinates where the metric is the identity, (n_lon, size)."""
        geometry = self.model.geometry
        columns = gradient.reshape(len(gradient), geometry.n_lon, -1).swapaxes(0, 1)
        return _solve(factor, geometry.along_longitude(columns.reshape(geometry.n_lon, -1)), False)

    def colour(self, factor: Array, momentum: Array) -> Array:
        """(field, N) the velocity of the fields."""
        geometry = self.model.geometry
        columns = geometry.along_longitude(_solve(factor, momentum, True))
        by_field = columns.reshape(geometry.n_lon, -1, geometry.n_ring).swapaxes(0, 1)
        return by_field.reshape(-1, geometry.size)


def _solve(factor: Array, x: Array, transposed: bool) -> Array:
    """Solve for each row of `x` (n_lon, size) with its wavenumber's lower `factor`."""
    uppers = (factor[min(column, len(x) - column)].T for column in range(len(x)))
    return np.array([dtrsv(u, row, trans=not transposed) for u, row in zip(uppers, x, strict=True)])


def move_fields(walker: Walker, aids: Aids) -> float:
    """One trajectory. It returns its probability of acceptance, from which the step is tuned."""
    rng, state, fields = walker.rng, walker.state, walker.model.sizes.fields
    metric, step_size = aids.prepared(Metric), aids.tuning.step_size
    factor = metric.factor(state)
    momentum = rng.standard_normal((walker.model.geometry.n_lon, metric.size))
    step = step_size * math.exp(rng.uniform(-0.7, 0.3))
    residual, energy, gradient = energy_at(walker, state)
    before, force = energy + 0.5 * np.vdot(momentum, momentum), metric.whiten(factor, gradient)
    for _ in range(min(_MAX_LEAPS, math.ceil(_PATH_LENGTH / step_size))):
        momentum += step / 2 * force
        moved = state.fields[fields] + step * metric.colour(factor, momentum)
        if not np.abs(moved).max() < 1e6:
            return 0.0
        state = state.replace(fields=with_entry(state.fields, fields, moved))
        residual, energy, gradient = energy_at(walker, state)
        force = metric.whiten(factor, gradient)
        momentum += step / 2 * force
    log_ratio = float(before - energy - 0.5 * np.vdot(momentum, momentum))
    if accepts(rng, log_ratio):
        walker.move_to(state, residual)
    return math.exp(min(log_ratio, 0))


def energy_at(walker: Walker, state: State) -> tuple[Array, float, Array]:
    """The residual, minus the log posterior, and its descent by the coefficient fields."""
    model, modes, residual = walker.model, walker.modes, walker.modes.residual(state)
    force = modes.space.from_modes(walker.covariance.precision * residual)
    energy, gradient = walker.covariance.misfit(residual), []
    for field, scale in zip(
        model.sizes.fields, model.sizes.coefficient_map(state)[1], strict=False
    ):
        prior = model.basis(state, field).solve(state.fields[field])
        energy += 0.5 * float(state.fields[field] @ prior)
        gradient.append(scale * np.vecdot(modes.derivative(state, field), force) - prior)
    return residual, energy, np.array(gradient)
