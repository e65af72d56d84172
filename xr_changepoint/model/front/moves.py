"""Moves of the lags and sizes. Each leaves the posterior invariant, given the curve and the noise.

A place arrives ``LAG_OFFSET * expm1(x)`` steps after the start, rounded down and no sooner than the
start, where x is its log lag. It is never reached if that is after the record, or if the front has
stalled, which is likely where x passes the level `stall`.
"""

from typing import NamedTuple, cast

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.core.compiled import kernel
from xr_changepoint.model.front.fields import FieldPrior
from xr_changepoint.model.front.likelihood import (
    add_effect,
    add_effects,
    difference,
    dot,
    place_score,
)
from xr_changepoint.model.front.neighbours import Neighbours
from xr_changepoint.model.front.noise import LocalNoise
from xr_changepoint.model.priors import LAG_OFFSET, LAG_TRIES, STALL_MOST, STALL_WIDTH

#: Whether a change is made. Python's own booleans would have numba compile a kernel for each.
KEEP, TRY = cast(tuple[bool, bool], (np.True_, np.False_))
#: The moves of the whole front.
STRETCH, ROUGHEN, REDRAW, SHIFT, RESTART, WARP, TILT = range(7)
#: Sweeps take these sets of them in turn.
_SCHEDULE = ((STRETCH, SHIFT, WARP, WARP, TILT), (ROUGHEN, REDRAW, RESTART, WARP, TILT))


class FieldDraw(NamedTuple):
    """A draw under a `FieldPrior`."""

    value: Array
    coefficients: Array
    #: The logs of the scale and the spread.
    logs: Array


class FrontModel(NamedTuple):
    noise: LocalNoise
    neighbours: Neighbours
    lags: FieldPrior
    sizes: FieldPrior
    #: (T,) the log prior of each step as the start.
    start: Array


class FrontState(NamedTuple):
    lags: FieldDraw
    sizes: FieldDraw
    #: (N,) whether the front stalled before each place, and the arrival; T for never.
    stalled: Array
    arrival: Array
    #: One value each.
    start: Array
    stall: Array
    #: (2 T,) and (N, T), as in `likelihood`.
    curve: Array
    score: Array
    #: (N, T + 1) the precision of a size at each arrival; negative until it is needed.
    precision: Array

    @classmethod
    def of(
        cls, lags: FieldDraw, sizes: FieldDraw, start: int, stall: float, curve: Array
    ) -> "FrontState":
        """Not yet attached to a target."""
        stalled, count, steps = lags.value > stall, len(lags.value), len(curve) // 2
        arrival = arrivals(lags.value, stalled, start, steps)
        empty = np.zeros((count, steps), np.float32), np.zeros((count, steps + 1))
        singles = np.array([start]), np.array([stall])
        return cls(lags, sizes, stalled, arrival, *singles, curve.astype(np.float32), *empty)


@kernel
def _arrival(log_lag: float, start: int, steps: int) -> int:
    return min(start + int(min(max(LAG_OFFSET * (np.exp(log_lag) - 1), 0.0), steps)), steps)


@kernel
def arrivals(log_lags: Array, stalled: Array, start: int, steps: int) -> Array:
    out = np.empty(len(log_lags), np.int64)
    for place in range(len(out)):
        out[place] = steps if stalled[place] else _arrival(log_lags[place], start, steps)
    return out


@kernel
def _stalls(log_lag: float, stall: float) -> float:
    """A sigmoid with heavy tails, so that the data can always overrule it."""
    beyond = (log_lag - stall) / STALL_WIDTH
    return 0.5 + 0.4999999 * beyond / np.sqrt(1 + beyond * beyond)


@kernel
def _log_stalled(log_lags: Array, stalled: Array, stall: float) -> float:
    total, product = 0.0, 1.0
    for place in range(len(log_lags)):
        chance = _stalls(log_lags[place], stall)
        product *= chance if stalled[place] else 1 - chance
        if product < 1e-250:
            total, product = total + np.log(product), 1.0
    return total + np.log(product)


@kernel
def _process(prior: FieldPrior, field: FieldDraw) -> Array:
    """The field less its trend."""
    out = field.value.copy()
    for place in range(len(out)):
        for term in range(len(field.coefficients)):
            out[place] -= prior.trend[place, term] * field.coefficients[term]
    return out


@kernel
def _innovations(neighbours: Neighbours, values: Array) -> Array:
    out = np.zeros(len(values))
    for k in range(len(values)):
        for column in range(neighbours.root.shape[1]):
            out[k] += neighbours.root[k, column] * values[neighbours.parents[k, column]]
    return out


