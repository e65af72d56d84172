"""Slice sampling of the log lags, one place at a time. It holds the noise."""

import math

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.core.compiled import kernel, vector_leaf
from xr_changepoint.paper.moves.metropolis import Tuning
from xr_changepoint.paper.state import LAG
from xr_changepoint.paper.walker import HeldNoise

#: Of the first slice, in standard deviations of a log lag given all others.
_WIDTH = 7.0
_MOST_SHRINKS = 60


def sweep_lags(held: HeldNoise, tuning: Tuning | None = None) -> None:
    """Twice over the places."""
    model, state, front = held.model, held.state, held.model.front
    fields, rows = state.fields.copy(), model.geometry.rows(model.decay(state, LAG), -1)
    _sweep(
        fields[LAG], model.basis(state, LAG).power(front.anomaly(state), -1), rows,
        float(state.lag_variance), held.onset_scores, front.thresholds(state), front.onsets(state),
        front.allowed, model.observed, front.pinned, held.rng,
    )  # fmt: skip
    held.state = state.replace(fields=fields)


@kernel
def _sweep(
    log_lag: Array,
    gradient: Array,
    rows: Array,
    variance: float,
    scores: Array,
    thresholds: Array,
    onsets: Array,
    allowed: Array,
    observed: Array,
    pinned: int,
    rng: np.random.Generator,
) -> None:
    """In place. `gradient` is the inverse correlation, given as `rows`, times the anomaly."""
    n_steps, census = len(allowed) - 1, np.bincount(onsets[observed], minlength=len(allowed))
    for visit in range(2 * len(onsets)):
        s, others = visit % len(onsets), 0
        sd, onset = math.sqrt(variance / rows[s % len(rows), s % len(rows)]), onsets[s]
        census[onset] -= observed[s]
        while others < n_steps and census[others] == 0:
            others += 1
        now, low = gradient[s] * sd / variance, -_WIDTH * rng.random()
        level, high = scores[s, onset] - now**2 / 2 - rng.standard_exponential(), low + _WIDTH
        for _ in range(_MOST_SHRINKS):
            step = low + (high - low) * rng.random()
            moved = (
                onset if s == pinned else np.searchsorted(thresholds, log_lag[s] + sd * step) - 1
            )
            fits = scores[s, moved] - (now + step) ** 2 / 2 > level
            if fits and allowed[min(moved, others) if observed[s] else others]:
                onsets[s], log_lag[s] = moved, log_lag[s] + sd * step
                add_row(gradient, sd * step, rows, s)
                break
            low, high = (step, high) if step < 0 else (low, step)
        census[onsets[s]] += observed[s]


@vector_leaf
def add_row(target: Array, factor: float, rows: Array, place: int) -> None:
    """Add a multiple of one place's row of a matrix, given the `rows` of each ring's first."""
    row, turn = rows[place % len(rows)], place // len(rows) * len(rows)
    for part, values in ((target[turn:], row[:]), (target[:turn], row[len(row) - turn :])):
        for s in range(len(part)):
            part[s] += factor * values[s]
