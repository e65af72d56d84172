"""The likelihood of a front, kept up to date as one place after another changes.

Each equation's level, trend and bend are integrated out, which touches all its steps. That part is
kept as three sums, so that a change costs only the steps from its arrival on.

Whatever runs along time is followed by `LANES` zeros.
"""

from typing import NamedTuple

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.core.compiled import leaf, summing, summing_leaf
from xr_changepoint.model.front.noise import LocalNoise

#: Loops along time take a multiple of this many steps, so that none is left over from vectors.
LANES = 32
#: Steps are unchanged by this mask. It shows the compiler that they are never negative, without
#: which it would not use vectors.
_SMALL = 2**20 - 1


class Tally(NamedTuple):
    """The gradient of the log likelihood in an equation's mean m is ``score + absorbed @ Z``."""

    #: (N, T) the data's score less w m, and (N, 3) Z m.
    score: Array
    absorbed: Array
    #: Behind T zeros, so that an offset starts it at any arrival.
    curve: Array
    #: (1 + T,) room for one place's effect behind a zero, or for the gradient in it.
    series: Array

    @classmethod
    def of(cls, score: Array, curve: Array) -> "Tally":
        """Without any effect."""
        absorbed, series = (np.zeros(n, np.float32) for n in ((len(score), 3), score.shape[1] + 1))
        stored = np.concatenate([0 * curve, curve, np.zeros(LANES)], dtype=np.float32)
        return cls(score.copy(), absorbed, stored, series)


class Change(NamedTuple):
    """A proposed one: (N, T) in m, (N, 3) in Z m, and (N,) the step at which it begins."""

    mean: Array
    absorbed: Array
    since: Array

    @classmethod
    def room(cls, tally: Tally) -> "Change":
        return cls(
            np.zeros_like(tally.score), tally.absorbed.copy(), np.zeros(len(tally.score), int)
        )


class Table(NamedTuple):
    """Of a unit size at each place and arrival, for one curve."""

    #: (T + 1, N), which is negative until it is needed.
    precision: Array
    #: (T + 1, entries, 3) Z m in each of the place's equations.
    absorbed: Array

    @classmethod
    def room(cls, noise: LocalNoise) -> "Table":
        precision = np.full((noise.steps + 1, len(noise.weight)), -1, np.float32)
        return cls(precision, np.empty((noise.steps + 1, len(noise.child), 3), np.float32))


@leaf
def _whole(count: int) -> int:
    """Rounded up to a multiple of `LANES`."""
    return (count + LANES - 1) & -LANES & _SMALL


@leaf
def _span(first: int, steps: int) -> range:
    """From the `first` step to the last, or a little further."""
    return range(first & _SMALL, (first & _SMALL) + _whole(steps - first))


@summing_leaf
def _effect(
    series: Array, curve: Array, present: Array, steps: int, size: float, new: int, old: int
) -> None:
    """Of one arrival less that of another, where there are data."""
    first = new if new < old else old
    series[first], of_new, of_old = 0, (steps - new) & _SMALL, (steps - old) & _SMALL
    for t in _span(first, steps):
        series[t + 1] = np.float32(size) * present[t] * (curve[of_new + t] - curve[of_old + t])


@summing
def propose(
    noise: LocalNoise, tally: Tally, change: Change, sizes: Array, new: Array, old: Array
) -> tuple[float, float]:
    """The score and the precision of going from the `old` arrivals to the `new`.

    That would add the score less half the precision to the log likelihood.
    """
    first, child, column, coefficients, weight, slow, present, steps, power = noise
    (score, absorbed, curve, series), (mean, sums, since), zero = tally, change, np.float32(0)
    for k in range(len(since)):
        for t in _span(since[k], steps):
            mean[k, t] = 0
        since[k] = steps
    for place in range(len(new)):
        if new[place] != old[place]:
            at = new[place] if new[place] < old[place] else old[place]
            _effect(series, curve, present[place], steps, sizes[place], new[place], old[place])
            for link in range(first[place], first[place + 1]):
                k = child[link]
                now, before = coefficients[k, column[link], 0], coefficients[k, column[link], 1]
                since[k] = at if at < since[k] else since[k]
                for t in _span(at, steps):
                    mean[k, t] += now * series[t + 1] + before * series[t]
    along, precision = 0.0, 0.0
    for k in range(len(since)):
        linear, square, z0, z1, z2 = zero, zero, zero, zero, zero
        for t in _span(since[k], steps):
            moved = mean[k, t]
            linear += score[k, t] * moved
            square += weight[k, t] * moved * moved
            z0 += slow[k, 0, t] * moved
            z1 += slow[k, 1, t] * moved
            z2 += slow[k, 2, t] * moved
        sums[k, 0], sums[k, 1], sums[k, 2] = z0, z1, z2
        along += linear + absorbed[k, 0] * z0 + absorbed[k, 1] * z1 + absorbed[k, 2] * z2
        precision += np.float64(abs(square - z0 * z0 - z1 * z1 - z2 * z2))
    return power * along, power * precision


@summing
def accept(weight: Array, steps: int, tally: Tally, change: Change, times: float) -> None:
    """Make the change that was last proposed, so many `times`."""
    for k in range(len(weight)):
        for t in _span(change.since[k], steps):
            tally.score[k, t] -= np.float32(times) * weight[k, t] * change.mean[k, t]
        for term in range(3):
            tally.absorbed[k, term] += times * change.absorbed[k, term]


