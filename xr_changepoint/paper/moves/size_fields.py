"""The fields behind the shift and the slope, which are Gaussian given all else, and their priors.

The priors have a move that holds the fields, which mixes when the data pin those down, and one
that carries the fields along as far as the data leave them free.
"""

import math

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from xr_changepoint._types import Array
from xr_changepoint.paper.model import Model
from xr_changepoint.paper.moves.metropolis import Tuning, accepts, any_scale, step_decay
from xr_changepoint.paper.state import SHIFT, State, with_entry
from xr_changepoint.paper.walker import Walker

_PATH_LENGTH, _MAX_LEAPS, _TARGET_ACCEPTANCE = 1.0, 8, 0.75
_CARRIES = 3


class FieldPosterior:
    """The fields as a `position`, (field, N), in which their prior is standard normal.

    The position is in the noise's spatial modes. Exponential correlations have nearly the same
    modes, in the same order, so the posterior's precision nearly splits into one block a mode.
    """

    def __init__(self, walker: Walker) -> None:
        self._model, self._noise, state = walker.model, walker.covariance, walker.state
        self._rows = rows = self._model.size_fields
        shapes = walker.table.swapaxes(0, 1)[: len(rows), self._model.front.onsets(state)]
        self._curves = curves = state.effects[rows, None, None] * shapes
        # Where the curves differ between places, even a smooth field makes a rough change.
        space, precision = self._noise.space, self._noise.precision
        uneven = np.array([space.to_modes(each - each.mean(axis=0)).ravel() for each in curves])
        even = np.einsum("ask,bsk->abk", curves, curves) @ precision.T
        self._information = (even + (uneven * precision.ravel() @ uneven.T)[..., None]) / len(
            even.T
        )
        self.position = space.to_modes(self._root(state, state.fields[rows], -0.5).T).T
        #: The residual, were the fields zero.
        self.flat = walker.residual + self._change(state)

    def _root(self, state: State, fields: Array, exponent: float = 0.5) -> Array:
        pairs = zip(self._rows, fields, strict=True)
        return np.array([self._model.basis(state, row).power(x, exponent) for row, x in pairs])

    def _change(self, state: State) -> Array:
        departures = (state.spread[:, None] * state.fields[SHIFT:])[: len(self._rows)]
        return self._noise.space.to_modes(np.einsum("as,ask->sk", departures, self._curves))

    def factor(self, state: State) -> Array:
        """(field, field, N) the inverse Cholesky factor of each block, under `state`'s prior."""
        values = [self._model.basis(state, f).values * state.spread[f - 1] ** 2 for f in self._rows]
        roots = np.sqrt(values)
        data = self._information * roots * roots[:, None]
        first = 1 + data[0, 0]
        if len(roots) == 1:
            return first[None, None] ** -0.5
        second = (1 + np.maximum(data[1, 1] - data[0, 1] ** 2 / first, 0)) ** -0.5
        return np.array([[first**-0.5, 0 * first], [-second * data[0, 1] / first, second]])

    def at(self, state: State, position: Array) -> tuple[State, Array, float]:
        """`state` with its fields at `position`, its residual, and the log posterior."""
        fields = self._root(state, self._noise.space.from_modes(position.T).T)
        state = state.replace(fields=with_entry(state.fields, self._rows, fields))
        residual = self.flat - self._change(state)
        return state, residual, -self._noise.misfit(residual) - np.vdot(position, position) / 2

    def by_place(self, residual: Array) -> Array:
        """(field, N) the log likelihood's gradient in each place's relative size."""
        space, precision = self._noise.space, self._noise.precision
        return np.vecdot(self._curves, space.from_modes(precision * residual))

    def score(self, state: State, by_place: Array) -> Array:
        """The same gradient in the position."""
        scaled = self._root(state, by_place) * state.spread[: len(self._rows), None]
        return self._noise.space.to_modes(scaled.T).T


def _times(factor: Array, vectors: Array, transposed: bool = False) -> Array:
    return np.einsum("bas,bs->as" if transposed else "abs,bs->as", factor, vectors)


def log_occam_factor(walker: Walker) -> float:
    """Roughly, what integrating the fields out adds to the walker's log likelihood."""
    if not walker.state.changed:
        return 0.0
    target = FieldPosterior(walker)
    score = target.score(walker.state, target.by_place(walker.residual)) - target.position
    factor = target.factor(walker.state)
    squares = _times(factor, score) ** 2 - target.position**2
    return float(squares.sum() / 2 + np.log(factor.diagonal()).sum())


def move_fields(walker: Walker, tuning: Tuning) -> None:
    """Hamiltonian Monte Carlo under the metric of the blocks."""
    rng, state, residual, target = walker.rng, walker.state, walker.residual, FieldPosterior(walker)
    position, factor = target.position, target.factor(state)
    momentum, angle = rng.standard_normal(position.shape), tuning.step_size * rng.uniform(0.3, 1.1)
    before = walker.covariance.misfit(residual) + np.sum(position**2 + momentum**2) / 2
    # Leapfrog steps of these lengths are an exact rotation where the blocks are exact.
    kick, drift = math.tan(angle / 2), math.sin(angle)
    force = _times(factor, target.score(state, target.by_place(residual)) - position)
    for _ in range(min(_MAX_LEAPS, math.ceil(_PATH_LENGTH / angle))):
        momentum = momentum + kick * force
        position = position + drift * _times(factor, momentum, transposed=True)
        state, residual, log_posterior = target.at(state, position)
        force = _times(factor, target.score(state, target.by_place(residual)) - position)
        momentum = momentum + kick * force
        if (log_ratio := before + log_posterior - np.sum(momentum**2) / 2) < -1e12:
            break  # It has diverged.
    if accepts(rng, log_ratio):
        walker.move_to(state, residual)
    change = math.exp(tuning.adaptation * (math.exp(min(0, log_ratio)) - _TARGET_ACCEPTANCE))
    tuning.step_size = min(max(tuning.step_size * change, 1e-3), 1.4)


