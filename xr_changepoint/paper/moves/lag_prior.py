"""Beta and the lag field's variance and decay, with the arrivals held."""

import math

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.core.compiled import kernel
from xr_changepoint.paper.lags import LagPrior
from xr_changepoint.paper.model import Model
from xr_changepoint.paper.moves.move import Aids
from xr_changepoint.paper.moves.size_priors import step_decay
from xr_changepoint.paper.state import LAG, State
from xr_changepoint.paper.walker import Walker, accepts


@kernel
def regress(
    log_lag: Array, prior: LagPrior, variance: float, rng: np.random.Generator
) -> tuple[float, float, Array]:
    """A variance, its log weight, and each regressor's score.

    The weight is the density of the lags and that variance, with beta integrated out, over the
    variance's proposal. A `variance` of zero asks for a draw from that proposal.
    """
    n_lon, size, strength = len(prior.hartley), len(log_lag), prior.strength
    waves = np.dot(prior.hartley, (log_lag - prior.trend).reshape(n_lon, -1))
    modes = np.empty_like(waves)
    for column in range(n_lon):
        np.dot(waves[column], prior.vectors[min(column, n_lon - column)], modes[column])
    white = modes.ravel() / prior.scales
    score, squares = np.dot(prior.design, white), np.dot(white, white)
    shape = prior.variance_shape + max(size - len(score), 0) / 2
    guess = squares - np.sum(score**2 / (strength + prior.variance_scale / prior.variance_shape))
    scale = prior.variance_scale + guess / 2
    variance = variance or scale / rng.standard_gamma(shape)
    left = squares - np.sum(score**2 / (strength + variance))
    weight = (shape - prior.variance_shape - size / 2) * math.log(variance)
    weight += (guess - left) / (2 * variance) - shape * math.log(scale)
    volume = prior.log_determinant + np.sum(np.log1p(strength / variance))
    return variance, weight - volume / 2, score


def draw_beta(model: Model, state: State, rng: np.random.Generator) -> State:
    """`state` with beta from its conditional."""
    front, prior, variance = model.front, model.front.regression(state), float(state.lag_variance)
    score, total = regress(state.fields[LAG], prior, variance, rng)[2], prior.strength + variance
    rotated = score / total + np.sqrt(variance / total) * rng.standard_normal(len(total))
    return state.replace(beta=front.beta_mean + front.beta_sd * (prior.rotation @ rotated))


def update_lag_prior(walker: Walker, aids: Aids) -> float:
    """Metropolis-Hastings steps that leave the likelihood as it is."""
    front, state, rng = walker.model.front, walker.state, walker.rng
    current = regress(state.fields[LAG], front.regression(state), float(state.lag_variance), rng)[1]
    for turn in range(4):
        moved = step_decay(walker, state, LAG, 9) if turn else state
        variance, weight, _ = regress(moved.fields[LAG], front.regression(moved), 0.0, rng)
        if accepts(rng, weight - current):
            state, current = moved.replace(lag_variance=variance), weight
    walker.relabel(draw_beta(walker.model, state, rng))
    return 1
