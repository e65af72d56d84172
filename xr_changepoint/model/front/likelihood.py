"""The likelihood of a front, kept up to date as one place after another changes.

A chain keeps the `score`: the gradient of the log likelihood in each equation's mean. Curves are
stored behind as many zeros as they have steps, so that a slice starts one at any arrival.
"""

from typing import Any

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.core.compiled import kernel, summing
from xr_changepoint.model.front.neighbours import Neighbours
from xr_changepoint.model.front.noise import LocalNoise


@summing
def _enter(
    noise: LocalNoise, score: Array, k: int, change: Array, now: Any, before: Any, keep: bool
) -> tuple[float, float]:
    """What `add_effect` gives in equation `k`, whose coefficients on the `change` are these."""
    weight, slow, steps, zero = noise.weight, noise.slow, score.shape[1], np.float32(0)
    linear, square, z0, z1, z2 = zero, zero, zero, zero, zero
    for t in range(steps):
        moved = now * change[t + 1] + before * change[t]
        linear += score[k, t] * moved
        square += weight[k, t] * moved * moved
        z0 += slow[k, 0, t] * moved
        z1 += slow[k, 1, t] * moved
        z2 += slow[k, 2, t] * moved
    if keep:
        for t in range(steps):
            absorbed = slow[k, 0, t] * z0 + slow[k, 1, t] * z1 + slow[k, 2, t] * z2
            score[k, t] += absorbed - weight[k, t] * (now * change[t + 1] + before * change[t])
    return float(linear), float(max(square - z0 * z0 - z1 * z1 - z2 * z2, zero))


@summing
def add_effect(
    noise: LocalNoise, neighbours: Neighbours, score: Array, place: int, change: Array, keep: bool
) -> tuple[float, float]:
    """The score and the precision of a `change` to one place's effect, which is made if `keep`.

    The change has a leading zero. It adds the score less half the precision to the log likelihood.
    """
    along, precision = 0.0, 0.0
    for entry in range(neighbours.first[place], neighbours.first[place + 1]):
        k, column = neighbours.child[entry], neighbours.column[entry]
        now, before = noise.coefficients[k, column, 0], noise.coefficients[k, column, 1]
        linear, square = _enter(noise, score, k, change, now, before, keep)
        along, precision = along + linear, precision + square
    return along, precision


@summing
def add_effects(
    noise: LocalNoise, parents: Array, score: Array, changes: Array, changed: Array, keep: bool
) -> tuple[float, float]:
    """The same for a row of `changes` at each place that has `changed`. The last row is scratch."""
    along, precision, moved, one = 0.0, 0.0, changes[-1], np.float32(1)
    for k in range(len(score)):
        touched = False
        for column in range(parents.shape[1]):
            if changed[parents[k, column]]:
                if not touched:
                    moved[:], touched = 0, True
                now, before = noise.coefficients[k, column, 0], noise.coefficients[k, column, 1]
                change = changes[parents[k, column]]
                for t in range(score.shape[1]):
                    moved[t + 1] += now * change[t + 1] + before * change[t]
        if touched:
            linear, square = _enter(noise, score, k, moved, one, one - one, keep)
            along, precision = along + linear, precision + square
    return along, precision


@summing
def place_score(
    noise: LocalNoise, neighbours: Neighbours, score: Array, place: int, out: Array
) -> None:
    """The gradient in one place's effect at each step."""
    out[:] = 0
    for entry in range(neighbours.first[place], neighbours.first[place + 1]):
        k, column = neighbours.child[entry], neighbours.column[entry]
        now, before = noise.coefficients[k, column, 0], noise.coefficients[k, column, 1]
        for t in range(score.shape[1]):
            out[t + 1] += now * score[k, t]
        for t in range(score.shape[1]):
            out[t] += before * score[k, t]


@summing
def dot(first: Array, second: Array) -> float:
    total = np.float32(0)
    for t in range(len(first)):
        total += first[t] * second[t]
    return float(total)


@summing
def difference(
    curve: Array, present: Array, size: float, arrival: int, was: float, had: int, out: Array
) -> None:
    """The effect of one size and arrival less that of another, where there are data."""
    steps = len(present)
    new, old = curve[steps - arrival :], curve[steps - had :]
    out[0] = 0
    for t in range(steps):
        out[t + 1] = present[t] * (np.float32(size) * new[t] - np.float32(was) * old[t])


@kernel
def curve_products(
    noise: LocalNoise, neighbours: Neighbours, score: Array, size: Array, arrival: Array
) -> tuple[Array, Array, Array]:
    """For the curve's value at each age: its score, and X'WX and ZX for its design X."""
    count, steps = score.shape
    along, slow = np.zeros(steps), np.zeros((count, 3, steps), np.float32)
    # By diagonals, which are contiguous in time.
    diagonals, width = np.zeros((steps + 1, steps)), 2 * neighbours.parents.shape[1]
    shifts, rows = np.empty(width, np.int64), np.empty((width, steps), np.float32)
    for k in range(count):
        found = 0
        for entry in range(width):
            place, lag = neighbours.parents[k, entry // 2], entry % 2
            shift, factor = arrival[place] + lag, noise.coefficients[k, entry // 2, lag]
            row = 0
            while row < found and shifts[row] != shift:
                row += 1
            if row == found:
                shifts[row], rows[row], found = shift, 0, found + 1
            factor, present = np.float32(factor * size[place]), noise.present[place]
            target = rows[row, lag:]
            for t in range(steps - lag):
                target[t] += factor * present[t]
        for row in range(found):
            shift = shifts[row]
            design, weight, gradient = rows[row, shift:], noise.weight[k, shift:], score[k, shift:]
            for age in range(steps - shift):
                along[age] += design[age] * gradient[age]
            for column in range(3):
                source = noise.slow[k, column, shift:]
                for age in range(steps - shift):
                    slow[k, column, age] += design[age] * source[age]
            for other in range(found):
                if shifts[other] <= shift:
                    second, diagonal = rows[other, shift:], diagonals[shift - shifts[other]]
                    for age in range(steps - shift):
                        diagonal[age] += design[age] * weight[age] * second[age]
    gram = np.empty((steps, steps))
    for age in range(steps):
        for later in range(age, steps):
            gram[age, later] = gram[later, age] = diagonals[later - age, age]
    return along, gram, slow
