"""The log lags and beta, with every onset held.

They are then a Gaussian in a box, whose large scales a sweep barely moves. This is Hamiltonian
Monte Carlo that reflects off the walls (Pakman and Paninski, 2014), by leapfrog steps, so that
beta may have any mass.
"""

import math

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.core.compiled import kernel, vector_leaf
from xr_changepoint.paper.model import Model
from xr_changepoint.paper.moves.lag_prior import update_lag_prior
from xr_changepoint.paper.moves.move import Aids
from xr_changepoint.paper.moves.normal import any_scale
from xr_changepoint.paper.moves.rings import add_row
from xr_changepoint.paper.state import LAG, State, with_entry
from xr_changepoint.paper.walker import Walker, accepts

_PATH_LENGTH = 1.2
#: A path with more reflections than this for each place is given up.
_MOST_REFLECTIONS = 5
_STRETCHES = 4


def reflect_lags(walker: Walker, aids: Aids) -> float:
    """One path, and then the lag prior's parameters and the scale, which the path has set free."""
    accepted = _path(walker)
    update_lag_prior(walker, aids)
    for _ in range(_STRETCHES):
        _try(walker, *_stretched(walker.model, walker.state, any_scale(walker.rng, 0.03, 0.6)))
    return accepted


def _stretched(model: Model, state: State, step: float) -> tuple[State, float]:
    """The log lags, beta and their spread times ``exp(step)``, and the log ratio of the priors."""
    front, factor, density = model.front, math.exp(step), model.priors.lag_variance.density_of_log
    moved = state.replace(
        fields=with_entry(state.fields, LAG, factor * state.fields[LAG]),
        beta=factor * state.beta,
        lag_variance=factor**2 * state.lag_variance,
    )
    before, after = (
        density(math.log(at.lag_variance))
        - 0.5 * np.sum(((at.beta - front.beta_mean) / front.beta_sd) ** 2)
        for at in (state, moved)
    )
    return moved, after - before + len(state.beta) * step


def _try(walker: Walker, moved: State, log_ratio: float) -> bool:
    """The Metropolis-Hastings test, for a state that must keep every onset."""
    before, after = (walker.model.front.onsets(at) for at in (walker.state, moved))
    if accepted := np.array_equal(before, after) and accepts(walker.rng, log_ratio):
        walker.relabel(moved)
    return accepted


def _path(walker: Walker) -> bool:
    model, state, rng, front = walker.model, walker.state, walker.rng, walker.model.front
    basis, (anomaly, variance) = model.basis(state, LAG), model.anomaly(state, LAG)
    prior = front.regression(state)
    # Beta in its prior's units, rotated so that the log lags tell of each entry separately.
    trends = prior.rotation.T @ (front.lags * front.beta_sd).T
    slopes = prior.rotation.T @ ((state.beta - front.beta_mean) / front.beta_sd)
    # From beta's variance given the log lags, to much more where the walls leave it free.
    inverse_mass = 1 / (1 + prior.strength / variance / 300 ** rng.random() ** 2)
    velocity = math.sqrt(variance) * basis.draw(rng)
    slope_velocity = np.sqrt(inverse_mass) * rng.standard_normal(len(slopes))

    def energy() -> float:
        of_field = sum(x @ basis.solve(x) for x in (anomaly, velocity)) / variance
        return float(of_field + slopes @ slopes + slope_velocity**2 @ (1 / inverse_mass)) / 2

    before, walls = energy(), front.walls(state.start, front.onsets(state))
    n_leaps = math.ceil(1.2 * _PATH_LENGTH * model.n_places**0.25)
    step, log_lag = _PATH_LENGTH / n_leaps * rng.uniform(0.5, 1.2), state.fields[LAG].copy()
    rows = basis.rows(basis.values)
    left = _MOST_REFLECTIONS * model.n_places
    for leap in range(n_leaps + 1):
        kick = step if 0 < leap < n_leaps else step / 2
        velocity -= kick * anomaly
        slope_velocity -= kick * inverse_mass * slopes
        if leap < n_leaps:
            speed = velocity + slope_velocity @ trends
            left = _drift(
                log_lag, speed, slopes, slope_velocity, *walls, rows, float(variance), trends,
                inverse_mass, step, left,
            )  # fmt: skip
            if left < 0:
                return False
            velocity = speed - slope_velocity @ trends
            anomaly = log_lag - prior.trend - slopes @ trends
    beta = front.beta_mean + front.beta_sd * (prior.rotation @ slopes)
    moved = state.replace(beta=beta, fields=with_entry(state.fields, LAG, log_lag))
    return _try(walker, moved, before - energy())


@vector_leaf
def _add(target: Array, factor: float, values: Array) -> None:
    for s in range(len(target)):
        target[s] += factor * values[s]


@kernel
def _drift(
    log_lag: Array,
    speed: Array,
    slopes: Array,
    slope_velocity: Array,
    low: Array,
    high: Array,
    rows: Array,
    variance: float,
    trends: Array,
    inverse_mass: Array,
    time: float,
    left: int,
) -> int:
    """Move in straight lines for `time`, in place. Returns how many reflections are `left`."""
    size = len(log_lag)
    waits = np.empty(size)
    while left >= 0:
        for s in range(size):
            waits[s] = max((high[s] - log_lag[s]) / speed[s], (low[s] - log_lag[s]) / speed[s])
        hit, wait = -1, time
        for s in range(size):
            if waits[s] < wait:
                hit, wait = s, waits[s]
        _add(log_lag, wait, speed)
        _add(slopes, wait, slope_velocity)
        if hit < 0:
            break
        time, left, total = time - wait, left - 1, variance
        for j in range(len(slopes)):
            total += inverse_mass[j] * trends[j, hit] ** 2
        impulse = -2 * speed[hit] / total
        add_row(speed, impulse * variance, rows, hit)
        for j in range(len(slopes)):
            change = impulse * inverse_mass[j] * trends[j, hit]
            slope_velocity[j] += change
            _add(speed, change, trends[j])
    return left
