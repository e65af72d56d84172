"""Moves of the lags and sizes. Each leaves the posterior invariant, given the curve and the noise.

A place arrives ``LAG_OFFSET * expm1(x)`` steps after the start, rounded down and no sooner than the
start, where x is its log lag. It is never reached if that is after the record, or if the front has
stalled, which is likely where x passes the level `stall`.

The kernels allocate nothing and draw nothing, which makes them far quicker to compile: they are
handed their `room`, and as `chance` their standard normal and uniform numbers.
"""

import math
from typing import NamedTuple

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.core.compiled import leaf, lean
from xr_changepoint.model.front.fields import FieldPrior
from xr_changepoint.model.front.likelihood import (
    Change,
    Table,
    Tally,
    accept,
    add_effect,
    find_gradient,
    propose,
    size_score,
    tabulate,
)
from xr_changepoint.model.front.noise import LocalNoise
from xr_changepoint.model.priors import LAG_OFFSET, LAG_TRIES, STALL_WIDTH

#: The moves of the whole front.
STRETCH, ROUGHEN, REDRAW, SHIFT, RESTART, WARP, TILT = range(7)
#: Sweeps take these sets of them in turn.
SCHEDULE = np.array([[STRETCH, SHIFT, WARP, WARP, TILT], [ROUGHEN, REDRAW, RESTART, WARP, TILT]])
#: The Metropolis steps of a field's scale and spread, of which the first only finds the density.
PRIOR_STEPS = 9


class FieldDraw(NamedTuple):
    """A draw under a `FieldPrior`."""

    value: Array
    coefficients: Array
    #: The logs of the scale and the spread.
    logs: Array

    @property
    def spread(self) -> float:
        return float(np.exp(self.logs[1]))


class Dates(NamedTuple):
    #: (N,) whether the front stalled before each place, and the arrival; T for never.
    stalled: Array
    arrival: Array
    start: int
    stall: float

    @classmethod
    def of(cls, log_lags: Array, start: int, stall: float, steps: int) -> "Dates":
        """Of a front that stalls sharply."""
        stalled = log_lags > stall
        return cls(stalled, arrivals(log_lags, stalled, start, steps), int(start), float(stall))


def arrivals(log_lags: Array, stalled: Array, start: Array | int, steps: int) -> Array:
    """`_arrival` of many."""
    lags = LAG_OFFSET * np.expm1(log_lags.clip(0, np.log1p(steps)))
    return np.where(stalled, steps, np.minimum(start + lags.astype(np.int64), steps))


@leaf
def _arrival(log_lag: float, start: int, steps: int) -> int:
    lag = LAG_OFFSET * (np.exp(log_lag) - 1) if log_lag > 0 else 0.0
    return start + math.trunc(lag) if lag < steps - start else steps


@leaf
def _stalls(log_lag: float, stall: float) -> float:
    """A sigmoid with heavy tails, so that the data can always overrule it."""
    beyond = (log_lag - stall) / STALL_WIDTH
    return 0.5 + 0.4999999 * beyond / np.sqrt(1 + beyond * beyond)


@lean
def log_stalled(log_lags: Array, stalled: Array, stall: float) -> float:
    total, product = 0.0, 1.0
    for place in range(len(log_lags)):
        chance = _stalls(log_lags[place], stall)
        product *= chance if stalled[place] else 1 - chance
        if product < 1e-250:
            total, product = total + np.log(product), 1.0
    return total + np.log(product)


@lean
def innovations(prior: FieldPrior, field: FieldDraw, out: Array) -> float:
    """Of the field less its trend; gives the sum of their squares."""
    squares = 0.0
    for k in range(len(out)):
        total = 0.0
        for column in range(prior.root.shape[1]):
            total += prior.root[k, column] * field.value[prior.parents[k, column]]
        for term in range(len(field.coefficients)):
            total -= field.coefficients[term] * prior.innovations[term, k]
        out[k], squares = total, squares + total * total
    return squares


@leaf
def _log_prior(prior: FieldPrior, field: FieldDraw) -> float:
    """Of the coefficients over the scale, and of the logs of the scale and the spread."""
    ((usual, width), (share, scatter)), scale = prior.scales, field.logs[0]
    total = ((scale - usual) / width) ** 2 + ((field.logs[1] - scale - share) / scatter) ** 2
    for term in range(len(prior.mean)):
        total += (field.coefficients[term] * np.exp(-scale) - prior.mean[term]) ** 2
    return -total / 2


