"""The draw of one place's arrival and coefficients, given all other places.

The place's likelihood is ``pull · m - weight · m² / 2 + offset[onset]`` for a mean ``m`` in some
temporal basis. The coefficients are integrated out of every candidate onset in a 2x2 solve.
"""

import math
from typing import NamedTuple

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.core.compiled import kernel, leaf, vector_leaf
from xr_changepoint.paper.model.front import arrive
from xr_changepoint.paper.model.response.tables import place_curve
from xr_changepoint.paper.sampler.linalg.normal import mass, within

#: Candidates lie within this many prior standard deviations. The range does not depend on the
#: current lag, and a lag outside it is left alone, so the draw stays exact.
_REACH = 7.0


class Curves(NamedTuple):
    """A response in one temporal basis."""

    table: Array
    form: Array
    #: (M + 1, 2, K) both curves for an arrival in the middle of each step.
    middle: Array
    #: Scratch space: (2, K) and (2, Q).
    pair: Array
    weights: Array


class Likelihood(NamedTuple):
    """Of one place's mean, in the basis of `curves`."""

    curves: Curves
    pull: Array
    weight: Array
    offset: Array


class Place(NamedTuple):
    """What all places share, and the fields of the one whose turn it is."""

    start: float
    continuous: bool
    offset: Array
    scale: Array
    allowed: Array
    #: How many places have each onset.
    census: Array
    #: (3, M + 5) scratch space.
    scratch: Array
    #: (3,) the place's field values, and their conditional priors.
    values: Array
    mean: Array
    sd: Array


@leaf
def _both(curves: Curves, arrival: float, out: Array) -> None:
    place_curve(curves.table, curves.form, arrival, 1.0, 0.0, curves.weights, out[0])
    place_curve(curves.table, curves.form, arrival, 0.0, 1.0, curves.weights, out[1])


@kernel
def curves_in(table: Array, form: Array) -> Curves:
    count, rows, size = table.shape
    made = Curves(table, form, np.empty((count, 2, size)), np.empty((2, size)), np.empty((2, rows)))
    for step in range(count):
        _both(made, step + 0.5, made.middle[step])
    return made


@vector_leaf
def _evidence(pair: Array, pull: Array, weight: Array, place: Place) -> float:
    """Log likelihood of a `pair` of curves with their coefficients integrated out.

    The scratch space gets the Cholesky factor of their standardised precision, and its solve.
    """
    mean, sd, out = place.mean, place.sd, place.scratch[0]
    g00 = g01 = g11 = p0 = p1 = 0.0
    for k in range(len(pull)):
        b0, b1 = pair[0, k], pair[1, k]
        g00 += weight[k] * b0 * b0
        g01 += weight[k] * b0 * b1
        g11 += weight[k] * b1 * b1
        p0 += pull[k] * b0
        p1 += pull[k] * b1
    m0 = place.offset[0] + place.scale[0] * mean[1]
    m1 = place.offset[1] + place.scale[1] * mean[2]
    s0, s1 = place.scale[0] * sd[1], place.scale[1] * sd[2]
    r0, r1 = p0 - g00 * m0 - g01 * m1, p1 - g01 * m0 - g11 * m1
    l00 = math.sqrt(1 + s0 * s0 * g00)
    l10 = s0 * s1 * g01 / l00
    l11 = math.sqrt(max(1 + s1 * s1 * g11 - l10 * l10, 1.0))
    w0 = s0 * r0 / l00
    w1 = (s1 * r1 - l10 * w0) / l11
    out[0], out[1], out[2], out[3], out[4] = l00, l10, l11, w0, w1
    return 0.5 * (m0 * (p0 + r0) + m1 * (p1 + r1) + w0 * w0 + w1 * w1) - math.log(l00 * l11)


@leaf
def draw_place(
    place: Place, arrival: float, pinned: bool, likelihood: Likelihood, rng: np.random.Generator
) -> float:
    """Redraw the place's field values and return its new arrival.

    For whole steps the draw is exact; otherwise it is a proposal from mid-step arrivals, corrected
    by Metropolis-Hastings.
    """
    curves, pull, weight, offset = likelihood
    n_steps, start, factor = len(place.census) - 1, place.start, place.scratch[0]
    values, mean, sd = place.values, place.mean, place.sd
    proposed, log_lag = arrival, values[0]
    place.census[int(arrival)] -= 1
    if pinned:
        values[0] = log_lag = mean[0] + sd[0] * rng.standard_normal()
    elif abs(values[0] - mean[0]) < _REACH * sd[0]:
        first = int(arrive(start, mean[0] - _REACH * sd[0], False, n_steps))
        last = int(arrive(start, mean[0] + _REACH * sd[0], False, n_steps))
        earliest = int(start)
        while earliest < n_steps and place.census[earliest] == 0:
            earliest += 1
        edges, score = place.scratch[1, : last - first + 2], place.scratch[2, : last - first + 1]
        edges[0], edges[-1] = -_REACH, _REACH
        for step in range(first + 1, last + 1):
            standard = (math.log(step - start) - mean[0]) / sd[0]
            edges[step - first] = min(max(standard, -_REACH), _REACH)
        best = -np.inf
        for i in range(len(score)):
            score[i] = -np.inf
            if place.allowed[min(first + i, earliest)] and edges[i + 1] > edges[i]:
                fit = _evidence(curves.middle[first + i], pull, weight, place)
                score[i] = fit + offset[first + i]
                best = max(best, score[i])
        total = 0.0
        for i in range(len(score)):
            if score[i] > best - 60:
                total += math.exp(score[i] - best) * mass(edges[i], edges[i + 1])
            score[i] = total
        target, i = rng.random() * total, 0
        while i < len(score) - 1 and score[i] <= target:
            i += 1
        if total > 0:
            log_lag = mean[0] + sd[0] * within(edges[i], edges[i + 1], rng.random())[0]
            proposed = arrive(start, log_lag, False, n_steps)

    log_ratio = 0.0
    if place.continuous:
        for sign, time in ((-1.0, arrival), (1.0, proposed)):
            _both(curves, time, curves.pair)
            log_ratio += sign * _evidence(curves.pair, pull, weight, place)
            log_ratio -= sign * _evidence(curves.middle[int(time)], pull, weight, place)
    if not place.continuous or log_ratio > math.log1p(-rng.random()):
        arrival, values[0] = proposed, log_lag
    _both(curves, arrival, curves.pair)
    _evidence(curves.pair, pull, weight, place)
    second = (factor[4] + rng.standard_normal()) / factor[2]
    shift = (factor[3] + rng.standard_normal() - factor[1] * second) / factor[0]
    values[1], values[2] = mean[1] + sd[1] * shift, mean[2] + sd[2] * second
    place.census[int(arrival)] += 1
    return arrival