@kernel
def _log_prior(prior: FieldPrior, coefficients: Array, scale: float, spread: float) -> float:
    """Of the coefficients over the scale, and of the logs of the scale and the spread."""
    total = ((scale - prior.scales[0, 0]) / prior.scales[0, 1]) ** 2
    total += ((spread - scale - prior.scales[1, 0]) / prior.scales[1, 1]) ** 2
    for term in range(len(coefficients)):
        total += (coefficients[term] * np.exp(-scale) - prior.mean[term]) ** 2
    return -total / 2


@kernel
def _squares(values: Array) -> float:
    total = 0.0
    for value in values:
        total += value * value
    return total


@kernel
def _conditional(neighbours: Neighbours, innovations: Array, place: int) -> tuple[float, float]:
    """How far a place's mean given all others lies from its value, and its unit precision."""
    along, precision = 0.0, 0.0
    for entry in range(neighbours.first[place], neighbours.first[place + 1]):
        weight = neighbours.root[neighbours.child[entry], neighbours.column[entry]]
        along += weight * innovations[neighbours.child[entry]]
        precision += weight * weight
    return -along / precision, precision


@kernel
def _set(neighbours: Neighbours, values: Array, innovations: Array, place: int, to: float) -> None:
    for entry in range(neighbours.first[place], neighbours.first[place + 1]):
        weight = neighbours.root[neighbours.child[entry], neighbours.column[entry]]
        innovations[neighbours.child[entry]] += weight * (to - values[place])
    values[place] = to


