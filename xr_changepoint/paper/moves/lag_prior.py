"""Beta and the lag field's variance and decay, with the log lags held or tapered."""

import math

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.paper.held_noise import HeldNoise
from xr_changepoint.paper.model import Model
from xr_changepoint.paper.moves.size_priors import step_decay
from xr_changepoint.paper.moves.tuning import Tuning
from xr_changepoint.paper.state import LAG, State, with_entry
from xr_changepoint.paper.walker import Walker, accepts

_DECAY_STEPS, _TAPER_STEPS = 3, 4


def _variance_posterior(model: Model, state: State) -> tuple[float, float, float]:
    """The variance's inverse-gamma shape and scale, and the log evidence for the decay."""
    basis, prior = model.basis(state, LAG), model.priors.lag_variance
    modes = basis.to_modes(model.front.anomaly(state))
    shape, scale = prior.shape + len(modes) / 2, prior.scale + modes @ (modes / basis.values) / 2
    return shape, scale, -shape * math.log(scale) - basis.log_determinant / 2


def draw_beta(model: Model, state: State, rng: np.random.Generator) -> State:
    """`state` with beta from its conditional."""
    front, basis = model.front, model.basis(state, LAG)
    centred = state.fields[LAG] - front.lags @ front.beta_mean
    modes = basis.to_modes(np.column_stack([centred, front.lags * front.beta_sd]))
    gram = modes.T / (state.lag_variance * basis.values) @ modes
    precision = gram[1:, 1:] + np.eye(len(state.beta))
    score = gram[0, 1:] + np.linalg.cholesky(precision) @ rng.standard_normal(len(state.beta))
    return state.replace(beta=front.beta_mean + front.beta_sd * np.linalg.solve(precision, score))


def update_lag_prior(walker: Walker, tuning: Tuning) -> float:
    """Steps in the decay with the variance integrated out, and then Gibbs draws of the rest."""
    model, state, rng = walker.model, walker.state, walker.rng
    current = _variance_posterior(model, state)
    for _ in range(_DECAY_STEPS):
        moved = step_decay(walker, state, LAG, 9)
        if accepts(rng, (found := _variance_posterior(model, moved))[2] - current[2]):
            state, current = moved, found
    state = state.replace(lag_variance=current[1] / rng.gamma(current[0]))
    walker.relabel(draw_beta(model, state, rng))
    return 1


def taper(held: HeldNoise, tuning: Tuning) -> float:
    """The start moves a step, taking the shortest lags along and holding the other arrivals.

    Beta follows the log lags by least squares, and the variance is integrated out.
    """
    model, state, rng, front = held.model, held.state, held.rng, held.model.front
    basis, places = model.basis(state, LAG), np.arange(model.n_places)
    weighted = np.reshape([basis.power(lags, -1) for lags in front.lags.T], front.lags.T.shape)
    follow = np.linalg.solve(weighted @ front.lags + np.diag(front.beta_sd**-2), weighted)

    def log_posterior(at: State) -> float:
        prior = front.start_log_prior(at.start) + front.beta_log_prior(at)
        if prior == -math.inf or not front.admits(at):
            return -math.inf
        fit = held.onset_scores[places, front.onsets(at)].sum()
        return prior + fit + _variance_posterior(model, at)[2]

    current = log_posterior(state)
    for step in rng.choice([-1, 1], _TAPER_STEPS):
        stretch, log_jacobian = _flow(state.fields[LAG], step, 0.3 * 10 ** rng.random())
        fields = with_entry(state.fields, LAG, state.fields[LAG] + stretch)
        beta = state.beta + follow @ stretch
        moved = state.replace(start=state.start + step, fields=fields, beta=beta)
        if accepts(rng, (value := log_posterior(moved)) - current + log_jacobian):
            state, current = moved, value
    shape, scale, _ = _variance_posterior(model, state)
    before, held.state = held.state, state.replace(lag_variance=scale / rng.gamma(shape))
    return state.start != before.start


def _flow(log_lag: Array, step: int, reach: float) -> tuple[Array, float]:
    """What the log lags gain as the start moves by `step`, and the log Jacobian.

    A lag follows ``d(lag)/d(start) = -(1 - exp(-lag / reach))``, so it stays positive.
    """
    lag = np.exp(log_lag.clip(-200, 200)) / reach
    moved = np.logaddexp(0, lag - step / reach + np.log(-np.expm1(-lag)))
    stretch = np.log(moved / lag)
    return stretch, float(np.sum(lag - step / reach - moved - stretch))
