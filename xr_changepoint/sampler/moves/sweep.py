"""A Gibbs sweep over the places, ring by ring, with the smooth noise integrated out."""

import math
from typing import NamedTuple

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.model.compiled import kernel
from xr_changepoint.model.front import arrive
from xr_changepoint.model.response.tables import place_curve
from xr_changepoint.sampler.linalg.rings import (
    RingView,
    field_prior,
    gather,
    ring_view,
    scatter,
    shift,
)
from xr_changepoint.sampler.move import Aids
from xr_changepoint.sampler.moves.place import Curves, Shared, curves_in, draw_place
from xr_changepoint.sampler.walker import Walker


class _Extra(NamedTuple):
    """What places with gaps or a change in variance need."""

    values: Array
    missing: Array
    sign: int
    variance: float
    #: (M, M) the temporal modes as rows, the free directions last.
    modes: Array
    curves: Curves


def sweep(walker: Walker, aids: Aids | None = None) -> float:
    """Redraw every place's lag, coefficients, extra noise and gaps."""
    model, state, covariance = walker.model, walker.state, walker.covariance
    if not (state.changed or model.has_extra):
        return 0
    arrival, fields = model.front.arrival(state), state.fields.copy()
    noise = ring_view(covariance.space, covariance.precision, walker.residual)
    offset, scale = model.sizes.coefficient_map(state)
    census = np.bincount(arrival[model.record.observed].astype(int), minlength=model.n_steps + 1)
    curves = curves_in(*walker.modes.table(state.shape))
    scratch = np.empty((3, model.n_steps + 5)), np.empty((2, curves.table.shape[1]))
    shared = Shared(
        float(state.start),
        model.front.continuous,
        offset,
        scale,
        model.front.allowed,
        census,
        *scratch,
    )
    extra = _Extra(np.zeros((0, 0)), model.record.missing, 0, 0.0, np.zeros((0, 0)), curves)
    if model.has_extra:
        time = covariance.time
        extra = _Extra(
            model.active_extra(state),
            model.record.missing,
            model.variance_sign,
            float(state.extra_variance),
            np.ascontiguousarray(np.vstack([time.vectors.T, time.free.T])),
            curves_in(*model.table(state.shape)),
        )
    _sweep(
        noise,
        tuple(field_prior(model, state, field) for field in range(3)),
        model.geometry.hartley,
        fields,
        arrival,
        model.record.observed,
        model.record.gaps.any(axis=1),
        model.front.pinned,
        bool(state.changed),
        curves,
        shared,
        extra,
        walker.rng,
    )
    state = state.replace(fields=fields)
    if model.has_extra:
        state = state.replace(extra=extra.values)
    if model.variance_sign:
        idle = math.sqrt(state.extra_variance) * walker.rng.standard_normal(model.record.data.shape)
        state = state.replace(
            extra=np.where(model.record.gaps | model.noisier(arrival), state.extra, idle)
        )
    walker.move_to(state, noise.weighted.reshape(walker.residual.shape) / covariance.precision)
    return 1


@kernel
def _place_mean(curves: Curves, shared: Shared, arrival: float, values: Array) -> Array:
    out = np.empty(curves.table.shape[2])
    c0 = shared.offset[0] + shared.scale[0] * values[1]
    c1 = shared.offset[1] + shared.scale[1] * values[2]
    place_curve(curves.table, curves.form, arrival, c0, c1, shared.weights, out)
    return out


