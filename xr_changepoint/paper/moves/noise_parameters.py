"""Metropolis-Hastings steps in the noise's parameters, given the residual."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy.special import log_expit

from xr_changepoint._types import Array
from xr_changepoint.paper.moves.normal import any_scale
from xr_changepoint.paper.moves.tuning import Tuning
from xr_changepoint.paper.noise import SeparableNoise
from xr_changepoint.paper.walker import Walker, accepts

_VARIANCES, _SPATIAL, _TEMPORAL = slice(2), slice(2, 3), slice(3, 4)
_TAIL_DEGREES = 6
#: The approximation is taken at one residual, and must serve the others too.
_WIDENING = 1.2
_RIDGE_STEPS = 8


def approximate_noise(walker: Walker, max_steps: int = 8) -> tuple[Array, Array]:
    """Mode and triangular covariance factor of the parameters' posterior, by Fisher scoring."""
    noise, theta = walker.model.noise, walker.state.noise
    residual = walker.covariance.from_modes(walker.residual)

    def log_posterior(at: Array) -> float:
        prior = noise.log_prior(at)
        return prior if prior == -math.inf else prior + noise.covariance(at).log_density(residual)

    for _ in range(max_steps):
        value, gradient, information = _score(noise, residual, theta)
        step = np.linalg.solve(information, gradient)
        if gradient @ step < 0.2:
            break
        step /= max(1.0, np.abs(step).max() / 2)
        trials = (theta + step / 2**halving for halving in range(8))
        better = next((t for t in trials if log_posterior(t) > value), None)
        if better is None:
            break
        theta = better
    factor = _WIDENING * np.triu(np.linalg.inv(np.linalg.cholesky(information)).T)
    factor[_SPATIAL, _TEMPORAL] = 0  # So that a step needs only one new basis.
    return theta, factor


def _score(noise: SeparableNoise, residual: Array, theta: Array) -> tuple[float, Array, Array]:
    """Log posterior, its gradient, and the Fisher information plus the prior's curvature."""
    log_prior, nudge, covariance = noise.log_prior, 1e-5, noise.covariance(theta)
    likelihood, prior = covariance.log_density(residual), log_prior(theta)
    gradient, curvature = np.zeros(len(theta)), np.zeros(len(theta))
    slopes = np.zeros((len(theta), residual.shape[0] * len(covariance.time.values)))
    for i, step in enumerate(nudge * np.eye(len(theta))):
        nudged = noise.covariance(theta + step)
        slopes[i] = np.log(covariance.precision / nudged.precision).ravel() / (nudge * math.sqrt(2))
        gradient[i] = (nudged.log_density(residual) - likelihood) / nudge
        up, down = log_prior(theta + 100 * step), log_prior(theta - 100 * step)
        if math.isfinite(up + down):
            gradient[i] += (up - down) / (200 * nudge)
            curvature[i] = (2 * prior - up - down) / (100 * nudge) ** 2
        elif (gradient[i] > 0) == math.isinf(up):
            gradient[i] = 0.0  # Against a bound of the prior.
    return likelihood + prior, gradient, slopes @ slopes.T + np.diag(np.maximum(curvature, 0.1))


def update_noise(walker: Walker, tuning: Tuning) -> float:
    """Steps in each decay, which the variances follow, and cheap ones in the variances alone."""
    blocks = (_SPATIAL, _VARIANCES, _TEMPORAL, _VARIANCES, _TEMPORAL)
    return _metropolis(walker, [partial(_shaped_step, tuning, block) for block in blocks])


def walk_ridge(walker: Walker, tuning: Tuning) -> float:
    """Steps in the log odds of the two variances, with their sum held, and in the log decays.

    Few data leave open how the variance divides between the nugget and the correlated noise. The
    posterior is then a long, bent ridge, which no normal approximation follows.
    """
    return _metropolis(walker, [_ridge_step] * _RIDGE_STEPS)


def _shaped_step(
    tuning: Tuning, block: slice, theta: Array, rng: np.random.Generator
) -> tuple[Array, float]:
    """A fresh Student-t draw from the normal approximation, or a step of a random walk in it."""
    old = np.linalg.solve(tuning.noise_factor, theta - tuning.noise_centre)[block]
    new, log_ratio = rng.standard_normal(len(old)), 0.0
    if rng.random() < 0.7:
        new *= math.sqrt(_TAIL_DEGREES / rng.chisquare(_TAIL_DEGREES))
        ratio = (_TAIL_DEGREES + new @ new) / (_TAIL_DEGREES + old @ old)
        log_ratio = (_TAIL_DEGREES + len(old)) / 2 * math.log(ratio)
    else:
        new = old + 2 ** rng.uniform(-0.5, 1.5) * new
    return theta + tuning.noise_factor[:, block] @ (new - old), log_ratio


def _ridge_step(theta: Array, rng: np.random.Generator) -> tuple[Array, float]:
    moved, kind = theta.copy(), rng.random()
    odds = theta[0] - theta[1] + any_scale(rng, 0.3, 8.0) * (kind < 0.7)
    moved[_VARIANCES] = np.logaddexp(*theta[_VARIANCES]) + log_expit([odds, -odds])
    if kind > 0.4:
        moved[2 if rng.random() < 0.7 else 3] += any_scale(rng, 0.2, 2.5)
    return moved, 0.0


def _metropolis(walker: Walker, proposals: Sequence[Callable[..., tuple[Array, float]]]) -> float:
    """Try each proposal, which gives new parameters and its log ratio."""
    noise, theta, covariance = walker.model.noise, walker.state.noise, walker.covariance
    modes, residual, accepted = walker.residual, covariance.from_modes(walker.residual), 0
    current = noise.log_prior(theta) + covariance.log_normaliser - walker.misfit
    for propose in proposals:
        moved, log_ratio = propose(theta, walker.rng)
        if (prior := noise.log_prior(moved)) == -math.inf:
            continue
        new, same_bases = noise.covariance(moved, covariance), (moved == theta)[2:].all()
        new_modes = modes if same_bases else new.to_modes(residual)
        value = prior + new.log_normaliser - new.misfit(new_modes)
        if accepts(walker.rng, value - current + log_ratio):
            theta, covariance, modes, current = moved, new, new_modes, value
            accepted += 1
    walker.set_noise(theta, covariance, modes)
    return accepted / len(proposals)
