"""The start moves, taking the shortest lags along and holding the arrivals of the rest.

A lag follows the flow ``d(lag)/d(start) = -(1 - exp(-lag / reach))``, so it stays positive. Beta
is integrated out, and the lag variance follows the lags.
"""

import math

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.core.compiled import kernel
from xr_changepoint.paper.held_noise import HeldNoise
from xr_changepoint.paper.lags import LagPrior, arrive
from xr_changepoint.paper.moves.lag_prior import draw_beta, regress
from xr_changepoint.paper.moves.move import Aids
from xr_changepoint.paper.state import LAG, with_entry
from xr_changepoint.paper.walker import Walker

_TRIES = 16


def taper_held(held: HeldNoise, aids: Aids) -> float:
    """Many cheap proposals, given the log likelihood of each place's onsets."""
    model, state, front = held.model, held.state, held.model.front
    start, log_lag, variance = _walk(
        int(state.start), state.fields[LAG].copy(), float(state.lag_variance),
        front.regression(state), held.onset_scores, front.start_weights, model.record.observed,
        front.pinned, held.rng,
    )  # fmt: skip
    if start != state.start or variance != state.lag_variance:
        fields = with_entry(state.fields, LAG, log_lag)
        moved = state.replace(start=float(start), fields=fields, lag_variance=variance)
        held.state = draw_beta(model, moved, held.rng)
    return start != state.start


def taper_free(walker: Walker, aids: Aids) -> float:
    """One proposal on the full likelihood: held noise would not let many places move together."""
    front, state, rng = walker.model.front, walker.state, walker.rng
    step, prior = 1.0 if rng.random() < 0.5 else -1.0, front.regression(state)
    lags, log_ratio = _flow(state.fields[LAG], step, rng.random())
    log_ratio += front.start_log_prior(state.start + step) - front.start_log_prior(state.start)
    if log_ratio == -math.inf:
        return 0
    variance, weight, _ = regress(lags, prior, 0.0, rng)
    weight -= regress(state.fields[LAG], prior, float(state.lag_variance), rng)[1]
    fields = with_entry(state.fields, LAG, lags)
    moved = state.replace(start=state.start + step, fields=fields, lag_variance=variance)
    return walker.propose(draw_beta(walker.model, moved, rng), log_ratio + weight)


@kernel
def _flow(log_lag: Array, step: float, draw: float) -> tuple[Array, float]:
    """The log lags after the start moves by `step`, and the log Jacobian; `draw` sets the reach."""
    reach = abs(step) * 0.3 * 10**draw
    out, log_jacobian = np.empty(len(log_lag)), 0.0
    shrink = math.exp(-step / reach)
    for s in range(len(out)):
        lag = math.exp(min(log_lag[s], 300.0)) / reach
        if lag < 1e-100:
            return out, -np.inf
        moved = lag - step / reach
        if lag < 40:
            moved = math.log1p(math.expm1(lag) * shrink)
        stretch = math.log(moved / lag)
        out[s] = log_lag[s] + stretch
        log_jacobian += lag - step / reach - moved - stretch
    return out, log_jacobian


@kernel
def _walk(
    start: int,
    log_lag: Array,
    variance: float,
    prior: LagPrior,
    scores: Array,
    start_weights: Array,
    observed: Array,
    pinned: int,
    rng: np.random.Generator,
) -> tuple[int, Array, float]:
    """The start, log lags and lag variance after `_TRIES` steps."""
    n_steps, current = len(start_weights), -np.inf
    moved, lags, log_jacobian = start, log_lag, 0.0
    for turn in range(_TRIES + 1):
        if turn:
            step = (1 + int(3 * rng.random() ** 4)) * (1 if rng.random() < 0.5 else -1)
            moved = start + step
            if not (0 <= moved < n_steps and start_weights[moved] > 0):
                continue
            lags, log_jacobian = _flow(log_lag, float(step), rng.random())
            if log_jacobian == -np.inf:
                continue
        value, earliest = math.log(start_weights[moved]), n_steps
        for s in range(len(lags)):
            onset = int(arrive(float(moved), lags[s], s == pinned, n_steps))
            value += scores[s, onset]
            earliest = min(earliest, onset if observed[s] else n_steps)
        if earliest == n_steps or start_weights[earliest] == 0:
            continue
        new_variance, weight, _ = regress(lags, prior, 0.0 if turn else variance, rng)
        if value + weight + log_jacobian - current > math.log1p(-rng.random()):
            start, log_lag, variance, current = moved, lags, new_variance, value + weight
    return start, log_lag, variance
