"""Random-walk steps in the noise's parameters, on the exact likelihood.

Few data leave open how the variance divides between the nugget and the correlated noise. The
posterior is then a long, bent ridge, which no normal approximation follows.
"""

import math

import numpy as np
from scipy.special import log_expit

from xr_changepoint.paper.moves.move import Aids
from xr_changepoint.paper.moves.noise_mode import LARGEST
from xr_changepoint.paper.moves.normal import any_scale
from xr_changepoint.paper.walker import Walker, accepts

_STEPS = 8


def walk_noise(walker: Walker, aids: Aids) -> float:
    """Steps in the log odds of the two variances, with their sum held, and in the log decays."""
    noise, theta, covariance, rng = (
        walker.model.noise,
        walker.state.noise,
        walker.covariance,
        walker.rng,
    )
    residual, accepted = covariance.from_modes(walker.residual), 0
    current = noise.log_prior(theta) + covariance.log_normaliser - walker.misfit
    for _ in range(_STEPS):
        moved, kind = theta.copy(), rng.random()
        odds = theta[0] - theta[1] + any_scale(rng, 0.3, 8.0) * (kind < 0.7)
        moved[:2] = np.logaddexp(*theta[:2]) + log_expit([odds, -odds])
        if kind > 0.4:
            moved[2 if rng.random() < 0.7 else 3] += any_scale(rng, 0.2, 2.5)
        if (prior := noise.log_prior(moved)) == -math.inf or np.abs(moved).max() > LARGEST:
            continue
        proposal = noise.covariance(moved)
        if accepts(rng, (value := prior + proposal.log_density(residual)) - current):
            theta, covariance, current, accepted = moved, proposal, value, accepted + 1
    walker.set_noise(theta, covariance, covariance.to_modes(residual))
    return accepted / _STEPS
