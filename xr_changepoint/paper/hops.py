"""Other fronts for warm-up to try, and a rough prior by which to compare fronts.

Beside smooth noise a band of places can only change its date as one, which no move does. And a
start that is too late is a trap: places pile up behind it, and none can leave.
"""

from collections.abc import Iterator
from itertools import combinations, islice

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.paper.model import Model, step_curves
from xr_changepoint.paper.moves.effects import Regression
from xr_changepoint.paper.moves.onsets import sweep_held
from xr_changepoint.paper.state import LAG, State, with_entry
from xr_changepoint.paper.walker import HeldNoise, Walker

#: About what the lag prior takes, in log probability, for two neighbours with different dates.
_EDGE = 0.9
#: Fronts that differ at less than this share of the places count as one.
ALIKE = 0.03
#: Bands are runs of this many belts, each of which takes an array as large as the data.
_BELTS, _MOST_VALUES = 16, 1_000_000
_LOOSENING_SWEEPS = 10


def log_prior_of_front(model: Model, onsets: Array) -> float:
    """Of the set that (draw, N) `onsets` range over: their mean log prior plus their entropy.

    The prior is a Potts model. The entropy is that of each place given the nearest other.
    """
    nearest = onsets[:, model.geometry.neighbours[:, min(1, model.n_places - 1)]]
    given = nearest == nearest[:, None]
    chances = (given & (onsets == onsets[:, None])).sum(axis=0) / given.sum(axis=0)
    entropy = -np.log(chances).sum(axis=1).mean()
    return float(np.mean([_log_potts(model, draw) for draw in onsets]) + entropy)


def _log_potts(model: Model, onsets: Array) -> float:
    return -_EDGE * np.count_nonzero(onsets[model.geometry.neighbours] != onsets[:, None]) / 2


def hop(walker: Walker) -> None:
    """Move to another front, better or not."""
    rank = walker.rng.geometric(0.35) - 1
    if walker.rng.random() < 0.25 or walker.model.data.size > _MOST_VALUES:
        loosen(walker, 0.5)
    elif rivals := list(islice(banded_fronts(walker), rank + 1)):
        walker.move_to(rivals[-1])


def white_noise(model: Model, theta: Array) -> Array:
    """The noise parameters `theta`, but nearly white and of the size of the data's steps."""
    steps = np.diff(model.problem.values[:, ~model.missing.all(axis=0)]) ** 2 / 2
    variance = np.nanmean(steps) if np.any(steps > 0) else np.nanvar(model.problem.values)
    return with_entry(theta, slice(2), np.log([variance / 1000, variance]))


def loosen(walker: Walker, share: float, sloped: bool = False) -> None:
    """Put the start back by a `share` of the allowed dates, and let each place choose its own.

    Beside smooth noise no place can move alone, so the noise is taken as white meanwhile.
    """
    model, state = walker.model, walker.state
    earlier = np.flatnonzero(model.front.allowed[: int(state.start) + 1])
    if lead := state.start - earlier[int((1 - share) * (len(earlier) - 1))]:
        fields = with_entry(state.fields, LAG, np.logaddexp(state.fields[LAG], np.log(lead)))
        walker.move_to(state.replace(start=state.start - lead, fields=fields))
    walker.set_noise(white_noise(model, state.noise))
    held = HeldNoise(walker)
    for _ in range(_LOOSENING_SWEEPS):
        sweep_held(held)
        Regression(held, held.state, sloped).settle()
    held.release()
    walker.set_noise(state.noise)


def banded_fronts(walker: Walker) -> Iterator[State]:
    """Distinct fronts in which a band of latitudes has another date, the most probable first."""
    model, state, noise = walker.model, walker.state, walker.covariance
    front, lat, now = model.front, model.geometry.lat, model.front.onsets(state)
    belt = np.digitize(lat, np.quantile(lat, np.arange(1, _BELTS) / _BELTS))
    runs = np.array([np.isin(range(_BELTS), range(*e)) for e in combinations(range(_BELTS + 1), 2)])
    dates = np.unique(np.quantile(now, [0.1, 0.5, 0.9]).astype(int) + np.c_[-1:2])
    (shift, slope), fronts, scores = model.coefficients(state), [], []
    for other in (now + 1, now - 1, *(np.full_like(now, date) for date in dates)):
        other = other.clip(np.argmax(front.allowed), model.n_steps)
        # The line after each onset is held, as refitted sizes would hold it.
        change = step_curves(walker.table, other, shift + slope * (other - now), slope)
        change -= step_curves(walker.table, now, shift, slope)
        parts = [noise.space.to_modes(change * (belt == i)[:, None]) for i in range(_BELTS)]
        weighted = noise.precision * parts
        gains = np.tensordot(weighted, walker.residual)
        gram = np.tensordot(weighted, parts, ((1, 2), (1, 2)))
        fronts += list(np.where(runs[:, belt], other, now))
        scores += list(runs @ gains - np.vecdot(runs @ gram, runs) / 2)
    seen = [now]
    for i in np.argsort(-np.add(scores, [_log_potts(model, onsets) for onsets in fronts])):
        moved = with_onsets(model, state, fronts[i])
        onsets = front.onsets(moved)
        is_new = all(np.mean(onsets != other) >= ALIKE for other in seen)
        if is_new and front.allowed[int(moved.start)] and front.admits(moved):
            seen.append(onsets)
            yield moved


def with_onsets(model: Model, state: State, onsets: Array) -> State:
    """`state` at another front. No place is put before the origin."""
    front = model.front
    start = onsets[front.pinned] if front.pinned >= 0 else min(state.start, onsets.min())
    onsets, moved = np.maximum(onsets, start), state.replace(start=float(start))
    stays = front.onsets(moved) == onsets
    log_lag = np.where(stays, state.fields[LAG], np.log(onsets - start + 0.5))
    return moved.replace(fields=with_entry(state.fields, LAG, log_lag))
