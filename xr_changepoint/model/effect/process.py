"""One event's effect, as a Gaussian process in space and time about any front."""

from dataclasses import dataclass, replace

import numpy as np

from xr_changepoint._levels import FOUND
from xr_changepoint._types import Array
from xr_changepoint.core import Event, Evidence
from xr_changepoint.core.curves import Curves
from xr_changepoint.model.effect.delay import Front, fit_front
from xr_changepoint.model.effect.drawing import Draws, draw_effect
from xr_changepoint.model.effect.learning import Learner
from xr_changepoint.model.effect.time import TimePrior
from xr_changepoint.model.effect.time_basis import TimeBasis
from xr_changepoint.model.evidence.search import thinned
from xr_changepoint.model.noise.context import NoiseContext

#: Steps from the search's best start that the effect tries as its own.
_OFFSETS = np.array([-24, -16, -12, -8, -6, -4, -3, -2, -1, 0, 1, 2, 3])
#: A change that is found within these years of the event's date may have begun at that date.
_LATE_YEARS = 4
_MOST_ROUNDS, _GROWTH = 5, 1.2


@dataclass(frozen=True, eq=False)
class Process:
    """One event's effect."""

    curves: Curves
    draws: Draws
    #: What is known of a front, if there is an origin; it is in the curves if it was found.
    front: Front | None


def fit_process(
    values: Array,
    shifts: list[Array],
    noise: NoiseContext,
    event: Event,
    evidence: Evidence,
    n_draws: int,
    rng: np.random.Generator,
) -> Process:
    """`values` have no gaps, and `shifts` are draws of their error."""
    panel, horizon = noise.panel, int(np.flatnonzero(noise.seen)[-1]) + 1
    starts = _starts(event, evidence, panel.steps_per_year, horizon)
    basis = TimeBasis.after(starts[0], starts[-1], panel.n_steps, panel.steps_per_year)
    time = TimePrior(basis, starts, event, max(horizon, starts[-1] + 1), panel.steps_per_year)
    learner, front = Learner(values, noise, time, evidence, event.origin_place), None
    for turn in range(_MOST_ROUNDS):
        before = learner.mean
        learner.resolve()
        learner.learn(seek_patches=True)
        # A huge effect is first mistaken for noise in part, and takes more rounds to come out.
        grown = np.linalg.norm(learner.mean) > _GROWTH * np.linalg.norm(before)
        if turn and not (grown and evidence.found):
            break
    n_draws = -(-n_draws // 64) * 64
    if evidence.found:
        front = fit_front(learner, event, n_draws, rng)
    moves = front is not None and front.probability > FOUND
    if front is not None and moves:
        learner.take_out(front.patterns @ front.weights.mean(axis=0, dtype=float))
    if evidence.found:
        learner.learn(seek_patches=False)
    draws = draw_effect(learner, shifts, n_draws, rng)
    patterns, weights = learner.modes.patterns, draws.weights
    if front is not None and moves:
        patterns, weights = (
            np.hstack([patterns, front.patterns]),
            np.hstack([weights, front.weights]),
        )
    curves = Curves(patterns, weights, basis.knots, panel.n_steps, basis.columns)
    return Process(curves, replace(draws, weights=weights), front)


def _starts(event: Event, evidence: Evidence, year: float, horizon: int) -> Array:
    prior, step, best = event.start_prior, event.step, evidence.likeliest_start
    dated = step is not None and prior[step] > 0
    if dated and not evidence.found:
        # What is then asked is what the data allow at the event's own date.
        return np.array([step])
    # An early start costs little, since the curve can stay near zero; a late one cuts it.
    likely = np.flatnonzero(evidence.start > 0.05 * evidence.start.max())
    near = np.union1d(best + _OFFSETS, thinned(likely[np.abs(likely - best) <= year], 6))
    if dated and step is not None and 0 < best - step <= _LATE_YEARS * max(year, 3):
        near = np.union1d(near, [step])
    near = near[(near >= 0) & (near < max(horizon, best + 1))]
    return near[prior[near] > 0]
