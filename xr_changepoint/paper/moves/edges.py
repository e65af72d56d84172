"""Gibbs sweeps over the edge between two successive onsets.

With the line after its onset held, a place that goes from one to the other changes its mean in a
single step. The likelihood is then a Gaussian over the places alone, and a sweep is so cheap that
dozens can be run, which lets whole patches come and go.
"""

import math
from typing import NamedTuple

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.core.compiled import kernel, leaf
from xr_changepoint.paper.moves.move import Aids
from xr_changepoint.paper.moves.normal import mass, within
from xr_changepoint.paper.moves.rings import add_row
from xr_changepoint.paper.state import LAG, SHIFT, State
from xr_changepoint.paper.walker import Walker

_SWEEPS = 20
#: An edge is swept if its two onsets hold this share of the places, which the sweeps cannot change.
LEAST_SHARE = 0.1
#: A place is passed over while the data and the sizes give either onset log odds beyond this.
_SETTLED = 9.0


class _Gaussian(NamedTuple):
    """The precision of a field as `Basis.rows`, and that precision times the field."""

    rows: Array
    gradient: Array


def _prior(walker: Walker, field: int) -> _Gaussian:
    basis = walker.model.basis(walker.state, field)
    anomaly, variance = walker.model.anomaly(walker.state, field)
    return _Gaussian(basis.rows(1 / (variance * basis.values)), basis.solve(anomaly) / variance)


def _keeps_the_window(walker: Walker, onsets: Array, step: int) -> bool:
    """Whether the earliest onset stays allowed, whichever of the two onsets the places take."""
    front, earliest = walker.model.front, onsets[walker.model.record.observed].min()
    return bool(front.pinned >= 0 or earliest < step or front.allowed[step : step + 2].all())


def sweep_edges(walker: Walker, aids: Aids) -> float:
    """Each edge in turn. Returns the share of the places whose onset has changed."""
    model, noise, state, front = walker.model, walker.covariance, walker.state, walker.model.front
    priors, residual = (_prior(walker, LAG), _prior(walker, SHIFT)), walker.residual
    first = onsets = front.onsets(state)
    for step in range(int(state.start), model.n_steps - 1):
        # A place that neither onset holds has no part in this edge.
        either = (onsets == step) | (onsets == step + 1)
        if either.mean() < LEAST_SHARE or not _keeps_the_window(walker, onsets, step):
            continue
        in_time = noise.time.vectors[step]
        rows = noise.space.rows(noise.precision @ in_time**2)
        data = _Gaussian(rows, noise.space.from_modes((noise.precision * residual) @ in_time))
        state, change = _swept(walker, state, step, either, data, priors)
        residual = residual + np.outer(noise.space.to_modes(change), in_time)
        onsets = front.onsets(state)
    walker.move_to(state, residual)
    return float(np.mean(onsets != first))


def _swept(
    walker: Walker,
    state: State,
    step: int,
    either: Array,
    data: _Gaussian,
    priors: tuple[_Gaussian, _Gaussian],
) -> tuple[State, Array]:
    """The state after the sweeps of one edge, and the change in the residual at its `step`."""
    front, sizes, fields = walker.model.front, walker.model.sizes, state.fields.copy()
    (shift, slope), was_late = sizes.coefficients(state), front.arrival(state) >= step + 1
    height, late = shift + slope * ~was_late, was_late.copy()
    nudge = slope / sizes.coefficient_map(state)[1][0]
    with np.errstate(divide="ignore"):
        walls = np.log(step - state.start + np.arange(3.0))
    places = np.flatnonzero(either & (np.arange(len(either)) != front.pinned))
    _sweep(places, late, fields[LAG], height, nudge, walls, data, *priors, walker.rng)
    delay = late.astype(float) - was_late
    fields[SHIFT] += delay * nudge
    return state.replace(fields=fields), delay * height


@leaf
def _gain(gaussian: _Gaussian, place: int, change: float, is_made: bool) -> float:
    """What a `change` at one place adds to the log density, whether or not it `is_made` now."""
    ring = place % len(gaussian.rows)
    half = change * gaussian.rows[ring, ring] / 2
    return -change * (gaussian.gradient[place] + (-half if is_made else half))


@kernel
def _sweep(
    places: Array,
    late: Array,
    log_lag: Array,
    height: Array,
    nudge: Array,
    walls: Array,
    data: _Gaussian,
    lag_prior: _Gaussian,
    shift_prior: _Gaussian,
    rng: np.random.Generator,
) -> None:
    """Being `late` adds a place's `height` to the residual, and its `nudge` to its shift."""
    for _ in range(_SWEEPS):
        for s in places:
            odds = _gain(data, s, height[s], late[s]) + _gain(shift_prior, s, nudge[s], late[s])
            if not abs(odds) < _SETTLED:
                continue
            ring = s % len(data.rows)
            sd = 1 / math.sqrt(lag_prior.rows[ring, ring])
            mean = log_lag[s] - lag_prior.gradient[s] * sd * sd
            low, middle, high = (
                (walls[0] - mean) / sd,
                (walls[1] - mean) / sd,
                (walls[2] - mean) / sd,
            )
            sooner, later = mass(low, middle), mass(middle, high) * math.exp(odds)
            is_late = rng.random() * (sooner + later) < later
            low, high = (middle, high) if is_late else (low, middle)
            drawn = mean + sd * within(low, high, rng.random())[0]
            # Far in a tail the draw lands on a wall, where rounding would choose the onset.
            if not walls[int(is_late)] + 1e-9 < drawn < walls[int(is_late) + 1] - 1e-9:
                continue
            add_row(lag_prior.gradient, drawn - log_lag[s], lag_prior.rows, s)
            log_lag[s] = drawn
            if is_late != late[s]:
                late[s], sign = is_late, 1.0 if is_late else -1.0
                add_row(data.gradient, sign * height[s], data.rows, s)
                add_row(shift_prior.gradient, sign * nudge[s], shift_prior.rows, s)
