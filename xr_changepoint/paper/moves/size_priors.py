"""The parameters of the two coefficient fields' priors.

Each has a move that holds the field, which mixes when the data pin the field down, and one that
carries the field along as far as the data leave it free.
"""

import math

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.paper.geometry import Basis
from xr_changepoint.paper.model import Model
from xr_changepoint.paper.moves.move import Aids
from xr_changepoint.paper.moves.normal import any_scale, mass, within
from xr_changepoint.paper.state import SHIFT, State, with_entry
from xr_changepoint.paper.walker import Walker, accepts

MANY_PLACES = 300


def step_decay(walker: Walker, state: State, field: int, reach: int = 3) -> State:
    """A symmetric proposal of a field's decay; `state` itself if it falls off the grid."""
    sign = 1 if walker.rng.random() < 0.5 else -1
    moved = state.decay_index[field] + sign * (1 + int(reach * walker.rng.random() ** 2))
    if not 0 <= moved < len(walker.model.decays[field]):
        return state
    return state.replace(decay_index=with_entry(state.decay_index, field, moved))


def update_size_priors(walker: Walker, aids: Aids) -> float:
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


def _information(reference: Walker, field: int) -> float:
    """Typical precision that the data give one place's coefficient."""
    model, state = reference.model, reference.state
    squares = reference.modes.derivative(state, field) ** 2 * reference.covariance.place_precision()
    return float(np.median(squares.sum(axis=1)[model.front.arrival(state) < model.n_steps]))


def carry_field(walker: Walker, aids: Aids, field: int) -> float:
    """Move a field's scale and decay, and the field with them (Murray and Adams, 2010).

    A surrogate observation of the field with white noise is drawn and held. Its precision is a
    random share of about what the data hold at a place. The field keeps its standardised position
    within its posterior given that surrogate.
    """
    model, state, rng = walker.model, walker.state, walker.rng
    # From what the data allow when they pin the field down, to the prior's whole range.
    bold = rng.random() < (0.5 if model.n_places < MANY_PLACES else 0.1)
    proposal, step = state, any_scale(rng, 0.5 if bold else 2 / math.sqrt(model.n_places), 1.5)
    if rng.random() < 0.65:
        if (proposal := step_decay(walker, state, field, 20 if bold else 6)) is state:
            return False
        # Variance times decay, which sets the roughness, is what the data know best.
        step = math.log(model.decay(state, field) / model.decay(proposal, field)) / 2
        if bold:
            step = step * rng.random() + 0.3 * rng.standard_normal()
    sd = state.spread[field - SHIFT]
    anomaly, new_sd = sd * state.fields[field], sd * math.exp(step)
    if new_sd >= model.priors.max_spread:
        return False
    root = math.sqrt(aids.prepared(_information, field)) * 10 ** rng.uniform(-1.2, -0.2)
    root *= abs(state.effects[field])
    surrogate = root * anomaly + rng.standard_normal(len(anomaly))
    old, new = model.basis(state, field), model.basis(proposal, field)
    mean, spread, before = _given_surrogate(old, sd, root, surrogate)
    standard = (old.to_modes(anomaly) - mean) / spread
    if new is not old:
        standard = new.to_modes(old.from_modes(standard))
    mean, spread, after = _given_surrogate(new, new_sd, root, surrogate)
    anomaly = new.from_modes(mean + spread * standard)
    proposal = proposal.replace(
        spread=with_entry(state.spread, field - SHIFT, new_sd),
        fields=with_entry(state.fields, field, anomaly / new_sd),
    )
    return walker.propose(proposal, step + after - before)


def _given_surrogate(
    basis: Basis, sd: float, root: float, surrogate: Array
) -> tuple[Array, Array, float]:
    """Mean and standard deviation of each mode given the surrogate, and its log density."""
    prior, seen = sd**2 * basis.values, basis.to_modes(surrogate)
    total = 1 + root**2 * prior
    log_density = -0.5 * float(seen @ (seen / total) + np.log(total).sum())
    return root * prior * seen / total, np.sqrt(prior / total), log_density
