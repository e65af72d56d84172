"""The log lags, with every onset held.

They are then a Gaussian in a box, whose large scales a sweep barely moves. This is Hamiltonian
Monte Carlo that reflects off the walls (Pakman and Paninski, 2014), by leapfrog steps.
"""

import math

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.core.compiled import kernel
from xr_changepoint.paper.geometry import add_row
from xr_changepoint.paper.moves.lag_prior import update_lag_prior
from xr_changepoint.paper.moves.normal import any_scale
from xr_changepoint.paper.moves.tuning import Tuning
from xr_changepoint.paper.state import LAG, State, with_entry
from xr_changepoint.paper.walker import Walker, accepts

_PATH_LENGTH = 1.2
#: A path with more reflections than this for each place is given up.
_MOST_REFLECTIONS = 5
_STRETCHES = 3


def reflect_lags(walker: Walker, tuning: Tuning) -> float:
    """One path, and then the lag prior's parameters and the scale, which the path has set free."""
    accepted = _path(walker)
    update_lag_prior(walker, tuning)
    for _ in range(_STRETCHES):
        _try(walker, *walker.model.front.stretched(walker.state, any_scale(walker.rng, 0.03, 0.6)))
    return accepted


def _try(walker: Walker, moved: State, log_ratio: float) -> bool:
    """The Metropolis-Hastings test, for a state that must keep every onset."""
    before, after = (walker.model.front.onsets(at) for at in (walker.state, moved))
    if accepted := np.array_equal(before, after) and accepts(walker.rng, log_ratio):
        walker.relabel(moved)
    return accepted


def _path(walker: Walker) -> bool:
    model, state, rng, front = walker.model, walker.state, walker.rng, walker.model.front
    basis, anomaly, onsets = model.basis(state, LAG), front.anomaly(state), front.onsets(state)
    with np.errstate(divide="ignore"):
        low, high = np.log([onsets - state.start, onsets + 1 - state.start])
    high[onsets == model.n_steps] = np.inf
    if front.pinned >= 0:
        high[front.pinned] = np.inf
    trend, velocity = front.lags @ state.beta, math.sqrt(state.lag_variance) * basis.draw(rng)

    def log_density() -> float:
        return sum(basis.log_density(x, state.lag_variance) for x in (anomaly, velocity))

    before, left = log_density(), _MOST_REFLECTIONS * model.n_places
    n_leaps = math.ceil(1.2 * _PATH_LENGTH * model.n_places**0.25)
    step = _PATH_LENGTH / n_leaps * rng.uniform(0.5, 1.2)
    rows = model.geometry.rows(model.decay(state, LAG), 1)
    for _ in range(n_leaps):
        velocity -= step / 2 * anomaly
        left = _drift(anomaly, velocity, low - trend, high - trend, rows, step, left)
        velocity -= step / 2 * anomaly
    moved = state.replace(fields=with_entry(state.fields, LAG, anomaly + trend))
    return left >= 0 and _try(walker, moved, log_density() - before)


@kernel
def _drift(
    position: Array, velocity: Array, low: Array, high: Array, rows: Array, time: float, left: int
) -> int:
    """Move in straight lines for `time`, in place. Returns how many reflections are `left`."""
    waits = np.empty(len(position))
    while left >= 0:
        for s in range(len(waits)):
            waits[s] = ((high[s] if velocity[s] > 0 else low[s]) - position[s]) / velocity[s]
        hit = int(np.argmin(waits))
        wait = min(waits[hit], time)
        for s in range(len(waits)):
            position[s] += wait * velocity[s]
        if waits[hit] >= time:
            break
        time, left = time - wait, left - 1
        add_row(velocity, -2 * velocity[hit], rows, hit)
    return left
