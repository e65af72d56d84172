"""The size of a change in variance."""

import math

import numpy as np

from xr_changepoint.paper.held_noise import HeldNoise
from xr_changepoint.paper.moves.normal import any_scale
from xr_changepoint.paper.moves.tuning import Tuning
from xr_changepoint.paper.walker import Walker, accepts


def draw_variance(held: HeldNoise, tuning: Tuning) -> float:
    """Update the variance, with the extra noise integrated out."""
    model, state = held.model, held.state
    total = (held.series - model.signal(state))[model.noisier(state)]
    squares, prior = float(total @ total), model.priors.extra_variance

    def log_posterior(log_variance: float) -> float:
        variance = held.white + math.exp(min(log_variance, 300))
        fit = -0.5 * (total.size * math.log(variance) + squares / variance)
        return fit + prior.density_of_log(log_variance)

    log_variance = math.log(state.extra_variance)
    current = log_posterior(log_variance)
    for _ in range(10):
        proposal = log_variance + any_scale(held.rng, 2 / math.sqrt(total.size + 4), 2.0)
        value = log_posterior(proposal)
        if accepts(held.rng, value - current):
            log_variance, current = proposal, value
    held.move_to(state.replace(extra_variance=math.exp(log_variance)))
    return 1


def scale_variance(walker: Walker, tuning: Tuning) -> float:
    """Scale the variance and the extra noise together, which mixes where the variance is small."""
    model, state = walker.model, walker.state
    step, log_variance = any_scale(walker.rng, 0.02, 1.5), math.log(state.extra_variance)
    proposal = state.replace(
        extra_variance=math.exp(log_variance + step),
        extra=np.where(model.record.gaps, state.extra, state.extra * math.exp(step / 2)),
    )
    density = model.priors.extra_variance.density_of_log
    return walker.propose(proposal, density(log_variance + step) - density(log_variance))
