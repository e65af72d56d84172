"""The numbers that are recorded of each draw."""

import numpy as np

from xr_changepoint.paper.model.likelihood import log_likelihood
from xr_changepoint.paper.model.model import Model
from xr_changepoint.paper.model.state import LAG, SHIFT, SLOPE, State
from xr_changepoint.paper.sampler.walker import Walker


def likelihood_stride(model: Model) -> int:
    """Draws from one log likelihood to the next: more where it needs a large iterative solve."""
    return int(np.clip(model.record.data.size // 700, 3, 25)) if model.has_extra else 1


def observed_log_likelihood(walker: Walker, fresh_probe: bool = False) -> float:
    """Log likelihood of the data alone at the walker's state.

    A `fresh_probe` of the determinant is cheaper, and its error averages out over the draws.
    """
    model, state = walker.model, walker.state
    if not model.has_extra:
        return walker.covariance.log_normaliser - walker.misfit
    imputed = model.record.data - state.extra * model.record.gaps
    residual = imputed - state.effects[0] - model.signal(state)
    extra = state.extra_variance * model.noisier(model.front.arrival(state))
    probes, seed = (1, int(walker.rng.integers(2**63))) if fresh_probe else (None, 0)
    return log_likelihood(walker.covariance, residual, model.record.gaps, extra, probes, seed)


def change_scalars(model: Model, state: State) -> dict[str, float]:
    """The scalars that describe the change."""
    arrival = model.front.arrival(state)[model.layout.position]
    scalars: dict[str, float] = {"tau0": int(arrival.min())}
    if model.front.pinned < 0 or model.front.continuous:
        scalars["start"] = state.start
    scalars |= dict(zip(model.front.beta_names, state.beta, strict=True))
    scalars["gamma0"] = state.effects[1]
    if model.sizes.has_gamma1:
        scalars["gamma1"] = state.effects[2]
    shape = np.exp(state.shape).tolist()
    scalars |= dict(zip(model.shape_names, shape, strict=True))
    scalars |= model.response.derived(state.effects[1], *shape)
    if len(arrival) > 1:
        scalars["lag_variance"] = state.lag_variance
        scalars["lag_decay"] = model.decay(state, LAG)
        for field in model.sizes.fields:
            name = {SHIFT: "shift", SLOPE: "slope"}[field]
            scalars[f"{name}_spread"] = state.spread[field - SHIFT]
            scalars[f"{name}_decay"] = model.decay(state, field)
    if model.variance_sign:
        scalars["extra_variance"] = state.extra_variance
    return scalars


def other_scalars(model: Model, state: State) -> dict[str, float]:
    """The scalars that have a meaning without a change too."""
    scalars = {"any_change": float(state.changed), **model.noise.describe(state.noise)}
    if model.problem.baseline is None:
        scalars["level"] = state.effects[0]
    return scalars