@lean
def move_places(
    noise: LocalNoise,
    tally: Tally,
    table: Table,
    dates: Dates,
    fields: tuple[Array, Array, float, float],
    process: tuple[Array, Array],
    chance: tuple[Array, Array],
    room: tuple[Array, Array],
) -> float:
    """Each place's lag with its size integrated out, and then its size.

    The lag is drawn among the present one and fresh ones from its prior given the other places:
    conditional importance sampling. Gives how far, in all, the places' posteriors diverge from
    those priors: the part of the log likelihood that is owed to fitting each place.

    The `process` is the neighbours' root, and the (2, N) innovations of the lags and the sizes.
    """
    (lags, sizes, lag_spread, size_spread), (root, left) = fields, process
    (stalled, arrival, start, stall), (normal, uniform) = dates, chance
    steps, divergence = noise.steps, 0.0
    tries, odds, score, gain = room[0][0], room[0][1], room[0][2], room[0][3]
    tried, distinct, seen = room[1][0], room[1][1], room[1][2]
    for place in range(len(lags)):
        links = range(noise.first[place], noise.first[place + 1])
        of_lag, of_size, unit = 0.0, 0.0, 0.0
        for link in links:
            k = noise.child[link]
            weight = root[k, noise.column[link]]
            of_lag, of_size = of_lag + weight * left[0, k], of_size + weight * left[1, k]
            unit += weight * weight
        centre, spread = lags[place] - of_lag / unit, lag_spread / np.sqrt(unit)
        count, earliest = 0, steps
        for attempt in range(LAG_TRIES):
            tries[attempt] = centre + spread * normal[place, attempt] if attempt else lags[place]
            at = tried[attempt] = distinct[count] = _arrival(tries[attempt], start, steps)
            count += seen[at] != place + 1
            seen[at], earliest = place + 1, at if at < earliest else earliest
        # The place's effect is taken out, unless only its size can change.
        held = sizes[place] * (count == 1 and not stalled[place])
        for date in range(count):
            if table.precision[distinct[date], place] < 0:
                tabulate(noise, tally, table, place, distinct[date])
        if arrival[place] < steps and not held:
            add_effect(noise, tally, table, place, arrival[place], -sizes[place])
        find_gradient(noise, tally, place, earliest)
        expected, prior, best = sizes[place] - of_size / unit, unit / size_spread**2, 0.0
        for date in range(count):
            at = distinct[date]
            precision = table.precision[at, place]
            score[at] = size_score(noise, tally, table, place, at) + held * precision
            squares = (prior * expected + score[at]) ** 2 / (prior + precision)
            gain[at] = (squares - prior * expected**2 - np.log(1 + precision / prior)) / 2
            best = gain[at] if gain[at] > best else best
        # From here on the gains are likelihood ratios to the best.
        for date in range(count):
            gain[distinct[date]] = np.exp(gain[distinct[date]] - best)
        total, never = 0.0, np.exp(-best)
        for attempt in range(LAG_TRIES):
            stalls = _stalls(tries[attempt], stall)
            total = odds[attempt] = total + stalls * never + (1 - stalls) * gain[tried[attempt]]
        pick, threshold = 0, total * uniform[place]
        while odds[pick] < threshold:
            pick += 1
        stalled[place] = odds[pick] - threshold < _stalls(tries[pick], stall) * never
        at = arrival[place] = steps if stalled[place] else tried[pick]
        along = score[at] if at < steps else 0.0
        precision = table.precision[at, place] if at < steps else 0.0
        size = (prior * expected + along) / (prior + precision)
        size += normal[place, 0] / np.sqrt(prior + precision)
        for link in links:
            k = noise.child[link]
            weight = root[k, noise.column[link]]
            left[0, k] += weight * (tries[pick] - lags[place])
            left[1, k] += weight * (size - sizes[place])
        lags[place], sizes[place] = tries[pick], size
        add_effect(noise, tally, table, place, tried[pick], size * (at < steps) - held)
        divergence += size * (along - size * precision / 2) - best - np.log(total / LAG_TRIES)
    return divergence


@lean
def move_prior(
    prior: FieldPrior, field: FieldDraw, left: Array, squares: float, normal: Array, uniform: Array
) -> None:
    """A field's coefficients, scale and spread, with its values and their `innovations` given."""
    coefficients, logs, count = field.coefficients, field.logs, len(left)
    scale, variance = np.exp(logs[0]), np.exp(2 * logs[1])
    best = -np.inf
    for term in range(len(coefficients)):
        along, length = 0.0, 0.0
        for k in range(count):
            along += prior.innovations[term, k] * left[k]
            length += prior.innovations[term, k] * prior.innovations[term, k]
        score = along / variance + (prior.mean[term] - coefficients[term] / scale) / scale
        precision = length / variance + 1 / scale**2
        step = score / precision + normal[2, term] / np.sqrt(precision)
        coefficients[term] += step
        squares += step * (step * length - 2 * along)
    for attempt in range(PRIOR_STEPS):
        scale, spread = logs[0], logs[1]
        logs[0] += 0.5 * normal[0, attempt] * (attempt % 2)
        logs[1] += 2 * normal[1, attempt] / np.sqrt(count + 1) * (attempt > 0)
        density = _log_prior(prior, field) - len(coefficients) * logs[0]
        density -= count * logs[1] + squares * np.exp(-2 * logs[1]) / 2
        if np.log(uniform[attempt]) < density - best:
            best = density
        else:
            logs[0], logs[1] = scale, spread


