"""Slice sampling of the log lags, one place at a time."""

import math
from typing import NamedTuple

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.core.compiled import kernel, vector_kernel, vector_leaf
from xr_changepoint.paper.moves.metropolis import Tuning
from xr_changepoint.paper.state import LAG, State
from xr_changepoint.paper.walker import HeldNoise, Walker

#: Of the first slice, in standard deviations of a log lag given all others.
_WIDTH = 7.0
_MOST_SHRINKS = 60
#: With the smooth noise integrated out, each place can cost a pass over all the data.
_MOST_PLACES = 800


class _Marginal(NamedTuple):
    """The likelihood with the smooth noise integrated out, for compiled code."""

    #: (N, K) by mode: the precision, and that times the residual, which a sweep updates.
    precision: Array
    weighted: Array
    place_precision: Array
    #: The spatial basis, as in `Geometry` and `Basis`.
    hartley: Array
    wave: Array
    vectors: Array
    #: The `step_table`, and (2, N) the shift and the slope.
    table: Array
    sizes: Array


def sweep_held(held: HeldNoise, tuning: Tuning | None = None) -> None:
    """Twice over the places. It is cheap, but held noise pins the date of a large step."""
    held.state = _redraw(held, np.tile(np.arange(held.model.n_places), 2), held.onset_scores, None)


def sweep_marginal(walker: Walker, tuning: Tuning) -> None:
    """With the smooth noise integrated out, and gaps held. It needs equal variances."""
    model, noise = walker.model, walker.covariance
    marginal = _Marginal(
        noise.precision, noise.precision * walker.residual, noise.place_precision(),
        model.geometry.hartley, model.geometry.wave, noise.space.vectors, walker.table,
        model.coefficients(walker.state),
    )  # fmt: skip
    places = walker.rng.permutation(model.n_places)[:_MOST_PLACES]
    walker.move_to(_redraw(walker, places, None, marginal), marginal.weighted / noise.precision)


def _redraw(
    point: Walker | HeldNoise, places: Array, scores: Array | None, marginal: _Marginal | None
) -> State:
    """New log lags at `places`, given the (N, M + 1) `scores` of each onset or the `marginal`."""
    model, state, front = point.model, point.state, point.model.front
    fields, basis = state.fields.copy(), model.basis(state, LAG)
    rows = model.geometry.rows(model.decay(state, LAG), -1)
    _sweep(
        places, fields[LAG], basis.power(front.anomaly(state), -1), rows,
        float(state.lag_variance), scores, marginal, front.thresholds(state), front.onsets(state),
        front.allowed, model.observed, front.pinned, point.rng,
    )  # fmt: skip
    return state.replace(fields=fields)


@kernel
def _sweep(
    places: Array,
    log_lag: Array,
    gradient: Array,
    rows: Array,
    variance: float,
    scores: Array | None,
    marginal: _Marginal | None,
    thresholds: Array,
    onsets: Array,
    allowed: Array,
    observed: Array,
    pinned: int,
    rng: np.random.Generator,
) -> None:
    """In place. `gradient` is the inverse correlation, given as `rows`, times the anomaly."""
    n_steps, census = len(allowed) - 1, np.bincount(onsets[observed], minlength=len(allowed))
    loadings = score = change = unknown = np.empty(0)
    for s in places:
        sd, onset = math.sqrt(variance / rows[s % len(rows), s % len(rows)]), onsets[s]
        census[onset] -= observed[s]
        now, others, score = gradient[s] * sd / variance, 0, unknown
        while others < n_steps and census[others] == 0:
            others += 1
        level, low = -0.5 * now * now - rng.standard_exponential(), -_WIDTH * rng.random()
        high = low + _WIDTH
        for _ in range(_MOST_SHRINKS):
            step = low + (high - low) * rng.random()
            later = np.searchsorted(thresholds, log_lag[s] + sd * step)
            moved = onset if s == pinned else later - 1
            value = -0.5 * (now + step) ** 2
            if scores is not None:
                value += scores[s, moved] - scores[s, onset]
            if marginal is not None and moved != onset:
                if not score.size:  # The loadings are the modes of a field that is one at `s`.
                    column, ring = divmod(s, len(rows))
                    by_wave = marginal.vectors[:, ring][marginal.wave]
                    loadings = (marginal.hartley[:, column : column + 1] * by_wave).ravel()
                    score = np.dot(loadings, marginal.weighted)
                curves = marginal.table[moved] - marginal.table[onset]
                change = marginal.sizes[0, s] * curves[0] + marginal.sizes[1, s] * curves[1]
                value += np.dot(change, score - 0.5 * change * marginal.place_precision[s])
            if allowed[min(moved, others) if observed[s] else others] and value > level:
                if marginal is not None and moved != onset:
                    _subtract(marginal.weighted, marginal.precision, loadings, change)
                onsets[s], log_lag[s] = moved, log_lag[s] + sd * step
                add_row(gradient, sd * step, rows, s)
                break
            low, high = (step, high) if step < 0 else (low, step)
        census[onsets[s]] += observed[s]


@vector_kernel
def _subtract(weighted: Array, precision: Array, loadings: Array, change: Array) -> None:
    for mode, loading in enumerate(loadings):
        for k in range(len(change)):
            weighted[mode, k] -= precision[mode, k] * loading * change[k]


@vector_leaf
def add_row(target: Array, factor: float, rows: Array, place: int) -> None:
    """Add a multiple of one place's row of a matrix, given the `rows` of each ring's first."""
    row, turn = rows[place % len(rows)], place // len(rows) * len(rows)
    for part, values in ((target[turn:], row[:]), (target[:turn], row[len(row) - turn :])):
        for s in range(len(part)):
            part[s] += factor * values[s]
