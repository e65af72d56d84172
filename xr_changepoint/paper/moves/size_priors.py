"""The parameters of the two coefficient fields' priors.

Each has a move that holds the field, which mixes when the data pin the field down, and one that
carries the field along as far as the data leave it free.
"""

import math

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.paper.geometry import Basis
from xr_changepoint.paper.model import Model
from xr_changepoint.paper.moves.normal import any_scale, mass, within
from xr_changepoint.paper.moves.tuning import Tuning
from xr_changepoint.paper.state import SHIFT, State, with_entry
from xr_changepoint.paper.walker import Walker, accepts

_CARRIES = 3


def step_decay(walker: Walker, state: State, field: int, reach: int = 3) -> State:
    """A symmetric proposal of a field's decay; `state` itself if it falls off the grid."""
    sign = 1 if walker.rng.random() < 0.5 else -1
    moved = state.decay_index[field] + sign * (1 + int(reach * walker.rng.random() ** 2))
    if not 0 <= moved < len(walker.model.decays[field]):
        return state
    return state.replace(decay_index=with_entry(state.decay_index, field, moved))


def update_size_priors(walker: Walker, tuning: Tuning) -> float:
    """Each coefficient's mean, spread and decay, with the coefficients themselves held."""
    for field in walker.model.sizes.fields:
        _update_size_prior(walker, field, walker.state)
        _update_size_prior(walker, field, step_decay(walker, walker.state, field))
    return 1


class _SizeRegression:
    """A coefficient over gamma's present value, as a field with unknown mean and variance."""

    def __init__(self, model: Model, state: State, field: int, has_mean: bool) -> None:
        basis = model.basis(state, field)
        modes = basis.to_modes(state.fields[field]) * state.spread[field - SHIFT]
        self.squares = float(modes @ (modes / basis.values))
        self.log_weight, self.mean, self.degrees = -0.5 * basis.log_determinant, 1.0, len(modes)
        if has_mean:
            across = basis.constant / basis.values
            self.precision = float(across @ basis.constant)
            offset = float(across @ modes) / self.precision
            self.squares -= offset**2 * self.precision
            self.mean, self.degrees = 1 + offset, len(modes) - 1
            self.log_weight -= 0.5 * math.log(self.precision)
        self.log_weight -= 0.5 * self.degrees * math.log(max(self.squares, 1e-300))

    def allowed(self, sd: float, least: float) -> tuple[float, float, float]:
        """The mean's sd, and the standardised limit and probability of its passing `least`."""
        error = sd / math.sqrt(self.precision)
        limit = (least - self.mean) / error
        return error, limit, mass(limit, math.inf)


def _update_size_prior(walker: Walker, field: int, proposal: State) -> None:
    """Propose the absolute spread, then gamma within the bound that this spread sets.

    The spread's proposal is its conditional but for the priors, with one more degree of freedom
    so that it is proper for any number of places; the ratio's term in the spread undoes that.
    """
    model, state, rng = walker.model, walker.state, walker.rng
    has_mean = model.n_places > 1
    old = _SizeRegression(model, state, field, has_mean)
    new = old if proposal is state else _SizeRegression(model, proposal, field, has_mean)
    if min(old.squares, new.squares) <= 0:
        return
    row, bound = field - SHIFT, model.priors.max_spread
    spread = with_entry(state.spread, row, math.sqrt(new.squares / rng.chisquare(new.degrees)))
    log_ratio = new.log_weight - old.log_weight + math.log(spread[row] / state.spread[row])
    ratio = 1.0
    if has_mean:
        _, _, room = old.allowed(state.spread[row], state.spread[row] / bound)
        error, limit, new_room = new.allowed(spread[row], spread[row] / bound)
        if min(room, new_room) < 1e-250:
            return
        ratio = new.mean + error * within(limit, math.inf, rng.random())[0]
        mean, sd = model.sizes.effect_mean[field], model.sizes.effect_sd[field]
        gamma = state.effects[field]
        log_ratio += ((gamma - mean) ** 2 - (gamma * ratio - mean) ** 2) / (2 * sd**2)
        log_ratio += math.log(new_room / room) - math.log(ratio)
        spread[row] /= ratio
    if spread.max() < bound and accepts(walker.rng, log_ratio):
        unit = ((1 + state.spread[row] * state.fields[field]) / ratio - 1) / spread[row]
        proposal = proposal.replace(
            effects=with_entry(state.effects, field, state.effects[field] * ratio),
            spread=spread,
            fields=with_entry(state.fields, field, unit),
        )
        walker.relabel(proposal)


