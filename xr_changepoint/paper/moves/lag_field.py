"""Moves of all the log lags at once, and of their prior. They hold the noise."""

import math

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.core.compiled import kernel
from xr_changepoint.paper.model import Model
from xr_changepoint.paper.moves.metropolis import Tuning, accepts, any_scale, metropolis, step_decay
from xr_changepoint.paper.moves.onsets import add_row
from xr_changepoint.paper.state import LAG, State, with_entry
from xr_changepoint.paper.walker import HeldNoise

_DECAY_STEPS, _TAPERS, _STRETCHES = 3, 3, 3


def reflect_lags(held: HeldNoise, tuning: Tuning) -> None:
    """The large scales of the log lags, which a sweep barely moves, and then their prior.

    A slice variable at each place confines its onset to a run of steps (Damien, Wakefield and
    Walker, 1999). The log lags are then a Gaussian in a box, and Hamiltonian Monte Carlo reflects
    off its walls (Pakman and Paninski, 2014).
    """
    model, state, rng, front = held.model, held.state, held.rng, held.model.front
    basis, anomaly = model.basis(state, LAG), front.anomaly(state)
    trend, velocity = front.lags @ state.beta, math.sqrt(state.lag_variance) * basis.draw(rng)
    depth = rng.standard_exponential(model.n_places)
    walls = front.thresholds(state)[_slices(held.onset_scores, front.onsets(state), depth)]
    if front.pinned >= 0:
        walls[1, front.pinned] = np.inf
    before = basis.squares(anomaly) + basis.squares(velocity)
    rows = model.geometry.rows(model.decay(state, LAG), 1)
    finished = _billiards(anomaly, velocity, walls - trend, rows, rng.uniform(0.8, 1.8))
    gain = (before - basis.squares(anomaly) - basis.squares(velocity)) / (2 * state.lag_variance)
    moved = state.replace(fields=with_entry(state.fields, LAG, anomaly + trend))
    if finished and accepts(rng, gain) and front.admits(moved):
        held.state = moved
    update_lag_prior(held, tuning)


@kernel
def _slices(scores: Array, onsets: Array, depth: Array) -> Array:
    """(2, N) the range of onsets at each place in which its score falls by less than `depth`."""
    ranges = np.empty((2, len(onsets)), np.int64)
    for s, onset in enumerate(onsets):
        low, high, level = onset, onset + 1, scores[s, onset] - depth[s]
        while low > 0 and scores[s, low - 1] > level:
            low -= 1
        while high < scores.shape[1] and scores[s, high] > level:
            high += 1
        ranges[0, s], ranges[1, s] = low, high
    return ranges


@kernel
def _billiards(position: Array, velocity: Array, walls: Array, rows: Array, length: float) -> bool:
    """Leapfrog steps in place, with the prior's precision as the mass. False if it gives up."""
    size = len(position)
    n_leaps, reflections, waits = 10 + size // 8, 10 * size + 10_000, np.empty(size)
    for leap in range(n_leaps):
        time = length / n_leaps
        velocity -= (time if leap else time / 2) * position
        while time > 0:
            for s in range(size):
                wall = walls[1, s] if velocity[s] > 0 else walls[0, s]
                waits[s] = (wall - position[s]) / velocity[s]
            hit = int(np.argmin(waits))
            wait = min(waits[hit], time)
            for s in range(size):
                position[s] += wait * velocity[s]
            if (time := time - wait) > 0:
                add_row(velocity, -2 * velocity[hit], rows, hit)
                if (reflections := reflections - 1) < 0:
                    return False
    velocity -= length / n_leaps / 2 * position
    return True


def _variance_posterior(model: Model, state: State) -> tuple[float, float, float]:
    """The variance's inverse-gamma shape and scale, and the log lags' density without it."""
    basis, prior = model.basis(state, LAG), model.priors.lag_variance
    shape = prior.shape + model.n_places / 2
    scale = prior.scale + basis.squares(model.front.anomaly(state)) / 2
    return shape, scale, -shape * math.log(scale) - basis.log_determinant / 2


def _with_variance_drawn(model: Model, state: State, rng: np.random.Generator) -> State:
    shape, scale, _ = _variance_posterior(model, state)
    return state.replace(lag_variance=scale / rng.gamma(shape))


def _beta_regression(model: Model, state: State, variance: float) -> tuple[Array, Array]:
    """Beta's precision given the log lags, and the (beta, N) weights of those in its score."""
    front = model.front
    weights = model.basis(state, LAG).power(front.lags, -1).T / variance
    return weights @ front.lags + np.diag(front.beta_sd**-2), weights


def update_lag_prior(held: HeldNoise, tuning: Tuning) -> None:
    """Steps in the decay with the variance integrated out, and then Gibbs draws of the rest."""
    model, rng, front = held.model, held.rng, held.model.front
    steps = [lambda at: (step_decay(model, at, LAG, rng), 0.0)] * _DECAY_STEPS
    state = metropolis(rng, held.state, lambda at: _variance_posterior(model, at)[2], steps)
    state = _with_variance_drawn(model, state, rng)
    precision, weights = _beta_regression(model, state, state.lag_variance)
    score = weights @ (state.fields[LAG] - front.lags @ front.beta_mean)
    score += np.linalg.cholesky(precision) @ rng.standard_normal(len(score))
    held.state = state.replace(beta=front.beta_mean + np.linalg.solve(precision, score))


def _log_likelihood(held: HeldNoise, state: State) -> float:
    front = held.model.front
    scores = held.onset_scores[np.arange(held.model.n_places), front.onsets(state)]
    return float(scores.sum()) if front.admits(state) else -math.inf


def stretch(held: HeldNoise, tuning: Tuning) -> None:
    """The log lags are scaled together with their prior."""
    front, rng = held.model.front, held.rng
    steps = [lambda at: front.stretched(at, any_scale(rng, 0.03, 1.5))] * _STRETCHES
    held.state = metropolis(rng, held.state, lambda at: _log_likelihood(held, at), steps)


def taper(held: HeldNoise, tuning: Tuning) -> None:
    """The start moves a step, taking the shortest lags along and holding the other arrivals.

    A lag follows ``d(lag)/d(start) = -(1 - exp(-lag / reach))``, so it stays positive. Beta follows
    the log lags by least squares, and the variance is integrated out.
    """
    model, rng, front = held.model, held.rng, held.model.front
    follow = np.linalg.solve(*_beta_regression(model, held.state, 1.0))

    def log_posterior(at: State) -> float:
        prior = front.start_log_prior(at.start) + front.beta_log_prior(at)
        return prior + _log_likelihood(held, at) + _variance_posterior(model, at)[2]

    def propose(at: State) -> tuple[State, float]:
        step, reach = 1 if rng.random() < 0.5 else -1, 0.5 * 4 ** rng.random()
        lag = np.exp(at.fields[LAG].clip(-200, 200)) / reach
        moved = np.logaddexp(0, lag - step / reach + np.log(-np.expm1(-lag)))
        gain = np.log(moved / lag)
        fields = with_entry(at.fields, LAG, at.fields[LAG] + gain)
        state = at.replace(start=at.start + step, fields=fields, beta=at.beta + follow @ gain)
        return state, float(np.sum(lag - step / reach - moved - gain))

    held.state = metropolis(rng, held.state, log_posterior, [propose] * _TAPERS)
    held.state = _with_variance_drawn(model, held.state, rng)