@summing_leaf
def tabulate(noise: LocalNoise, tally: Tally, table: Table, place: int, at: int) -> None:
    first, child, column, coefficients, weight, slow, present, steps, power = noise
    (_, _, curve, series), sums, precision, zero = tally, table.absorbed, 0.0, np.float32(0)
    _effect(series, curve, present[place], steps, 1.0, at, steps)
    for link in range(first[place], first[place + 1]):
        k = child[link]
        now, before = coefficients[k, column[link], 0], coefficients[k, column[link], 1]
        square, z0, z1, z2 = zero, zero, zero, zero
        for t in _span(at, steps):
            moved = now * series[t + 1] + before * series[t]
            square += weight[k, t] * moved * moved
            z0 += slow[k, 0, t] * moved
            z1 += slow[k, 1, t] * moved
            z2 += slow[k, 2, t] * moved
        sums[at, link, 0], sums[at, link, 1], sums[at, link, 2] = z0, z1, z2
        precision += np.float64(abs(square - z0 * z0 - z1 * z1 - z2 * z2))
    table.precision[at, place] = power * precision


@summing_leaf
def add_effect(
    noise: LocalNoise, tally: Tally, table: Table, place: int, at: int, size: float
) -> None:
    """At one place, from an arrival that is tabulated."""
    first, child, column, coefficients, weight, _, present, steps, _ = noise
    score, absorbed, curve, series = tally
    _effect(series, curve, present[place], steps, size, at, steps)
    for link in range(first[place], first[place + 1]):
        k = child[link]
        now, before = coefficients[k, column[link], 0], coefficients[k, column[link], 1]
        for t in _span(at, steps):
            score[k, t] -= weight[k, t] * (now * series[t + 1] + before * series[t])
        for term in range(3):
            absorbed[k, term] += np.float32(size) * table.absorbed[at, link, term]


@summing_leaf
def find_gradient(noise: LocalNoise, tally: Tally, place: int, since: int) -> None:
    """In one place's effect, but for the slow part."""
    first, child, column, coefficients, _, _, _, steps, _ = noise
    score, _, _, series = tally
    for t in range(len(series)):
        series[t] = 0
    for link in range(first[place], first[place + 1]):
        k = child[link]
        now, before = coefficients[k, column[link], 0], coefficients[k, column[link], 1]
        for t in _span(since, steps):
            series[t] += now * score[k, t] + before * score[k, t + 1]


@summing_leaf
def size_score(noise: LocalNoise, tally: Tally, table: Table, place: int, at: int) -> float:
    """Of the size at an arrival that is tabulated, after `find_gradient`."""
    linear, slow, offset = np.float32(0), np.float32(0), (noise.steps - at) & _SMALL
    for t in _span(at, noise.steps):
        linear += tally.series[t] * noise.present[place, t] * tally.curve[offset + t]
    for link in range(noise.first[place], noise.first[place + 1]):
        for term in range(3):
            slow += tally.absorbed[noise.child[link], term] * table.absorbed[at, link, term]
    return noise.power * np.float64(linear + slow)


def curve_products(
    noise: LocalNoise, parents: Array, score: Array, sizes: Array, arrival: Array
) -> tuple[Array, Array]:
    """The score and the precision of the curve's value at each age."""
    (count, width), steps = score.shape, noise.steps
    shapes = width, (steps + 1, width), (count, 3, width), (steps + 2, width), steps + 2
    along, diagonals, slow, rows, levels = (np.zeros(shape, np.float32) for shape in shapes)
    gaps, shifts = noise.present @ np.ones(width, np.float32) < steps, np.empty(steps + 3, np.int64)
    room = shifts, rows, levels
    _by_age(noise, parents, gaps, score, sizes, arrival, room, (along, diagonals, slow))
    ages, slow = np.arange(steps), slow.reshape(-1, width)[:, :steps]
    gram = diagonals[np.abs(ages - ages[:, None]), np.minimum(ages, ages[:, None])]
    return noise.power * along[:steps].astype(float), noise.power * (gram - slow.T @ slow).astype(
        float
    )


@summing
def _by_age(
    noise: LocalNoise,
    parents: Array,
    gaps: Array,
    score: Array,
    sizes: Array,
    arrival: Array,
    room: tuple[Array, Array, Array],
    sums: tuple[Array, Array, Array],
) -> None:
    """Sum X'score, the `diagonals` of X'WX, and ZX, for the curve's design X.

    In one equation X has a diagonal for each of a few `shifts`. By age, each is its level from the
    places without `gaps` plus its row from the others.
    """
    (shifts, rows, levels), (along, diagonals, slow), steps = room, sums, noise.steps
    for k in range(len(score)):
        found = 0
        for term in range(2 * parents.shape[1]):
            place, lag = parents[k, term // 2], term % 2
            at, row = arrival[place] & _SMALL, 0
            shifts[found] = at + lag
            while shifts[row] != at + lag:
                row += 1
            found += row == found
            factor = np.float32(noise.coefficients[k, term // 2, lag] * sizes[place])
            if gaps[place]:
                for age in range(_whole(steps - at - lag)):
                    rows[row, age] += factor * noise.present[place, at + age]
            else:
                levels[row] += factor
        for row in range(found):
            shift, level = shifts[row] & _SMALL, levels[row]
            ages = range(_whole(steps - shift))
            for age in ages:
                along[age] += (level + rows[row, age]) * score[k, shift + age]
            for term in range(slow.shape[1]):
                for age in ages:
                    design = level + rows[row, age]
                    slow[k, term, age] += design * noise.slow[k, term, shift + age]
            for other in range(found):
                if shifts[other] <= shift:
                    apart, second = (shift - shifts[other]) & _SMALL, levels[other]
                    for age in ages:
                        product = (level + rows[row, age]) * (second + rows[other, apart + age])
                        diagonals[apart, age] += product * noise.weight[k, shift + age]
        for row in range(found):
            levels[row] = 0
            for age in range(_whole(steps - shifts[row])):
                rows[row, age] = 0