def carry_fields(walker: Walker, tuning: Tuning) -> float:
    """Each field's spread and decay, with the field following as far as the data let it."""
    return float(np.mean([_carry(walker, field) for field in walker.model.sizes.fields]))


def _carry(walker: Walker, field: int) -> float:
    """The field keeps its standardised position within an approximation of its posterior.

    That has the exact score, and takes the noise's modes, in their order, for the field's own.
    """
    model, noise, rng, row = walker.model, walker.covariance, walker.rng, field - SHIFT
    curves = walker.state.effects[field] * walker.modes.derivative(walker.state, field)
    information = noise.information(curves[None]).ravel()

    def change(state: State) -> Array:
        return noise.space.to_modes(state.spread[row] * state.fields[field][:, None] * curves)

    without = walker.residual + change(walker.state)
    score = np.vecdot(curves, noise.space.from_modes(noise.precision * without))

    def approximation(state: State) -> tuple[Basis, Array, Array]:
        """The field's basis, and the mean and the precision of its whitened modes."""
        basis = model.basis(state, field)
        scale = state.spread[row] * np.sqrt(basis.values)
        precision = 1 + scale**2 * information
        return basis, scale * basis.to_modes(score) / precision, precision

    (basis, mean, precision), accepted = approximation(walker.state), 0
    white = basis.to_modes(walker.state.fields[field]) / np.sqrt(basis.values)
    standard = basis.from_modes((white - mean) * np.sqrt(precision))
    current = -(white @ white + np.log(precision).sum()) / 2 - walker.misfit
    for _ in range(_CARRIES):
        moved, log_ratio = _other_prior(walker, field)
        if not 0 < moved.spread[row] < model.priors.max_spread:
            continue
        basis, mean, precision = approximation(moved)
        white = mean + basis.to_modes(standard) / np.sqrt(precision)
        values = basis.from_modes(np.sqrt(basis.values) * white)
        moved = moved.replace(fields=with_entry(moved.fields, field, values))
        residual = without - change(moved)
        value = -(white @ white + np.log(precision).sum()) / 2 - noise.misfit(residual)
        if accepts(rng, value - current + log_ratio):
            walker.move_to(moved, residual)
            current, accepted = value, accepted + 1
    return accepted / _CARRIES


def _other_prior(walker: Walker, field: int) -> tuple[State, float]:
    """A proposal of a field's spread and decay, and its log ratio."""
    model, state, rng = walker.model, walker.state, walker.rng
    spread, stretch = state.spread[field - SHIFT], 0.0
    if rng.random() < 0.7:  # A bold step, which suits a field that the data barely see.
        index = rng.integers(len(model.decays[field]))
        moved = state.replace(decay_index=with_entry(state.decay_index, field, index))
        spread = abs(spread + model.priors.max_spread * any_scale(rng, 0.1, 0.5))
    else:
        moved = step_decay(walker, state, field)
        # Variance times decay, which sets the roughness, is what the data know best.
        stretch = math.log(model.decay(state, field) / model.decay(moved, field)) / 2
        stretch += any_scale(rng, 0.3 / math.sqrt(model.n_places), 0.3)
    spread = with_entry(state.spread, field - SHIFT, spread * math.exp(stretch))
    return moved.replace(spread=spread), stretch
