"""What a chain keeps of its draws: scalars, running sums, and thinned fields."""

from dataclasses import dataclass

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.model.free_terms import free_coefficients
from xr_changepoint.model.likelihood import log_likelihood
from xr_changepoint.model.model import Model
from xr_changepoint.model.response import form_of, pulse_life
from xr_changepoint.model.state import LAG, SHIFT, SLOPE, State
from xr_changepoint.sampler.walker import Walker

#: Stored field draws of all chains together stay within both of these.
FIELD_BYTES = 256 * 2**20
FIELD_DRAWS = 800
#: Stored draws between evaluations of a likelihood that needs an iterative solve.
_LIKELIHOOD_EVERY = 50
STEP_FIELDS = ("shift", "slope")
PULSE_FIELDS = (*STEP_FIELDS, "arrival", "peak_time", "recovery")


@dataclass
class Tally:
    """One chain's draws, over the caller's places."""

    scalars: dict[str, list[float]]
    log_likelihoods: list[float]
    #: (N, M + 1) count of each onset.
    onsets: Array
    #: Sums of the change over the operator's places, and of the noise parameters.
    signal: Array
    noise: Array
    #: Of every `stride`-th draw: (3, N) the arrivals and coefficients, the response's shape, and
    #: (covariate, N) the covariates' effects.
    changes: list[Array]
    shapes: list[Array]
    covariate_effects: list[Array]
    stride: int
    capacity: int


def empty_tally(model: Model, n_chains: int) -> Tally:
    n_places = len(model.layout.position)
    draw_bytes = 4 * n_places * (len(PULSE_FIELDS) + model.n_covariates)
    capacity = max(2, min(FIELD_DRAWS, FIELD_BYTES // draw_bytes) // n_chains)
    onsets = np.zeros((n_places, model.n_steps + 1), dtype=np.int32)
    signal, noise = np.zeros(model.data.shape), 0 * model.noise.start
    return Tally({}, [], onsets, signal, noise, [], [], [], 1, capacity)


def add_draw(tally: Tally, walker: Walker, index: int) -> None:
    """Add the walker's state as the chain's draw number `index`."""
    model, state = walker.model, walker.state
    arrival, signal = model.arrival(state)[model.layout.position], model.signal(state)
    for name, value in (change_scalars(model, state, arrival) | other_scalars(walker)).items():
        tally.scalars.setdefault(name, []).append(float(value))
    tally.onsets[np.arange(len(arrival)), arrival.astype(int)] += 1
    tally.signal += signal
    tally.noise += state.noise
    if not model.has_extra or index % (_LIKELIHOOD_EVERY * tally.stride) == 0:
        tally.log_likelihoods.append(observed_log_likelihood(walker))
    if index % tally.stride == 0:
        coefficients = model.coefficients(state)[:, model.layout.position]
        # Rounding must not carry an arrival into the next step.
        latest = np.nextafter(arrival.astype(int) + 1, 0, dtype=np.float32)
        tally.changes.append(np.vstack([np.minimum(arrival, latest), coefficients], dtype="f4"))
        tally.changes[-1][0] = np.minimum(tally.changes[-1][0], model.n_steps)
        tally.shapes.append(state.shape)
        tally.covariate_effects.append(_covariate_effects(walker, signal).astype(np.float32))
        if len(tally.changes) > tally.capacity:
            tally.stride *= 2
            for stored in (tally.changes, tally.shapes, tally.covariate_effects):
                del stored[1::2]


def observed_log_likelihood(walker: Walker) -> float:
    """Log likelihood of the data alone at the walker's state."""
    model, state = walker.model, walker.state
    if not model.has_extra:
        return walker.covariance.log_normaliser - walker.misfit
    residual = model.data - state.extra * model.gaps - state.effects[0] - model.signal(state)
    noisier = model.noisier(model.arrival(state))
    return log_likelihood(walker.covariance, residual, model.gaps, noisier, state.extra_variance)


def change_scalars(model: Model, state: State, arrival: Array) -> dict[str, float]:
    """The scalars that describe the change."""
    scalars: dict[str, float] = {"tau0": int(arrival.min())}
    if model.pinned < 0 or model.is_pulse:
        scalars["start"] = state.start
    scalars |= dict(zip(model.beta_names, state.beta, strict=True))
    scalars["gamma0"] = state.effects[1]
    if model.has_gamma1:
        scalars["gamma1"] = state.effects[2]
    if model.is_pulse:
        scalars["rise"], scalars["decay"] = np.exp(state.shape)
        scalars["gamma1"] = -state.effects[1] / scalars["decay"]
    if len(arrival) > 1:
        scalars["lag_variance"] = state.lag_variance
        scalars["lag_decay"] = model.decays[LAG][state.decay_index[LAG]]
        for field in model.size_fields:
            name = {SHIFT: "shift", SLOPE: "slope"}[field]
            scalars[f"{name}_spread"] = state.spread[field - SHIFT]
            scalars[f"{name}_decay"] = model.decays[field][state.decay_index[field]]
    if model.variance_sign:
        scalars["extra_variance"] = state.extra_variance
    return scalars


def other_scalars(walker: Walker) -> dict[str, float]:
    """The scalars that have a meaning without a change too."""
    model, state = walker.model, walker.state
    scalars = {"any_change": float(state.changed), **model.noise.describe(state.noise)}
    if model.problem.baseline is None:
        scalars["level"] = state.effects[0]
    return scalars


def response_fields(model: Model, shape: Array, change: Array) -> Array:
    arrival, size, second = change.astype(float)
    fields = [size, second]
    if model.is_pulse:
        fraction = model.problem.recovery_fraction
        tilt = np.clip(second / np.where(size == 0, 1, size), -1e3, 1e3)
        peak, height, recovery = pulse_life(form_of(shape), tilt, fraction)
        decline = (fraction - 1) * size * height / (recovery - peak)
        fields = [size * height, decline, arrival, arrival + peak, arrival + recovery]
    return np.where(arrival < model.n_steps, fields, np.nan).astype(np.float32)


def _covariate_effects(walker: Walker, signal: Array) -> Array:
    model, state = walker.model, walker.state
    if model.n_covariates == 0:
        return np.zeros((0, len(model.layout.position)))
    residual = model.complete_data(state) - state.effects[0] - signal
    covariance = model.whole_noise.covariance(state.noise)
    drawn = free_coefficients(covariance, model.regressors, residual, walker.rng)
    return drawn[model.layout.position, : model.n_covariates].T
