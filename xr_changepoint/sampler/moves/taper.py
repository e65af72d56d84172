"""The start moves, taking the shortest lags along and holding the arrivals of the rest.

A lag follows the flow ``d(lag)/d(start) = -(1 - exp(-lag / reach))``, so it stays positive. Beta
is integrated out, and the lag variance follows the lags.
"""

import math
from typing import NamedTuple

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.model.compiled import kernel, vector_leaf
from xr_changepoint.model.state import LAG, State, with_entry
from xr_changepoint.sampler.moves.lag_prior import LagRegression
from xr_changepoint.sampler.walker import Walker

_TRIES = 16


def taper_pulse(walker: Walker) -> None:
    """One proposal."""
    model, rng, state = walker.model, walker.rng, walker.state
    step = walker.time_step(3.0)
    log_lag, log_ratio = _flow(state.fields[LAG], step, rng.random())
    log_ratio += model.start_log_prior(state.start + step) - model.start_log_prior(state.start)
    if not log_ratio > -math.inf:
        return
    fields = with_entry(state.fields, LAG, log_lag)
    proposal = state.replace(start=state.start + step, fields=fields)
    before, after = LagRegression(model, state), LagRegression(model, proposal)
    variance = after.scale / rng.gamma(after.shape)
    log_ratio += after.log_weight(variance) - before.log_weight(state.lag_variance)
    proposal = proposal.replace(lag_variance=variance, beta=after.draw_beta(variance, rng))
    walker.propose(proposal, log_ratio)


class _LagPrior(NamedTuple):
    """`LagRegression`'s ingredients, for compiled code."""

    hartley: Array
    vectors: Array
    values: Array
    design: Array
    trend: Array
    variance_shape: float
    variance_scale: float


def taper_step(walker: Walker, state: State, scores: Array) -> State:
    """`state` after many cheap proposals, given the log likelihood of each place's onsets."""
    model, rng = walker.model, walker.rng
    basis, variance = model.basis(state, LAG), model.priors.lag_variance
    prior = _LagPrior(
        model.geometry.hartley,
        basis.vectors,
        basis.values,
        model.lag_design(int(state.decay_index[LAG]))[0],
        model.lags @ model.beta_mean,
        float(variance.shape),
        float(variance.scale),
    )
    start, log_lag, lag_variance = _walk(
        int(state.start), state.fields[LAG].copy(), float(state.lag_variance), prior,
        scores, model.start_weights, model.observed, model.pinned, rng,
    )  # fmt: skip
    fields = with_entry(state.fields, LAG, log_lag)
    moved = state.replace(start=float(start), fields=fields, lag_variance=lag_variance)
    return moved.replace(beta=LagRegression(model, moved).draw_beta(lag_variance, rng))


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


@vector_leaf
def _regress(log_lag: Array, prior: _LagPrior, sums: Array, scratch: Array) -> float:
    """The whitened lags' sum of squares; `sums` gets each regressor's pull and strength."""
    n_lon, n_ring = len(prior.hartley), prior.vectors.shape[1]
    squares, modes = 0.0, scratch[0]
    centred, wave = scratch[1], scratch[2]
    for s in range(len(log_lag)):
        centred[s] = log_lag[s] - prior.trend[s]
    sums[:] = 0.0
    for column in range(n_lon):
        for ring in range(n_ring):
            wave[ring] = modes[ring] = 0.0
        for other in range(n_lon):
            for ring in range(n_ring):
                wave[ring] += prior.hartley[column, other] * centred[other * n_ring + ring]
        vectors = prior.vectors[min(column, n_lon - column)]
        for ring in range(n_ring):
            for mode in range(n_ring):
                modes[mode] += vectors[ring, mode] * wave[ring]
        for mode in range(n_ring):
            s = column * n_ring + mode
            white = modes[mode] / math.sqrt(prior.values[s])
            squares += white * white
            for j in range(prior.design.shape[1]):
                sums[0, j] += white * prior.design[s, j]
                sums[1, j] += prior.design[s, j] ** 2
    return squares


@kernel
def _walk(
    start: int,
    log_lag: Array,
    variance: float,
    prior: _LagPrior,
    scores: Array,
    start_weights: Array,
    observed: Array,
    pinned: int,
    rng: np.random.Generator,
) -> tuple[int, Array, float]:
    """The start, log lags and lag variance after `_TRIES` steps."""
    n_steps, n_beta = len(start_weights), prior.design.shape[1]
    sums, scratch = np.empty((2, n_beta)), np.empty((3, len(log_lag)))
    current, scale = -np.inf, 0.0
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
            lag = 0.0 if s == pinned else math.exp(min(lags[s], 30.0))
            onset = int(min(moved + lag, n_steps))
            value += scores[s, onset]
            earliest = min(earliest, onset if observed[s] else n_steps)
        if earliest == n_steps or start_weights[earliest] == 0:
            continue
        squares = left = _regress(lags, prior, sums, scratch)
        for j in range(n_beta):
            left -= sums[0, j] ** 2 / (sums[1, j] + prior.variance_scale / prior.variance_shape)
        new_scale = prior.variance_scale + left / 2
        new_variance = variance * new_scale / scale if turn else variance
        for j in range(n_beta):
            squares -= sums[0, j] ** 2 / (sums[1, j] + new_variance)
            value -= 0.5 * math.log1p(sums[1, j] / new_variance)
        value -= (prior.variance_shape + len(lags) / 2) * math.log(new_variance)
        value -= (prior.variance_scale + squares / 2) / new_variance
        if value + log_jacobian - current > math.log1p(-rng.random()):
            start, log_lag, variance, current, scale = moved, lags, new_variance, value, new_scale
    return start, log_lag, variance
