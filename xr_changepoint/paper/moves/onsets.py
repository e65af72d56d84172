"""A sweep over the lags, given the log likelihood of each place's onsets.

With the smooth noise held, a place costs a few exponentials instead of a pass over all modes.
"""

import math

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.core.compiled import kernel
from xr_changepoint.paper.held_noise import HeldNoise
from xr_changepoint.paper.lags import arrive
from xr_changepoint.paper.moves.move import Aids
from xr_changepoint.paper.moves.rings import RingView, field_prior, gather, scatter, shift
from xr_changepoint.paper.state import LAG

_SWEEPS = 2
#: Of the first slice, in standard deviations of a log lag given all others.
_WIDTH = 7.0
_MOST_SHRINKS = 60


def sweep_onsets(held: HeldNoise, aids: Aids) -> float:
    """Redraw every log lag by slice sampling."""
    model, state, front = held.model, held.state, held.model.front
    fields = state.fields.copy()
    _sweep(
        field_prior(model, state, LAG), model.geometry.hartley, fields[LAG], front.arrival(state),
        held.onset_scores, float(state.start), front.allowed, model.record.observed, front.pinned,
        held.rng,
    )  # fmt: skip
    held.state = state.replace(fields=fields)
    return 1


@kernel
def _sweep(
    prior: RingView,
    hartley: Array,
    log_lag: Array,
    arrival: Array,
    scores: Array,
    start: float,
    allowed: Array,
    observed: Array,
    pinned: int,
    rng: np.random.Generator,
) -> None:
    n_lon, n_ring, _ = prior.couplings.shape
    n_steps, change = len(allowed) - 1, np.empty(1)
    census = np.zeros(n_steps + 1, np.int64)
    for s in range(len(arrival)):
        census[int(arrival[s])] += observed[s]
    for turn in range(_SWEEPS * n_ring):
        ring = turn % n_ring
        gather(prior, ring, hartley)
        sd = 1 / math.sqrt(prior.coupling[0, 0])
        for column in range(n_lon):
            s = column * n_ring + ring
            now, onset = prior.gradient[column, 0] * sd, int(arrival[s])
            census[onset] -= observed[s]
            others = int(start)
            while others < n_steps and census[others] == 0:
                others += 1
            level = scores[s, onset] - 0.5 * now * now - rng.standard_exponential()
            low = -_WIDTH * rng.random()
            high, change[0] = low + _WIDTH, 0.0
            for _ in range(_MOST_SHRINKS):
                step = low + (high - low) * rng.random()
                moved = int(arrive(start, log_lag[s] + sd * step, s == pinned, n_steps))
                admitted = allowed[min(moved, others) if observed[s] else others]
                if admitted and scores[s, moved] - 0.5 * (now + step) ** 2 > level:
                    onset, change[0] = moved, sd * step
                    break
                low, high = (step, high) if step < 0 else (low, step)
            census[onset] += observed[s]
            arrival[s] = onset
            log_lag[s] += change[0]
            shift(prior, column, change)
        scatter(prior, ring, hartley)