@lean
def colour(prior: FieldPrior, order: Array, values: Array) -> None:
    """Turn innovations into the process that has them, in place."""
    for k in order:
        for column in range(1, prior.root.shape[1]):
            values[k] -= prior.root[k, column] * values[prior.parents[k, column]]
        values[k] /= prior.root[k, 0]


@lean
def move_front(
    noise: LocalNoise,
    tally: Tally,
    change: Change,
    dates: Dates,
    fields: tuple[FieldDraw, Array],
    priors: tuple[FieldPrior, Array],
    chance: tuple[Array, Array, Array, Array],
    room: tuple[FieldDraw, Array, Array],
) -> int:
    """Metropolis steps of all the lags at once, of random lengths; gives the start.

    `chance` has each step's kind, a normal and three uniform numbers, and for the one `REDRAW` that
    there may be, a fresh unit process.
    """
    (stalled, arrival, start, stall), (old, sizes), (prior, starts) = dates, fields, priors
    (kinds, normal, uniform, fresh), (new, moved, left), steps = chance, room, noise.steps
    density = _log_prior(prior, old) + log_stalled(old.value, stalled, stall) + starts[start]
    for turn in range(len(kinds)):
        kind, step = kinds[turn], normal[turn] * np.exp(-4 * uniform[turn, 0])
        # Factors on the trend, on the process and on the fresh one.
        stretch, kept, drawn, later, ratio = 1.0, 1.0, 0.0, start, 0.0
        new.logs[0], new.logs[1] = old.logs[0], old.logs[1]
        if kind == STRETCH:
            stretch = kept = np.exp(2 * step)
            new.logs[0], new.logs[1] = old.logs[0] + 2 * step, old.logs[1] + 2 * step
        elif kind == ROUGHEN:
            kept, new.logs[1] = np.exp(step), old.logs[1] + step
        elif kind == REDRAW:
            # Preconditioned Crank-Nicolson: a turn towards a fresh draw of the process.
            kept, drawn = np.cos(step), np.sin(step) * np.exp(old.logs[1])
        elif kind in (SHIFT, RESTART):
            later += math.trunc(6 * step + (1 if step > 0 else -1))
        for k in range(len(moved)):
            new.value[k] = kept * old.value[k] + drawn * fresh[k]
        for term in range(len(prior.mean)):
            new.coefficients[term] = stretch * old.coefficients[term]
            if kind == TILT and term == math.trunc(uniform[turn, 1] * len(prior.mean)):
                new.coefficients[term] += step * np.exp(old.logs[0])
            extra = new.coefficients[term] - kept * old.coefficients[term]
            for k in range(len(moved) if extra else 0):
                new.value[k] += extra * prior.trend[term, k]
        if kind == WARP:
            ratio = _warp(new.value, uniform[turn, 0], uniform[turn, 1], step > 0)
        elif kind == RESTART:
            ratio = _shorten(new.value, later - start)
        if not (0 <= later < steps and ratio > -np.inf):
            continue
        if kind in (WARP, RESTART):
            squares = innovations(prior, old, left) - innovations(prior, new, left)
            ratio += squares * np.exp(-2 * old.logs[1]) / 2
        proposed = _log_prior(prior, new) + log_stalled(new.value, stalled, stall) + starts[later]
        for k in range(len(moved)):
            moved[k] = steps if stalled[k] else _arrival(new.value[k], later, steps)
        along, precision = propose(noise, tally, change, sizes, moved, arrival)
        if np.log(uniform[turn, 2]) < ratio + proposed - density + along - precision / 2:
            accept(noise.weight, steps, tally, change, 1.0)
            for k in range(len(moved)):
                old.value[k], arrival[k] = new.value[k], moved[k]
            for term in range(len(prior.mean)):
                old.coefficients[term] = new.coefficients[term]
            old.logs[0], old.logs[1], start, density = new.logs[0], new.logs[1], later, proposed
    return start


@leaf
def _shorten(log_lags: Array, steps: int) -> float:
    """Make up for a start so many `steps` later, in place; gives the log of the Jacobian.

    Only the earliest places then move.
    """
    total = 0.0
    for place in range(len(log_lags)):
        grown = np.exp(log_lags[place]) - steps / LAG_OFFSET
        if grown <= 0:
            return -np.inf
        total += log_lags[place] - np.log(grown)
        log_lags[place] = np.log(grown)
    return total


@leaf
def _warp(log_lags: Array, where: float, far: float, back: bool) -> float:
    """Move the line between two neighbouring dates, in place; gives the log of the Jacobian.

    The lags within a step of it are stretched on one side and squeezed on the other, so a band of
    places changes its date as one.
    """
    line, total = np.floor(np.exp(3.5 * where)), 0.0
    old, new = line, line + 1.8 * (far - 0.5)
    if back:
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
