"""Beta, the lag field's variance and decay, and the start, with the arrivals held."""

import math

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.core.compiled import kernel
from xr_changepoint.paper.model.front import LagPrior
from xr_changepoint.paper.model.model import Model
from xr_changepoint.paper.model.state import LAG, State, with_entry
from xr_changepoint.paper.sampler.linalg.normal import any_scale
from xr_changepoint.paper.sampler.move import Aids
from xr_changepoint.paper.sampler.moves.field_priors import step_decay
from xr_changepoint.paper.sampler.walker import Walker, accepts


@kernel
def regress(
    log_lag: Array, prior: LagPrior, variance: float, rng: np.random.Generator
) -> tuple[float, float, Array]:
    """A variance, its log weight, and each regressor's pull.

    The weight is the density of the lags and that variance, with beta integrated out, over the
    variance's proposal. A `variance` of zero asks for a draw from that proposal.
    """
    n_lon, size, strength = len(prior.hartley), len(log_lag), prior.strength
    waves = np.dot(prior.hartley, (log_lag - prior.trend).reshape(n_lon, -1))
    modes = np.empty_like(waves)
    for column in range(n_lon):
        np.dot(waves[column], prior.vectors[min(column, n_lon - column)], modes[column])
    white = modes.ravel() / prior.scales
    pull, squares = np.dot(prior.design, white), np.dot(white, white)
    shape = prior.variance_shape + max(size - len(pull), 0) / 2
    guess = squares - np.sum(pull**2 / (strength + prior.variance_scale / prior.variance_shape))
    scale = prior.variance_scale + guess / 2
    variance = variance or scale / rng.standard_gamma(shape)
    left = squares - np.sum(pull**2 / (strength + variance))
    weight = (shape - prior.variance_shape - size / 2) * math.log(variance)
    weight += (guess - left) / (2 * variance) - shape * math.log(scale)
    volume = prior.log_determinant + np.sum(np.log1p(strength / variance))
    return variance, weight - volume / 2, pull


def draw_beta(model: Model, state: State, rng: np.random.Generator) -> State:
    """`state` with beta from its conditional."""
    front, prior, variance = model.front, model.front.regression(state), float(state.lag_variance)
    pull, total = regress(state.fields[LAG], prior, variance, rng)[2], prior.strength + variance
    rotated = pull / total + np.sqrt(variance / total) * rng.standard_normal(len(total))
    return state.replace(beta=front.beta_mean + front.beta_sd * (prior.rotation @ rotated))


def _step_start(walker: Walker, state: State) -> tuple[State, float]:
    """A continuous start with every arrival held: a step in the log of the shortest lag."""
    prior = walker.model.front.start_log_prior
    lags, step = np.exp(np.minimum(state.fields[LAG], 300)), any_scale(walker.rng, 0.05, 0.8)
    growth = lags.min() * math.expm1(step)
    if prior(state.start - growth) == -math.inf or lags.min() == 0:
        return state, -math.inf
    stretch = np.log1p(growth / lags)
    fields = with_entry(state.fields, LAG, state.fields[LAG] + stretch)
    log_ratio = step - stretch.sum() + prior(state.start - growth) - prior(state.start)
    return state.replace(start=state.start - growth, fields=fields), log_ratio


def update_lag_prior(walker: Walker, aids: Aids) -> float:
    """Metropolis-Hastings steps that leave the likelihood as it is."""
    front, state, rng = walker.model.front, walker.state, walker.rng
    current = regress(state.fields[LAG], front.regression(state), float(state.lag_variance), rng)[1]
    more = ["start", "start", "both", "decay"] * 2 if front.slides else ["decay"] * 2
    for kind in ("variance", "decay", *more):
        moved, log_ratio = state, 0.0
        if kind in ("decay", "both"):
            moved = step_decay(walker, state, LAG, 6 if front.slides else 9)
        if kind in ("start", "both"):
            moved, log_ratio = _step_start(walker, moved)
        variance, weight, _ = regress(moved.fields[LAG], front.regression(moved), 0.0, rng)
        if accepts(rng, log_ratio + weight - current):
            state, current = moved.replace(lag_variance=variance), weight
    walker.relabel(draw_beta(walker.model, state, rng))
    return 1
