"""A Gibbs sweep over the places, ring by ring, with the smooth noise integrated out.

A place's likelihood is ``score · m - weight · m² / 2 + offset[onset]`` for a mean ``m`` in some
temporal basis. Its coefficients are integrated out of every candidate onset in a 2x2 solve.
"""

import math
from typing import NamedTuple

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.core.compiled import kernel, leaf, vector_leaf
from xr_changepoint.paper.lags import arrive
from xr_changepoint.paper.moves import rings
from xr_changepoint.paper.moves.move import Aids
from xr_changepoint.paper.moves.normal import mass, within
from xr_changepoint.paper.walker import Walker

#: Candidates lie within this many prior standard deviations. The range does not depend on the
#: current lag, and a lag outside it is left alone, so the draw stays exact.
_REACH = 7.0


class _PlaceLikelihood(NamedTuple):
    """Of one place's mean, in the basis of a `step_table`."""

    table: Array
    score: Array
    weight: Array
    offset: Array


class _Place(NamedTuple):
    """What all places share, and the fields of the one whose turn it is."""

    start: float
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


@vector_leaf
def _evidence(pair: Array, score: Array, weight: Array, place: _Place) -> float:
    """Log likelihood of a `pair` of curves with their coefficients integrated out.

    The scratch space gets the Cholesky factor of their standardised precision, and its solve.
    """
    mean, sd, out = place.mean, place.sd, place.scratch[0]
    g00 = g01 = g11 = p0 = p1 = 0.0
    for k in range(len(score)):
        b0, b1 = pair[0, k], pair[1, k]
        g00 += weight[k] * b0 * b0
        g01 += weight[k] * b0 * b1
        g11 += weight[k] * b1 * b1
        p0 += score[k] * b0
        p1 += score[k] * b1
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
    place: _Place,
    arrival: float,
    pinned: bool,
    likelihood: _PlaceLikelihood,
    rng: np.random.Generator,
) -> float:
    """Redraw the place's field values from their conditional, and return its new arrival."""
    table, score, weight, offset = likelihood
    n_steps, start, factor = len(place.census) - 1, place.start, place.scratch[0]
    values, mean, sd = place.values, place.mean, place.sd
    place.census[int(arrival)] -= 1
    if pinned:
        values[0] = mean[0] + sd[0] * rng.standard_normal()
    elif abs(values[0] - mean[0]) < _REACH * sd[0]:
        first = int(arrive(start, mean[0] - _REACH * sd[0], False, n_steps))
        last = int(arrive(start, mean[0] + _REACH * sd[0], False, n_steps))
        earliest = int(start)
        while earliest < n_steps and place.census[earliest] == 0:
            earliest += 1
        edges, odds = place.scratch[1, : last - first + 2], place.scratch[2, : last - first + 1]
        edges[0], edges[-1] = -_REACH, _REACH
        for step in range(first + 1, last + 1):
            standard = (math.log(step - start) - mean[0]) / sd[0]
            edges[step - first] = min(max(standard, -_REACH), _REACH)
        best = -np.inf
        for i in range(len(odds)):
            odds[i] = -np.inf
            if place.allowed[min(first + i, earliest)] and edges[i + 1] > edges[i]:
                fit = _evidence(table[first + i], score, weight, place)
                odds[i] = fit + offset[first + i]
                best = max(best, odds[i])
        total = 0.0
        for i in range(len(odds)):
            if odds[i] > best - 60:
                total += math.exp(odds[i] - best) * mass(edges[i], edges[i + 1])
            odds[i] = total
        target, i = rng.random() * total, 0
        while i < len(odds) - 1 and odds[i] <= target:
            i += 1
        if total > 0:
            values[0] = mean[0] + sd[0] * within(edges[i], edges[i + 1], rng.random())[0]
            arrival = arrive(start, values[0], False, n_steps)
    _evidence(table[int(arrival)], score, weight, place)
    second = (factor[4] + rng.standard_normal()) / factor[2]
    shift = (factor[3] + rng.standard_normal() - factor[1] * second) / factor[0]
    values[1], values[2] = mean[1] + sd[1] * shift, mean[2] + sd[2] * second
    place.census[int(arrival)] += 1
    return arrival


class _Extra(NamedTuple):
    """What places with gaps or a change in variance need."""

    values: Array
    missing: Array
    sign: int
    variance: float
    #: (M, M) the temporal modes as rows, the free directions last.
    modes: Array
    #: The `step_table` over the steps themselves.
    table: Array


def sweep(walker: Walker, aids: Aids | None = None) -> float:
    """Redraw every place's lag, coefficients, extra noise and gaps."""
    model, state, covariance = walker.model, walker.state, walker.covariance
    if not (state.changed or model.has_extra):
        return 0
    front, record, time = model.front, model.record, covariance.time
    arrival, fields = front.arrival(state), state.fields.copy()
    noise = rings.ring_view(covariance.space, covariance.precision, walker.residual)
    priors = tuple(rings.field_prior(model, state, field) for field in range(3))
    census = np.bincount(arrival[record.observed].astype(int), minlength=model.n_steps + 1)
    offset, scale = model.sizes.coefficient_map(state)
    room = np.empty((3, model.n_steps + 5)), *np.empty((3, 3))
    place = _Place(float(state.start), offset, scale, front.allowed, census, *room)
    modes = np.ascontiguousarray(np.vstack([time.vectors.T, time.free.T]))
    active = model.active_extra(state) if model.has_extra else state.extra
    variance, has_gaps = float(state.extra_variance), record.gaps.any(axis=1)
    extra = _Extra(active, record.missing, model.variance_sign, variance, modes, model.table)
    _sweep(
        noise, priors, model.geometry.hartley, fields, arrival, record.observed, has_gaps,
        front.pinned, bool(state.changed), walker.modes.table, place, extra, walker.rng,
    )  # fmt: skip
    state = state.replace(fields=fields, extra=active)
    if model.variance_sign:
        state = model.with_extra(state, active, walker.rng.standard_normal(active.shape))
    residual = (noise.score / noise.precision).swapaxes(1, 2).reshape(walker.residual.shape)
    walker.move_to(state, np.ascontiguousarray(residual))
    return 1


