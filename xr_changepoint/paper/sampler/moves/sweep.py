"""A Gibbs sweep over the places, ring by ring, with the smooth noise integrated out."""

import math
from typing import NamedTuple

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.core.compiled import kernel
from xr_changepoint.paper.model.front import arrive
from xr_changepoint.paper.model.response.tables import place_curve
from xr_changepoint.paper.sampler.linalg import rings
from xr_changepoint.paper.sampler.move import Aids
from xr_changepoint.paper.sampler.moves.place import (
    Curves,
    Likelihood,
    Place,
    curves_in,
    draw_place,
)
from xr_changepoint.paper.sampler.walker import Walker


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
    front, record, time = model.front, model.record, covariance.time
    arrival, fields = front.arrival(state), state.fields.copy()
    noise = rings.ring_view(covariance.space, covariance.precision, walker.residual)
    priors = tuple(rings.field_prior(model, state, field) for field in range(3))
    census = np.bincount(arrival[record.observed].astype(int), minlength=model.n_steps + 1)
    offset, scale = model.sizes.coefficient_map(state)
    room = np.empty((3, model.n_steps + 5)), *np.empty((3, 3))
    place = Place(float(state.start), front.continuous, offset, scale, front.allowed, census, *room)
    curves = in_steps = curves_in(*walker.modes.table(state.shape))
    active, modes = state.extra, np.ascontiguousarray(np.vstack([time.vectors.T, time.free.T]))
    if model.has_extra:
        active, in_steps = model.active_extra(state), curves_in(*model.table(state.shape))
    variance, has_gaps = float(state.extra_variance), record.gaps.any(axis=1)
    extra = _Extra(active, record.missing, model.variance_sign, variance, modes, in_steps)
    _sweep(
        noise, priors, model.geometry.hartley, fields, arrival, record.observed, has_gaps,
        front.pinned, bool(state.changed), curves, place, extra, walker.rng,
    )  # fmt: skip
    state = state.replace(fields=fields, extra=active)
    if model.variance_sign:
        state = model.with_extra(state, active, walker.rng.standard_normal(active.shape))
    residual = (noise.pull / noise.precision).swapaxes(1, 2).reshape(walker.residual.shape)
    walker.move_to(state, np.ascontiguousarray(residual))
    return 1


@kernel
def _place_mean(curves: Curves, place: Place, arrival: float) -> Array:
    out = np.empty(curves.table.shape[2])
    c0 = place.offset[0] + place.scale[0] * place.values[1]
    c1 = place.offset[1] + place.scale[1] * place.values[2]
    place_curve(curves.table, curves.form, arrival, c0, c1, curves.weights, out)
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
    curves: Curves,
    place: Place,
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
                before = _place_mean(extra.curves, place, arrival[s])
                if changed:
                    for f in range(3):
                        values[f] = mean[f] + sd[f] * rng.standard_normal()
                    arrival[s] = arrive(place.start, values[0], False, len(before))
                change = (rng.standard_normal(len(weight)) * np.sqrt(weight) - gradient) / weight
                after = _place_mean(extra.curves, place, arrival[s])
                series = extra.values[s]
                series -= after - before + np.dot(change, extra.modes[: len(weight)])
                rings.shift(noise, column, change)
            elif changed and extra.sign == 0:
                before = _place_mean(curves, place, arrival[s])
                likelihood = Likelihood(curves, gradient + weight * before, weight, no_offset)
                arrival[s] = draw_place(place, arrival[s], s == pinned, likelihood, rng)
                rings.shift(noise, column, before - _place_mean(curves, place, arrival[s]))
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
    place: Place,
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
    before = _place_mean(extra.curves, place, arrival[s])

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
        likelihood = Likelihood(extra.curves, pull, late_weight, offset)
        arrival[s] = draw_place(place, arrival[s], pinned, likelihood, rng)
    after = _place_mean(extra.curves, place, arrival[s])

    for t in range(n_steps):
        fresh = math.sqrt(white) * rng.standard_normal()
        if not extra.missing[s, t]:
            share = white / (late if t >= int(arrival[s]) else early)
            fresh = share * (seen[t] - after[t]) + math.sqrt(1 - share) * fresh
        noise[t] = fresh - noise[t]
        extra.values[s, t] -= noise[t] + after[t] - before[t]
    return np.dot(extra.modes[: len(weight)], noise)