def carry_fields(walker: Walker, tuning: Tuning) -> None:
    """Spreads and decays move, and the fields keep their standardised place in their posterior.

    That is approximated by the blocks and the exact score.
    """
    model, rng, target = walker.model, walker.rng, FieldPosterior(walker)
    by_place, factor = target.by_place(target.flat), target.factor(walker.state)
    standard = np.linalg.solve(factor.T, target.position.T[..., None])[..., 0].T
    standard -= _times(factor, target.score(walker.state, by_place))
    current = np.log(factor.diagonal()).sum() - np.sum(target.position**2) / 2
    current -= walker.covariance.misfit(walker.residual)
    for field in model.size_fields * _CARRIES:
        moved, log_ratio = _other_prior(model, walker.state, field, rng)
        if moved.spread.max() < model.priors.max_spread:
            factor = target.factor(moved)
            centre = _times(factor, target.score(moved, by_place))
            moved, residual, value = target.at(moved, _times(factor, centre + standard, True))
            value += np.log(factor.diagonal()).sum()
            if accepts(rng, value - current + log_ratio):
                walker.move_to(moved, residual)
                current = value


def _other_prior(
    model: Model, state: State, field: int, rng: np.random.Generator
) -> tuple[State, float]:
    """A proposal of a field's spread and decay, and its log ratio."""
    spread, stretch = state.spread[field - SHIFT], 0.0
    if rng.random() < 0.7:  # A bold step, which suits a field that the data barely see.
        index = rng.integers(len(model.decays[field]))
        moved = state.replace(decay_index=with_entry(state.decay_index, field, index))
        spread = abs(spread + model.priors.max_spread * any_scale(rng, 0.1, 0.5))
    else:
        moved = step_decay(model, state, field, rng)
        # Variance times decay, which sets the roughness, is what the data know best.
        stretch = math.log(model.decay(state, field) / model.decay(moved, field)) / 2
        stretch += any_scale(rng, 0.3 / math.sqrt(model.n_places), 0.3)
    spread = with_entry(state.spread, field - SHIFT, spread * math.exp(stretch))
    return moved.replace(spread=spread), stretch


def update_size_priors(walker: Walker, tuning: Tuning) -> None:
    """Each coefficient's mean, spread and decay, with the coefficients themselves held."""
    for field in walker.model.size_fields:
        _update_size_prior(walker, field, walker.state)
        _update_size_prior(walker, field, step_decay(walker.model, walker.state, field, walker.rng))


def _regress_on_a_constant(model: Model, state: State, field: int) -> tuple[float, ...]:
    """Of a coefficient over gamma: its mean, that mean's unit error, the squares, the evidence."""
    basis = model.basis(state, field)
    modes = basis.to_modes(state.fields[field]) * state.spread[field - SHIFT]
    across = basis.constant / basis.values
    precision = float(across @ basis.constant)
    offset = float(across @ modes) / precision
    squares = max(float(modes @ (modes / basis.values)) - offset**2 * precision, 1e-300)
    volume = basis.log_determinant + math.log(precision) + (len(modes) - 1) * math.log(squares)
    return 1 + offset, precision**-0.5, squares, -volume / 2


def _update_size_prior(walker: Walker, field: int, proposal: State) -> None:
    """Propose the absolute spread, then gamma's ratio within the bound that this spread sets.

    The spread's proposal is its conditional but for the priors, with one more degree of freedom
    so that it is proper for two places; the ratio's term in the spread undoes that.
    """
    model, state, rng, row = walker.model, walker.state, walker.rng, field - SHIFT
    old, new = (_regress_on_a_constant(model, at, field) for at in (state, proposal))
    old_sd, new_sd = state.spread[row], math.sqrt(new[2] / rng.chisquare(model.n_places - 1))
    old_room, new_room = (
        float(log_ndtr((mean - sd / model.priors.max_spread) / (sd * error)))
        for (mean, error, *_), sd in ((old, old_sd), (new, new_sd))
    )
    ratio = new[0] - new_sd * new[1] * ndtri_exp(new_room - rng.standard_exponential())
    if min(old[2], new[2]) <= 1e-300 or not ratio * model.priors.max_spread > new_sd:
        return  # A flat field, or rounding.
    gamma, mean, sd = state.effects[field], model.effect_mean[field], model.effect_sd[field]
    prior = ((gamma - mean) ** 2 - (gamma * ratio - mean) ** 2) / (2 * sd**2)
    spread = new_sd / ratio
    if accepts(rng, prior + new[3] - old[3] + new_room - old_room + math.log(spread / old_sd)):
        unit = ((1 + old_sd * state.fields[field]) / ratio - 1) / spread
        walker.state = proposal.replace(
            effects=with_entry(state.effects, field, gamma * ratio),
            spread=with_entry(state.spread, row, spread),
            fields=with_entry(state.fields, field, unit),
        )