@kernel
def _sweep(
    noise: RingView,
    priors: tuple[RingView, ...],
    hartley: Array,
    fields: Array,
    arrival: Array,
    observed: Array,
    has_gaps: Array,
    pinned: int,
    changed: bool,
    curves: Curves,
    shared: Shared,
    extra: _Extra,
    rng: np.random.Generator,
) -> None:
    n_lon, n_ring, size = noise.weighted.shape
    values, mean, sd, step = np.empty(3), np.empty(3), np.empty(3), np.empty(1)
    pull, no_offset = np.empty(size), np.zeros(len(shared.census))
    for ring in range(n_ring):
        gather(noise, ring, hartley)
        for prior in priors:
            gather(prior, ring, hartley)
        weight = noise.coupling[0]
        for column in range(n_lon):
            s, gradient = column * n_ring + ring, noise.gradient[column]
            for f in range(3):
                values[f] = fields[f, s]
                mean[f] = values[f] - priors[f].gradient[column, 0] / priors[f].coupling[0, 0]
                sd[f] = 1 / math.sqrt(priors[f].coupling[0, 0])
            if not observed[s]:
                moved = _place_mean(extra.curves, shared, arrival[s], values)
                if changed:
                    for f in range(3):
                        values[f] = mean[f] + sd[f] * rng.standard_normal()
                    arrival[s] = arrive(shared.start, values[0], False, len(moved))
                after = _place_mean(extra.curves, shared, arrival[s], values)
                for t in range(len(moved)):
                    extra.values[s, t] -= after[t] - moved[t]
                shift(noise, column, _impute_place(extra, s, gradient, weight, rng))
            elif changed and extra.sign == 0:
                before = _place_mean(curves, shared, arrival[s], values)
                for k in range(size):
                    pull[k] = gradient[k] + weight[k] * before[k]
                arrival[s] = draw_place(
                    values, arrival[s], s == pinned, mean, sd,
                    pull, weight, no_offset, curves, shared, rng,
                )  # fmt: skip
                after = _place_mean(curves, shared, arrival[s], values)
                for k in range(size):
                    before[k] -= after[k]
                shift(noise, column, before)
            if observed[s] and (has_gaps[s] or extra.sign != 0):
                change = _draw_with_extra(
                    extra, s, values, arrival, s == pinned, changed, mean, sd,
                    gradient, weight, shared, rng,
                )  # fmt: skip
                shift(noise, column, change)
            for f in range(3):
                step[0], fields[f, s] = values[f] - fields[f, s], values[f]
                shift(priors[f], column, step)
        scatter(noise, ring, hartley)
        for prior in priors:
            scatter(prior, ring, hartley)


@kernel
def _impute_place(
    extra: _Extra, s: int, gradient: Array, weight: Array, rng: np.random.Generator
) -> Array:
    """Redraw the whole series of a masked cell; returns the change in its residual."""
    change = np.empty(len(weight))
    for k in range(len(weight)):
        change[k] = rng.standard_normal() / math.sqrt(weight[k]) - gradient[k] / weight[k]
    in_time = np.dot(change, extra.modes[: len(weight)])
    for t in range(len(in_time)):
        extra.values[s, t] -= in_time[t]
    return change


@kernel
def _draw_with_extra(
    extra: _Extra,
    s: int,
    values: Array,
    arrival: Array,
    pinned: bool,
    changed: bool,
    mean: Array,
    sd: Array,
    gradient: Array,
    weight: Array,
    shared: Shared,
    rng: np.random.Generator,
) -> Array:
    """Redraw a place with its extra noise and gaps integrated out, then redraw those.

    The place's conditional noise is split into the largest white part that it holds and a
    remainder. Given the remainder the steps are independent, whatever their variances.
    Returns the change in the place's residual.
    """
    n_steps, white = len(extra.modes), np.inf
    for k in range(len(weight)):
        white = min(white, 1 / weight[k])
    modes = np.empty(n_steps)
    for k in range(n_steps):
        centre, left = 0.0, 1.0
        if k < len(weight):
            centre, left = white * gradient[k], max(1 - white * weight[k], 0.0)
        modes[k] = centre + math.sqrt(white * left) * rng.standard_normal()
    noise = np.dot(modes, extra.modes)
    before = _place_mean(extra.curves, shared, arrival[s], values)

    early = white + (extra.variance if extra.sign < 0 else 0.0)
    late = white + (extra.variance if extra.sign > 0 else 0.0)
    seen, late_weight, pull = np.zeros(n_steps), np.zeros(n_steps), np.zeros(n_steps)
    offset, log_ratio = np.zeros(n_steps + 1), math.log(early / late)
    for t in range(n_steps):
        offset[t + 1] = offset[t]
        if not extra.missing[s, t]:
            seen[t] = noise[t] + before[t] + extra.values[s, t]
            late_weight[t], pull[t] = 1 / late, seen[t] / late
            offset[t + 1] -= 0.5 * (seen[t] ** 2 * (1 / early - 1 / late) + log_ratio)
    if changed:
        arrival[s] = draw_place(
            values, arrival[s], pinned, mean, sd,
            pull, late_weight, offset, extra.curves, shared, rng,
        )  # fmt: skip
    after = _place_mean(extra.curves, shared, arrival[s], values)

    for t in range(n_steps):
        fresh = math.sqrt(white) * rng.standard_normal()
        if not extra.missing[s, t]:
            share = white / (late if t >= int(arrival[s]) else early)
            fresh = share * (seen[t] - after[t]) + math.sqrt(1 - share) * fresh
        noise[t] = fresh - noise[t]
        extra.values[s, t] -= noise[t] + after[t] - before[t]
    return np.dot(extra.modes[: len(weight)], noise)
