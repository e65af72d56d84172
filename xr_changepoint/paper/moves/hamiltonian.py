"""Hamiltonian Monte Carlo on the coefficient fields, which are Gaussian given all else."""

import math

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.paper.moves.tuning import Tuning
from xr_changepoint.paper.state import with_entry
from xr_changepoint.paper.walker import Walker, accepts

_PATH_LENGTH, _MAX_LEAPS = 1.0, 8


class FieldPosterior:
    """The fields as a `position`, (field, N), in which their prior is standard normal.

    The position is in the noise's spatial modes. Exponential correlations have nearly the same
    modes, in the same order, so the posterior's precision nearly splits into one block a mode.
    """

    def __init__(self, walker: Walker) -> None:
        model, state, fields = walker.model, walker.state, walker.model.sizes.fields
        self._noise, self._bases = walker.covariance, [model.basis(state, f) for f in fields]
        scales = model.sizes.coefficient_map(state)[1][: len(fields), None, None]
        self._curves = scales * [walker.modes.derivative(state, field) for field in fields]
        self.position = self._noise.space.to_modes(self._root(state.fields[fields], -1).T).T
        roots = np.sqrt([basis.values for basis in self._bases]).T
        data = self._noise.information(self._curves) * roots[:, None] * roots[..., None]
        #: (N, field, field) roots of the blocks' inverses. Any would leave the sampler exact.
        self.factor = np.linalg.inv(np.linalg.cholesky(np.eye(len(fields)) + data))

    def _root(self, fields: Array, sign: int = 1) -> Array:
        """Each field times the symmetric root of its correlation, or of the inverse."""
        pairs = zip(self._bases, fields, strict=True)
        return np.array([basis.power(field, sign / 2) for basis, field in pairs])

    def displace(self, step: Array) -> tuple[Array, Array]:
        """What a `step` in the position adds to the fields, and takes from the residual."""
        fields = self._root(self._noise.space.from_modes(step.T).T)
        return fields, self._noise.space.to_modes(np.einsum("as,ask->sk", fields, self._curves))

    def score(self, position: Array, residual: Array) -> Array:
        """The gradient of the log posterior, in units of `factor`."""
        weighted = self._noise.space.from_modes(self._noise.precision * residual)
        by_place = self._root(np.vecdot(self._curves, weighted))
        return np.einsum(
            "sab,bs->as", self.factor, self._noise.space.to_modes(by_place.T).T - position
        )


def log_occam_factor(walker: Walker) -> float:
    """Roughly, what integrating the fields out adds to the walker's log likelihood."""
    if not walker.state.changed:
        return 0.0
    target = FieldPosterior(walker)
    squares = target.score(target.position, walker.residual) ** 2 - target.position**2
    return float(squares.sum() / 2 + np.log(target.factor.diagonal(0, 1, 2)).sum())


def move_fields(walker: Walker, tuning: Tuning) -> float:
    """One trajectory. It returns its probability of acceptance, from which the step is tuned."""
    rng, state, rows = walker.rng, walker.state, walker.model.sizes.fields
    target, fields, residual = FieldPosterior(walker), state.fields[rows], walker.residual
    position, momentum = target.position, rng.standard_normal(fields.shape)
    before = walker.misfit + 0.5 * np.sum(position**2 + momentum**2)
    angle = tuning.step_size * rng.uniform(0.3, 1.1)
    # Leapfrog steps of these lengths are an exact rotation where the blocks are exact.
    kick, drift = math.tan(angle / 2), math.sin(angle)
    force = target.score(position, residual)
    for _ in range(min(_MAX_LEAPS, math.ceil(_PATH_LENGTH / angle))):
        momentum = momentum + kick * force
        step = drift * np.einsum("sba,bs->as", target.factor, momentum)
        added, taken = target.displace(step)
        position, fields, residual = position + step, fields + added, residual - taken
        if not np.abs(fields).max() < 1e9:
            return 0.0
        force = target.score(position, residual)
        momentum = momentum + kick * force
    after = walker.covariance.misfit(residual) + 0.5 * np.sum(position**2 + momentum**2)
    if accepts(rng, before - after):
        walker.move_to(state.replace(fields=with_entry(state.fields, rows, fields)), residual)
    return math.exp(min(before - after, 0))