@kernel
def move_places(model: FrontModel, state: FrontState, rng: np.random.Generator) -> float:
    """Each place's lag with its size integrated out, and then its size.

    The lag is drawn among the present one and fresh ones from its prior given the other places:
    conditional importance sampling. Gives how far, in all, the places' posteriors diverge from
    those priors: the part of the log likelihood that is owed to fitting each place.
    """
    noise, neighbours, score, curve = model.noise, model.neighbours, state.score, state.curve
    lags, sizes, steps, start = state.lags.value, state.sizes.value, score.shape[1], state.start[0]
    of_lags = _innovations(neighbours, _process(model.lags, state.lags))
    of_sizes = _innovations(neighbours, _process(model.sizes, state.sizes))
    lag_spread, size_spread = np.exp(state.lags.logs[1]), np.exp(state.sizes.logs[1])
    change, gradient = np.zeros(steps + 1, np.float32), np.zeros(steps + 1, np.float32)
    gain, mean, known = np.zeros(steps + 1), np.zeros(steps + 1), np.full(steps + 1, -1)
    tries, tried, odds = (
        np.empty(LAG_TRIES),
        np.empty(LAG_TRIES, np.int64),
        np.empty(2 * LAG_TRIES),
    )
    precisions, divergence = state.precision, 0.0
    for place in range(len(lags)):
        present = noise.present[place]
        if state.arrival[place] < steps:
            difference(curve, present, 0.0, steps, sizes[place], state.arrival[place], change)
            add_effect(noise, neighbours, score, place, change, KEEP)
        place_score(noise, neighbours, score, place, gradient)
        for t in range(steps):
            gradient[t + 1] *= present[t]
        towards, prior = _conditional(neighbours, of_sizes, place)
        expected, prior = sizes[place] + towards, prior / size_spread**2
        towards, precision = _conditional(neighbours, of_lags, place)
        centre, spread, best = lags[place] + towards, lag_spread / np.sqrt(precision), 0.0
        for attempt in range(LAG_TRIES):
            tries[attempt] = centre + spread * rng.standard_normal() if attempt else lags[place]
            at = tried[attempt] = _arrival(tries[attempt], start, steps)
            if known[at] != place:
                if precisions[place, at] < 0:
                    difference(curve, present, 1.0, at, 0.0, steps, change)
                    found = add_effect(noise, neighbours, score, place, change, TRY)
                    precisions[place, at] = found[1]
                total = prior + precisions[place, at]
                mean[at] = (prior * expected + dot(gradient[1:], curve[steps - at :])) / total
                gain[at] = (total * mean[at] ** 2 - prior * expected**2 - np.log(total / prior)) / 2
                known[at], best = place, max(best, gain[at])
        total, never = 0.0, np.exp(-best)
        for attempt in range(LAG_TRIES):
            stalls = _stalls(tries[attempt], state.stall[0])
            odds[2 * attempt] = total + (1 - stalls) * np.exp(gain[tried[attempt]] - best)
            total = odds[2 * attempt + 1] = odds[2 * attempt] + stalls * never
        pick, threshold = 0, total * rng.random()
        divergence -= best + np.log(total / LAG_TRIES)
        while odds[pick] < threshold:
            pick += 1
        state.stalled[place] = pick % 2
        at = state.arrival[place] = steps if pick % 2 else tried[pick // 2]
        centre, total = (
            (mean[at], prior + precisions[place, at]) if at < steps else (expected, prior)
        )
        _set(neighbours, lags, of_lags, place, tries[pick // 2])
        _set(neighbours, sizes, of_sizes, place, centre + rng.standard_normal() / np.sqrt(total))
        if at < steps:
            difference(curve, present, sizes[place], at, 0.0, steps, change)
            along, precision = add_effect(noise, neighbours, score, place, change, KEEP)
            divergence += along - precision / 2
    return divergence


@kernel
def move_prior(
    prior: FieldPrior, field: FieldDraw, neighbours: Neighbours, rng: np.random.Generator
) -> None:
    """A field's coefficients, scale and spread, with its values held."""
    coefficients, logs, left = field.coefficients, field.logs, _innovations(neighbours, field.value)
    scale, variance, count = np.exp(logs[0]), np.exp(2 * logs[1]), len(left)
    for term in range(len(coefficients)):
        along, precision = prior.mean[term] / scale, 1 / scale**2
        for k in range(count):
            along += prior.innovations[k, term] * left[k] / variance
            precision += prior.innovations[k, term] ** 2 / variance
        coefficients[term] = along / precision + rng.standard_normal() / np.sqrt(precision)
        for k in range(count):
            left[k] -= prior.innovations[k, term] * coefficients[term]
    squares, best = _squares(left), -np.inf
    for attempt in range(9):
        scale = logs[0] + (0.5 * rng.standard_normal() if attempt % 2 else 0.0)
        spread = logs[1] + (2 * rng.standard_normal() / np.sqrt(count + 1) if attempt else 0.0)
        density = _log_prior(prior, coefficients, scale, spread) - len(coefficients) * scale
        density -= count * spread + squares * np.exp(-2 * spread) / 2
        if np.log(rng.random()) < density - best:
            logs[0], logs[1], best = scale, spread, density


@kernel
def move_stall(state: FrontState, rng: np.random.Generator) -> None:
    """Under a uniform prior, by Metropolis steps of several lengths."""
    now = _log_stalled(state.lags.value, state.stalled, state.stall[0])
    for length in (0.03, 0.3, 3.0):
        stall = state.stall[0] + length * rng.standard_normal()
        density = _log_stalled(state.lags.value, state.stalled, stall)
        if 0 < stall < STALL_MOST and np.log(rng.random()) < density - now:
            state.stall[0], now = stall, density


@kernel
def move_front(model: FrontModel, state: FrontState, kind: int, rng: np.random.Generator) -> None:
    """A Metropolis step of all the lags at once, of a random length."""
    prior, field, neighbours, steps = model.lags, state.lags, model.neighbours, len(model.start)
    lags, coefficients, process = (
        field.value.copy(),
        field.coefficients.copy(),
        _process(prior, field),
    )
    scale, spread, start, ratio = field.logs[0], field.logs[1], state.start[0], 0.0
    step = rng.standard_normal() * np.exp(-4 * rng.random())
    if kind == STRETCH:
        scale, spread = scale + 2 * step, spread + 2 * step
        lags *= np.exp(2 * step)
        coefficients *= np.exp(2 * step)
    elif kind == ROUGHEN:
        spread += step
        lags += np.expm1(step) * process
    elif kind == REDRAW:
        # Preconditioned Crank-Nicolson: a turn towards a fresh draw of the process.
        fresh = np.zeros(len(lags))
        for k in neighbours.order:
            left = rng.standard_normal()
            for column in range(1, neighbours.root.shape[1]):
                left -= neighbours.root[k, column] * fresh[neighbours.parents[k, column]]
            fresh[k] = left / neighbours.root[k, 0]
        for k in range(len(lags)):
            lags[k] += (np.cos(step) - 1) * process[k] + np.sin(step) * np.exp(spread) * fresh[k]
    elif kind == TILT:
        term = int(rng.random() * len(coefficients))
        coefficients[term] += step * np.exp(scale)
        for k in range(len(lags)):
            lags[k] += step * np.exp(scale) * prior.trend[k, term]
    elif kind == WARP:
        ratio = _warp(lags, rng)
    else:
        start = state.start[0] + (1 if step > 0 else -1) * (1 + int(6 * abs(step)))
        if not 0 <= start < steps:
            return
        ratio = model.start[start] - model.start[state.start[0]]
    if kind == RESTART:
        # The lags make up for the new start, so that only the earliest places move.
        for k in range(len(lags)):
            grown = np.exp(lags[k]) - (start - state.start[0]) / LAG_OFFSET
            if grown <= 0:
                return
            ratio += lags[k] - np.log(grown)
            lags[k] = np.log(grown)
    if kind in (RESTART, WARP):
        moved = _process(prior, FieldDraw(lags, coefficients, field.logs))
        before, after = _innovations(neighbours, process), _innovations(neighbours, moved)
        ratio += (_squares(before) - _squares(after)) * np.exp(-2 * spread) / 2
    ratio += _log_prior(prior, coefficients, scale, spread)
    ratio -= _log_prior(prior, field.coefficients, field.logs[0], field.logs[1])
    ratio += _log_stalled(lags, state.stalled, state.stall[0])
    ratio -= _log_stalled(field.value, state.stalled, state.stall[0])
    arrival, sizes = arrivals(lags, state.stalled, start, steps), state.sizes.value
    along, precision = exchange(model, state.score, state.curve, sizes, arrival, state.arrival, TRY)
    if np.log(rng.random()) < ratio + along - precision / 2:
        exchange(model, state.score, state.curve, sizes, arrival, state.arrival, KEEP)
        for k in range(len(lags)):
            field.value[k], state.arrival[k] = lags[k], arrival[k]
        for term in range(len(coefficients)):
            field.coefficients[term] = coefficients[term]
        field.logs[0], field.logs[1], state.start[0] = scale, spread, start


@kernel
def _warp(log_lags: Array, rng: np.random.Generator) -> float:
    """Move the line between two neighbouring dates, in place; gives the log of the Jacobian.

    The lags within a step of it are stretched on one side and squeezed on the other, so a band of
    places changes its date as one.
    """
    line, total = np.floor(np.exp(3.5 * rng.random())), 0.0
    old, new = line, line + 1.8 * (rng.random() - 0.5)
    if rng.random() < 0.5:
        old, new = new, old
    for place in range(len(log_lags)):
        lag = LAG_OFFSET * (np.exp(log_lags[place]) - 1)
        if abs(lag - line) < 1:
            end = line - 1 if lag < old else line + 1
            slope = (new - end) / (old - end)
            moved = np.log1p((end + slope * (lag - end)) / LAG_OFFSET)
            total += np.log(slope) + log_lags[place] - moved
            log_lags[place] = moved
    return total


@kernel
def exchange(
    model: FrontModel, score: Array, curve: Array, sizes: Array, new: Array, old: Array, keep: bool
) -> tuple[float, float]:
    """`add_effects` of going from the `old` arrivals to the `new`."""
    changes = np.empty((len(new) + 1, score.shape[1] + 1), np.float32)
    changed = np.empty(len(new), np.bool_)
    for place in range(len(new)):
        size, changed[place] = sizes[place], new[place] != old[place]
        if changed[place]:
            present = model.noise.present[place]
            difference(curve, present, size, new[place], size, old[place], changes[place])
    return add_effects(model.noise, model.neighbours.parents, score, changes, changed, keep)


@kernel
def move_sizes(model: FrontModel, state: FrontState, rng: np.random.Generator) -> None:
    """Draw one term of the sizes' trend, with all the sizes following.

    Beside smooth noise a size is known far better than their mean, which single moves hardly shift.
    """
    field, count = state.sizes, len(state.score)
    term, scale = int(rng.random() * len(field.coefficients)), np.exp(field.logs[0])
    sizes, never = model.sizes.trend[:, term].copy(), np.full(count, state.score.shape[1])
    along, precision = exchange(model, state.score, state.curve, sizes, state.arrival, never, TRY)
    along += (model.sizes.mean[term] - field.coefficients[term] / scale) / scale
    precision += 1 / scale**2
    step = along / precision + rng.standard_normal() / np.sqrt(precision)
    field.coefficients[term] += step
    for place in range(count):
        sizes[place] *= step
        field.value[place] += sizes[place]
    exchange(model, state.score, state.curve, sizes, state.arrival, never, KEEP)


@kernel
def sweeps(
    model: FrontModel, state: FrontState, count: int, held: bool, rng: np.random.Generator
) -> float:
    """Every move `count` times, but those of the lags' prior if it is `held`.

    Gives the mean of what `move_places` does.
    """
    divergence = 0.0
    for turn in range(count):
        divergence += move_places(model, state, rng) / count
        move_sizes(model, state, rng)
        move_prior(model.sizes, state.sizes, model.neighbours, rng)
        if held:
            continue
        move_prior(model.lags, state.lags, model.neighbours, rng)
        move_stall(state, rng)
        for kind in _SCHEDULE[turn % 2]:
            move_front(model, state, kind, rng)
    return divergence