@kernel
def _place_mean(table: Array, place: _Place, arrival: float) -> Array:
    c0 = place.offset[0] + place.scale[0] * place.values[1]
    c1 = place.offset[1] + place.scale[1] * place.values[2]
    out, pair = np.empty(table.shape[2]), table[int(arrival)]
    for k in range(len(out)):
        out[k] = c0 * pair[0, k] + c1 * pair[1, k]
    return out


@kernel
def _sweep(
    noise: rings.RingView,
    priors: tuple[rings.RingView, ...],
    hartley: Array,
    fields: Array,
    arrival: Array,
    observed: Array,
    has_gaps: Array,
    pinned: int,
    changed: bool,
    table: Array,
    place: _Place,
    extra: _Extra,
    rng: np.random.Generator,
) -> None:
    n_lon, n_ring, _ = noise.couplings.shape
    values, mean, sd = place.values, place.mean, place.sd
    step, no_offset = np.empty(1), np.zeros(len(place.census))
    for ring in range(n_ring):
        for gaussian in (noise, *priors):
            rings.gather(gaussian, ring, hartley)
        weight = noise.coupling[0]
        for column in range(n_lon):
            s, gradient = column * n_ring + ring, noise.gradient[column]
            for f in range(3):
                values[f] = fields[f, s]
                mean[f] = values[f] - priors[f].gradient[column, 0] / priors[f].coupling[0, 0]
                sd[f] = 1 / math.sqrt(priors[f].coupling[0, 0])
            if not observed[s]:
                # A masked cell follows the priors, and its whole series is redrawn.
                before = _place_mean(extra.table, place, arrival[s])
                if changed:
                    for f in range(3):
                        values[f] = mean[f] + sd[f] * rng.standard_normal()
                    arrival[s] = arrive(place.start, values[0], False, len(before))
                change = (rng.standard_normal(len(weight)) * np.sqrt(weight) - gradient) / weight
                after = _place_mean(extra.table, place, arrival[s])
                series = extra.values[s]
                series -= after - before + np.dot(change, extra.modes[: len(weight)])
                rings.shift(noise, column, change)
            elif changed and extra.sign == 0:
                before = _place_mean(table, place, arrival[s])
                likelihood = _PlaceLikelihood(table, gradient + weight * before, weight, no_offset)
                arrival[s] = draw_place(place, arrival[s], s == pinned, likelihood, rng)
                rings.shift(noise, column, before - _place_mean(table, place, arrival[s]))
            if observed[s] and (has_gaps[s] or extra.sign != 0):
                change = _draw_with_extra(
                    extra, s, place, arrival, s == pinned, changed, gradient, weight, rng
                )
                rings.shift(noise, column, change)
            for f in range(3):
                step[0], fields[f, s] = values[f] - fields[f, s], values[f]
                rings.shift(priors[f], column, step)
        for gaussian in (noise, *priors):
            rings.scatter(gaussian, ring, hartley)


@kernel
def _draw_with_extra(
    extra: _Extra,
    s: int,
    place: _Place,
    arrival: Array,
    pinned: bool,
    changed: bool,
    gradient: Array,
    weight: Array,
    rng: np.random.Generator,
) -> Array:
    """Redraw a place with its extra noise and gaps integrated out, then redraw those.

    The place's conditional noise is split into the largest white part that it holds and a
    remainder. Given the remainder the steps are independent, whatever their variances.
    Returns the change in the place's residual.
    """
    n_steps, white = len(extra.modes), 1 / weight.max()
    modes = np.empty(n_steps)
    for k in range(n_steps):
        centre, left = 0.0, 1.0
        if k < len(weight):
            centre, left = white * gradient[k], max(1 - white * weight[k], 0.0)
        modes[k] = centre + math.sqrt(white * left) * rng.standard_normal()
    noise = np.dot(modes, extra.modes)
    before = _place_mean(extra.table, place, arrival[s])

    early = white + (extra.variance if extra.sign < 0 else 0.0)
    late = white + (extra.variance if extra.sign > 0 else 0.0)
    seen, late_weight, score = np.zeros(n_steps), np.zeros(n_steps), np.zeros(n_steps)
    offset, log_ratio = np.zeros(n_steps + 1), math.log(early / late)
    for t in range(n_steps):
        offset[t + 1] = offset[t]
        if not extra.missing[s, t]:
            seen[t] = noise[t] + before[t] + extra.values[s, t]
            late_weight[t], score[t] = 1 / late, seen[t] / late
            offset[t + 1] -= 0.5 * (seen[t] ** 2 * (1 / early - 1 / late) + log_ratio)
    if changed:
        likelihood = _PlaceLikelihood(extra.table, score, late_weight, offset)
        arrival[s] = draw_place(place, arrival[s], pinned, likelihood, rng)
    after = _place_mean(extra.table, place, arrival[s])

    for t in range(n_steps):
        fresh = math.sqrt(white) * rng.standard_normal()
        if not extra.missing[s, t]:
            share = white / (late if t >= int(arrival[s]) else early)
            fresh = share * (seen[t] - after[t]) + math.sqrt(1 - share) * fresh
        noise[t] = fresh - noise[t]
        extra.values[s, t] -= noise[t] + after[t] - before[t]
    return np.dot(extra.modes[: len(weight)], noise)
