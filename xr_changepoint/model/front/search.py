"""A first front without roughness, for a chain to set out from.

Where the noise is very smooth, only a nearly right front gains anything, and a chain that moves one
place at a time does not come upon it. A front that follows its priors' trends exactly has few
unknowns, so an evolution strategy can search them.
"""

import numpy as np
from scipy.special import softmax

from xr_changepoint._types import Array
from xr_changepoint.core.compiled import kernel
from xr_changepoint.model.front import moves
from xr_changepoint.model.front.chain import Target
from xr_changepoint.model.front.moves import FieldDraw, FrontModel, FrontState
from xr_changepoint.model.priors import (
    FIRST_STALLS,
    RIGID_ELITE,
    RIGID_LEAST_SCALE,
    RIGID_MUTATION,
    RIGID_POPULATION,
    RIGID_REACHES,
    RIGID_ROUGHNESS,
    RIGID_ROUNDS,
    RIGID_SCALES,
    RIGID_SIZE_PRECISION,
    RIGID_STEPS,
)


def rigid_front(target: Target, starts: tuple[int, int], rng: np.random.Generator) -> FrontState:
    """The best that is found, with a start from the first to the last of `starts`.

    A front is a row of `numbers`, the coefficients of its lags and then of its sizes, and a row of
    `choices`: its course, its start and its reach.
    """
    model, count, terms = target.model, RIGID_POPULATION, len(target.model.lags.mean)
    (of_first, of_children), elite = RIGID_STEPS, RIGID_ELITE
    numbers = rng.standard_normal((count, terms + len(model.sizes.mean)))
    scales = rng.lognormal(*RIGID_SCALES, (count, 1))
    numbers[:, :terms] = scales * (model.lags.mean + of_first * numbers[:, :terms])
    choices = _choices(target, starts, rng)
    kept = [np.empty(0), numbers[:0], choices[:0]]
    for _ in range(RIGID_ROUNDS):
        score, precision = _products(model, target.score, *_fronts(target, numbers, choices))
        size = score / (precision + RIGID_SIZE_PRECISION)
        numbers[:, terms:] *= size[:, None]
        tried = list(map(np.concatenate, zip(kept, (size * score, numbers, choices), strict=True)))
        best = np.argsort(-tried[0])[:elite]
        _, numbers, choices = kept = [part[best] for part in tried]
        # Children scatter about their parents as the kept fronts do about their mean.
        parents = rng.integers(elite, size=count)
        steps = rng.standard_normal((count, elite)) @ (numbers - numbers.mean(axis=0))
        numbers = numbers[parents] + of_children * steps / np.sqrt(elite)
        mutated = rng.random(choices[parents].shape) < RIGID_MUTATION
        choices = np.where(mutated, _choices(target, starts, rng), choices[parents])
    lags, sizes, stall, start, curve = (part[0] for part in _fronts(target, *kept[1:]))
    of_lags, of_sizes = np.split(kept[1][0], [terms])
    return FrontState.of(_field(lags, of_lags), _field(sizes, of_sizes), start, stall, curve)


def _choices(target: Target, starts: tuple[int, int], rng: np.random.Generator) -> Array:
    """Rare courses are tried more often than the prior has them."""
    odds, count = softmax(target.curves.log_prior / 2), RIGID_POPULATION
    courses = rng.choice(len(odds), count, p=odds)
    start = rng.integers(min(starts), max(starts) + 1, count)
    return np.column_stack([courses, start, rng.integers(len(RIGID_REACHES), size=count)])


def _fronts(target: Target, numbers: Array, choices: Array) -> tuple[Array, ...]:
    """The last five arguments of `_products`."""
    model, (course, start, reach) = target.model, choices.T.copy()
    of_lags, of_sizes = np.split(numbers, [len(model.lags.mean)], axis=1)
    lags, reach = of_lags @ model.lags.trend.T, np.take(RIGID_REACHES, reach)
    stall = np.where(reach < 1, reach * lags.max(axis=1), np.inf).clip(*FIRST_STALLS)
    curves = np.pad(target.curves.courses.T[course], ((0, 0), (target.score.shape[1], 0)))
    return lags, of_sizes @ model.sizes.trend.T, stall, start, curves.astype(np.float32)


def _field(values: Array, coefficients: Array) -> FieldDraw:
    log_scale = np.log(np.abs(values).mean() + RIGID_LEAST_SCALE)
    return FieldDraw(values, coefficients.copy(), log_scale + np.log([1, RIGID_ROUGHNESS]))


@kernel
def _products(
    model: FrontModel,
    score: Array,
    lags: Array,
    sizes: Array,
    stall: Array,
    start: Array,
    curves: Array,
) -> Array:
    """(2, B) the score and the precision of each of B fronts."""
    out, steps = np.empty((2, len(lags))), score.shape[1]
    never = np.full(len(score), steps)
    for one in range(len(lags)):
        arrival = moves.arrivals(lags[one], lags[one] > stall[one], start[one], steps)
        out[0, one], out[1, one] = moves.exchange(
            model, score, curves[one], sizes[one], arrival, never, moves.TRY
        )
    return out
