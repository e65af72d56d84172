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
    RIGID_ELITE,
    RIGID_MUTATION,
    RIGID_POPULATION,
    RIGID_REACHES,
    RIGID_ROUGHNESS,
    RIGID_ROUNDS,
    RIGID_SCALES,
    STALL_MOST,
)


def rigid_front(target: Target, starts: tuple[int, int], rng: np.random.Generator) -> FrontState:
    """The best that is found, with a start from the first to the last of `starts`."""
    model, count, terms = target.model, RIGID_POPULATION, len(target.model.lags.mean)
    curves = np.pad(target.curves.courses.T, ((0, 0), (target.score.shape[1], 0)))

    def choices() -> Array:
        courses = rng.choice(len(curves), count, p=softmax(target.curves.log_prior / 2))
        start = rng.integers(min(starts), max(starts) + 1, count)
        return np.column_stack([courses, start, rng.integers(len(RIGID_REACHES), size=count)])

    def fronts(numbers: Array, chosen: Array) -> tuple[Array, ...]:
        lags, reach = numbers[:, :terms] @ model.lags.trend.T, np.take(RIGID_REACHES, chosen[:, 2])
        stall = np.clip(reach * lags.max(axis=1), 0.1, 0.9 * STALL_MOST)
        stall[reach == 1] = 0.9 * STALL_MOST
        sizes = numbers[:, terms:] @ model.sizes.trend.T
        return lags, sizes, stall, chosen[:, 1].copy(), curves[chosen[:, 0]].astype(np.float32)

    shocks = rng.standard_normal((count, terms + len(model.sizes.mean)))
    scales = rng.lognormal(*RIGID_SCALES, (count, 1))
    numbers = np.hstack([scales * (model.lags.mean + 0.6 * shocks[:, :terms]), shocks[:, terms:]])
    chosen, elite = choices(), (np.empty(0), numbers[:0], np.empty((0, 3), int))
    for _ in range(RIGID_ROUNDS):
        score, precision = _products(model, target.score, *fronts(numbers, chosen))
        numbers[:, terms:] *= (size := score / (precision + 0.1))[:, None]
        both = [
            np.concatenate(two) for two in zip(elite, (size * score, numbers, chosen), strict=True)
        ]
        gains, numbers, chosen = (part[np.argsort(-both[0])[:RIGID_ELITE]] for part in both)
        elite, parents = (gains, numbers, chosen), rng.integers(RIGID_ELITE, size=count)
        steps = rng.standard_normal((count, RIGID_ELITE)) @ (numbers - numbers.mean(axis=0))
        numbers = numbers[parents] + 0.7 * steps / np.sqrt(RIGID_ELITE)
        chosen = np.where(rng.random((count, 3)) < RIGID_MUTATION, choices(), chosen[parents])
    lags, sizes, stall, start, curve = (part[0] for part in fronts(*elite[1:]))
    fields = [
        FieldDraw(
            value, part.copy(), np.log(np.abs(value).mean() + 0.1) + np.log([1, RIGID_ROUGHNESS])
        )
        for value, part in zip((lags, sizes), np.split(elite[1][0], [terms]), strict=True)
    ]
    return FrontState.of(*fields, start, stall, curve)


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
