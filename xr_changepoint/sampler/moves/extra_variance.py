"""The size of a change in variance."""

import math

import numpy as np

from xr_changepoint.model.state import State
from xr_changepoint.sampler.walker import Walker
from xr_changepoint.sampler.white import HeldNoise


def draw_extra_variance(held: HeldNoise) -> State:
    """The held state with its variance updated, the extra noise integrated out."""
    walker = held.walker
    model, state = walker.model, walker.state
    total = held.noise[model.noisier(model.arrival(state))]
    squares, prior = float(total @ total), model.priors.extra_variance

    def log_posterior(log_variance: float) -> float:
        variance = held.white + math.exp(min(log_variance, 300))
        fit = -0.5 * (total.size * math.log(variance) + squares / variance)
        return fit + prior.density_of_log(log_variance)

    log_variance = math.log(state.extra_variance)
    current = log_posterior(log_variance)
    for _ in range(10):
        proposal = log_variance + walker.any_scale(2 / math.sqrt(total.size + 4), 2.0)
        value = log_posterior(proposal)
        if walker.accepts(value - current):
            log_variance, current = proposal, value
    return state.replace(extra_variance=math.exp(log_variance))


def scale_extra_noise(walker: Walker) -> None:
    """Scale the variance and the extra noise together, which mixes where the variance is small."""
    model, state = walker.model, walker.state
    step, log_variance = walker.any_scale(0.02, 1.5), math.log(state.extra_variance)
    proposal = state.replace(
        extra_variance=math.exp(log_variance + step),
        extra=np.where(model.gaps, state.extra, state.extra * math.exp(step / 2)),
    )
    density = model.priors.extra_variance.density_of_log
    walker.propose(proposal, density(log_variance + step) - density(log_variance))
