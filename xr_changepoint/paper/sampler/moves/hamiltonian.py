"""Hamiltonian Monte Carlo on whole fields: the coefficients, and continuous lags and their shape.

Smooth noise ties neighbouring places together, so a sweep barely moves a field's large scales.
"""

import math

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.paper.model.response.tables import curves, pull_back
from xr_changepoint.paper.model.state import LAG, SHIFT, SLOPE, State
from xr_changepoint.paper.sampler.move import Aids
from xr_changepoint.paper.sampler.moves.metric import Metric
from xr_changepoint.paper.sampler.walker import Walker, accepts

_PATH_LENGTH = 1.4
_MAX_LEAPS = 8
_NUDGE = 1e-6


def move_fields(walker: Walker, aids: Aids, slides: bool = False) -> float:
    """One trajectory, on which a continuous start moves too if it `slides`."""
    model, rng, state = walker.model, walker.rng, walker.state
    metric, step_size, n_shape = aids.prepared(Metric), aids.tuning.step_size, len(state.shape)
    factor = metric.factor(state)
    # The start comes last in a triangular factor, so without momentum it stays put.
    moving = np.ones(metric.size)
    moving[-1] = slides or not model.front.continuous
    momentum = moving * rng.standard_normal((model.geometry.n_lon, metric.size))
    n_leaps = min(_MAX_LEAPS, math.ceil(_PATH_LENGTH / step_size))
    step = step_size * math.exp(rng.uniform(-0.7, 0.3))
    residual, energy, *gradient = energy_at(walker, metric, state)
    before = energy + 0.5 * np.vdot(momentum, momentum) - model.front.start_log_prior(state.start)
    force = moving * metric.whiten(factor, *gradient)
    for _ in range(n_leaps):
        momentum += step / 2 * force
        by_field, by_scalar = metric.colour(factor, momentum)
        fields = state.fields.copy()
        fields[metric.fields] += step * by_field
        shape = state.shape + step * by_scalar[:n_shape]
        start = state.start + step * by_scalar[n_shape:].sum()
        state = state.replace(fields=fields, shape=shape, start=start)
        if not (np.abs(shape).max(initial=0) < 12 and np.abs(fields).max() < 1e6 and start >= 0):
            return 0.0
        residual, energy, *gradient = energy_at(walker, metric, state)
        force = moving * metric.whiten(factor, *gradient)
        momentum += step / 2 * force
    after = energy + 0.5 * np.vdot(momentum, momentum) - model.front.start_log_prior(state.start)
    log_ratio = float(before - after)
    if math.isnan(log_ratio) or not model.front.admits(state):
        return 0.0
    if accepts(walker.rng, log_ratio):
        walker.move_to(state, residual)
    return math.exp(min(log_ratio, 0))


def energy_at(walker: Walker, metric: Metric, state: State) -> tuple[Array, float, Array, Array]:
    """The residual, minus the log posterior, and its descent by the fields and the scalars."""
    model, modes, residual = walker.model, walker.modes, walker.modes.residual(state)
    arrival, (first, second) = model.front.arrival(state), model.sizes.coefficients(state)
    weighted, offset = walker.covariance.precision * residual, state.shape - model.shape_mean
    by_shape = -offset / model.shape_sd**2
    energy = 0.5 * float(np.vdot(weighted, residual) - offset @ by_shape)
    force = modes.space.from_modes(weighted)
    gradient = pull_back(*modes.table(state.shape), arrival, first, second, force)
    along = gradient[SHIFT] @ first + gradient[SLOPE] @ second
    for i, nudge in enumerate(_NUDGE * np.eye(len(by_shape))):
        nudged = curves(*modes.table(state.shape + nudge), arrival, first, second)
        by_shape[i] += (np.vdot(force, nudged) - along) / _NUDGE
    by_start = [gradient[LAG].sum()] if model.front.continuous else []
    gradient[LAG] *= arrival - state.start
    gradient[SHIFT:] *= model.sizes.coefficient_map(state)[1][:, None]
    for field in metric.fields:
        anomaly, variance = model.anomaly(state, field)
        pull = model.basis(state, field).solve(anomaly) / variance
        energy += 0.5 * float(anomaly @ pull)
        gradient[field] -= pull
    return residual, energy, gradient[metric.fields], np.append(by_shape, by_start)
