"""The numbers that are recorded of each draw."""

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.model.likelihood import log_likelihood
from xr_changepoint.model.model import Model
from xr_changepoint.model.response import form_of, pulse_life
from xr_changepoint.model.state import LAG, SHIFT, SLOPE, State
from xr_changepoint.sampler.walker import Walker

STEP_FIELDS = ("shift", "slope")
PULSE_FIELDS = (*STEP_FIELDS, "arrival", "peak_time", "recovery")


def likelihood_stride(model: Model) -> int:
    """Draws from one log likelihood to the next: more where it needs a large iterative solve."""
    return int(np.clip(model.data.size // 700, 3, 25)) if model.has_extra else 1


def observed_log_likelihood(walker: Walker, fresh_probe: bool = False) -> float:
    """Log likelihood of the data alone at the walker's state.

    A `fresh_probe` of the determinant is cheaper, and its error averages out over the draws.
    """
    model, state = walker.model, walker.state
    if not model.has_extra:
        return walker.covariance.log_normaliser - walker.misfit
    residual = model.data - state.extra * model.gaps - state.effects[0] - model.signal(state)
    extra = state.extra_variance * model.noisier(model.arrival(state))
    probes, seed = (1, int(walker.rng.integers(2**63))) if fresh_probe else (None, 0)
    return log_likelihood(walker.covariance, residual, model.gaps, extra, probes, seed)


def change_scalars(model: Model, state: State) -> dict[str, float]:
    """The scalars that describe the change."""
    arrival = model.arrival(state)[model.layout.position]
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


def other_scalars(model: Model, state: State) -> dict[str, float]:
    """The scalars that have a meaning without a change too."""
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
