"""A first front without roughness, for a chain to set out from.

Where the noise is very smooth, only a nearly right front gains anything, and a chain that moves one
place at a time does not come upon it. A front that follows its priors' trends exactly has few
unknowns, so an evolution strategy can search them.
"""

import numpy as np
from scipy.special import softmax

from xr_changepoint._types import Array
from xr_changepoint.model.front.chain import FrontState, Target
from xr_changepoint.model.front.moves import Dates, FieldDraw, arrivals
from xr_changepoint.model.priors import (
    FIRST_STALLS,
    RIGID_ELITE,
    RIGID_LEAST_SCALE,
    RIGID_MUTATION,
    RIGID_PLACES,
    RIGID_POPULATION,
    RIGID_REACHES,
    RIGID_ROUGHNESS,
    RIGID_ROUNDS,
    RIGID_SCALES,
    RIGID_SIZE_PRECISION,
    RIGID_STEPS,
)


def rigid_front(
    target: Target, starts: tuple[int, int], late: float, rng: np.random.Generator
) -> FrontState:
    """The best that is found, with a start from the first to the last of `starts`.

    It reaches at least the share `late` of the places after the first: a change at once is so easy
    to find that it crowds out better fronts.

    A front is a row of `numbers`, the coefficients of its lags and then of its sizes, and a row of
    `choices`: its course, its start and its reach.
    """
    count = int(np.clip(RIGID_PLACES // len(target.score), *RIGID_POPULATION))
    terms = len(target.lags.mean)
    (of_first, of_children), elite = RIGID_STEPS, RIGID_ELITE
    numbers = rng.standard_normal((count, terms + len(target.sizes.mean)))
    scales = rng.lognormal(*RIGID_SCALES, (count, 1))
    numbers[:, :terms] = scales * (target.lags.mean + of_first * numbers[:, :terms])
    choices = _choices(target, starts, count, rng)
    kept = [np.empty(0), numbers[:0], choices[:0]]
    for _ in range(RIGID_ROUNDS):
        lags, sizes, stall, start, curves = _fronts(target, numbers, choices)
        arrival = arrivals(lags, lags > stall[:, None], start[:, None], target.noise.steps)
        score, precision = target.products(zip(curves, sizes, arrival, strict=True))
        size = score / (precision + RIGID_SIZE_PRECISION)
        numbers[:, terms:] *= size[:, None]
        travels = np.mean(arrival > arrival.min(axis=1, keepdims=True), axis=1) >= late
        found = size * score * travels, numbers, choices
        tried = list(map(np.concatenate, zip(kept, found, strict=True)))
        best = np.argsort(-tried[0])[:elite]
        _, numbers, choices = kept = [part[best] for part in tried]
        # Children scatter about their parents as the kept fronts do about their mean.
        parents = rng.integers(elite, size=count)
        steps = rng.standard_normal((count, elite)) @ (numbers - numbers.mean(axis=0))
        numbers = numbers[parents] + of_children * steps / np.sqrt(elite)
        mutated = rng.random(choices[parents].shape) < RIGID_MUTATION
        choices = np.where(mutated, _choices(target, starts, count, rng), choices[parents])
    lags, sizes, stall, start, curve = (part[0] for part in _fronts(target, *kept[1:]))
    of_lags, of_sizes = np.split(kept[1][0], [terms])
    dates = Dates.of(lags, start, stall, len(curve))
    return FrontState(_field(lags, of_lags), _field(sizes, of_sizes), dates, curve)


def _choices(
    target: Target, starts: tuple[int, int], count: int, rng: np.random.Generator
) -> Array:
    """Rare courses are tried more often than the prior has them."""
    odds = softmax(target.curves.log_prior / 2)
    courses = rng.choice(len(odds), count, p=odds)
    start = rng.integers(min(starts), max(starts) + 1, count)
    return np.column_stack([courses, start, rng.integers(len(RIGID_REACHES), size=count)])


def _fronts(target: Target, numbers: Array, choices: Array) -> tuple[Array, ...]:
    """Their lags, sizes, stalls, starts and curves."""
    course, start, reach = choices.T
    of_lags, of_sizes = np.split(numbers, [len(target.lags.mean)], axis=1)
    lags, reach = of_lags @ target.lags.trend, np.take(RIGID_REACHES, reach)
    stall = np.where(reach < 1, reach * lags.max(axis=1), np.inf).clip(*FIRST_STALLS)
    return lags, of_sizes @ target.sizes.trend, stall, start, target.curves.courses.T[course]


def _field(values: Array, coefficients: Array) -> FieldDraw:
    log_scale = np.log(np.abs(values).mean() + RIGID_LEAST_SCALE)
    return FieldDraw(values, coefficients.copy(), log_scale + np.log([1, RIGID_ROUGHNESS]))
