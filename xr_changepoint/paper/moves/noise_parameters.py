"""Metropolis-Hastings steps in the noise's parameters, and in the size of a change in variance."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import log_expit

from xr_changepoint._types import Array
from xr_changepoint.paper.moves.metropolis import Tuning, accepts, any_scale, metropolis
from xr_changepoint.paper.walker import HeldNoise, Walker

_VARIANCES, _SPATIAL, _TEMPORAL = slice(2), slice(2, 3), slice(3, 4)
_TAIL_DEGREES = 6
#: The approximation is taken at one residual, and must serve the others too.
_WIDENING = 1.2
_NUDGE = 1e-3


def _log_posterior(walker: Walker) -> Callable[[Array], float]:
    """As a function of the parameters, with the walker's residual held."""
    noise, residual = walker.model.noise, walker.covariance.from_modes(walker.residual)
    modes = {tuple(walker.state.noise[2:]): walker.residual}  # They depend on the decays alone.

    def at(theta: Array) -> float:
        if (prior := noise.log_prior(theta)) == -math.inf:
            return prior
        covariance = noise.covariance(theta)
        if (decays := tuple(theta[2:])) not in modes:
            modes[decays] = covariance.to_modes(residual)
        return prior + covariance.log_density(modes[decays])

    return at


def approximate_noise(walker: Walker, max_steps: int = 8) -> tuple[Array, Array]:
    """Mode and triangular covariance factor of the parameters' posterior, by Fisher scoring."""
    noise, theta, log_posterior = walker.model.noise, walker.state.noise, _log_posterior(walker)
    for _ in range(max_steps):
        pairs, value = [(theta + h, theta - h) for h in _NUDGE * np.eye(4)], log_posterior(theta)
        prior, precision = noise.log_prior(theta), noise.covariance(theta).precision
        rises = [log_posterior(up) - log_posterior(down) for up, down in pairs]
        bends = [2 * prior - noise.log_prior(up) - noise.log_prior(down) for up, down in pairs]
        # Against a bound of the prior, a parameter has neither slope nor curvature.
        rise, bend = np.nan_to_num([rises, bends], posinf=0, neginf=0)
        slopes = np.log([(noise.covariance(up).precision / precision).ravel() for up, _ in pairs])
        information = (slopes @ slopes.T / 2 + np.diag(bend.clip(0.1 * _NUDGE**2))) / _NUDGE**2
        step = np.linalg.solve(information, gradient := rise / (2 * _NUDGE))
        trials = (
            theta + step / max(1, np.abs(step).max() / 2) / 2**halving for halving in range(8)
        )
        better = (trial for trial in trials if log_posterior(trial) > value)
        if gradient @ step < 0.2 or (moved := next(better, None)) is None:
            break
        theta = moved
    factor = _WIDENING * np.triu(np.linalg.inv(np.linalg.cholesky(information)).T)
    factor[_SPATIAL, _TEMPORAL] = 0  # So that a step needs only one new basis.
    return theta, factor


def update_noise(walker: Walker, tuning: Tuning) -> None:
    """Steps in each decay, which the variances follow, and cheap ones in the variances alone.

    Each is a fresh Student-t draw from the normal approximation, or a random walk's step in it.
    """
    rng = walker.rng

    def propose(block: slice, theta: Array) -> tuple[Array, float]:
        old = np.linalg.solve(tuning.noise_factor, theta - tuning.noise_centre)[block]
        new, log_ratio = rng.standard_normal(len(old)), 0.0
        if rng.random() < 0.7:
            new *= math.sqrt(_TAIL_DEGREES / rng.chisquare(_TAIL_DEGREES))
            ratio = (_TAIL_DEGREES + new @ new) / (_TAIL_DEGREES + old @ old)
            log_ratio = (_TAIL_DEGREES + len(old)) / 2 * math.log(ratio)
        else:
            new = old + 2 ** rng.uniform(-0.5, 1.5) * new
        return theta + tuning.noise_factor[:, block] @ (new - old), log_ratio

    steps = [partial(propose, b) for b in (_SPATIAL, _VARIANCES, _TEMPORAL, _VARIANCES, _TEMPORAL)]
    walker.set_noise(metropolis(rng, walker.state.noise, _log_posterior(walker), steps))


def walk_ridge(walker: Walker, tuning: Tuning) -> None:
    """Steps in the log odds of the two variances, with their sum held, and in the log decays.

    Few data leave open how the variance divides between the nugget and the correlated noise. The
    posterior is then a long, bent ridge, which no normal approximation follows.
    """
    rng = walker.rng

    def propose(theta: Array) -> tuple[Array, float]:
        moved, kind = theta.copy(), rng.random()
        odds = theta[0] - theta[1] + any_scale(rng, 0.3, 8.0) * (kind < 0.7)
        moved[_VARIANCES] = np.logaddexp(*theta[_VARIANCES]) + log_expit([odds, -odds])
        if kind > 0.4:
            moved[2 if rng.random() < 0.7 else 3] += any_scale(rng, 0.2, 2.5)
        return moved, 0.0

    walker.set_noise(metropolis(rng, walker.state.noise, _log_posterior(walker), [propose] * 8))


def update_extra_variance(held: HeldNoise, tuning: Tuning) -> None:
    """With the extra noise integrated out."""
    model, state, rng = held.model, held.state, held.rng
    total = (held.series - model.signal(state))[model.noisier(state)]
    squares, prior = float(total @ total), model.priors.extra_variance

    def log_posterior(log_variance: float) -> float:
        variance = held.white + math.exp(min(log_variance, 300))
        fit = -0.5 * (total.size * math.log(variance) + squares / variance)
        return fit + prior.density_of_log(log_variance)

    steps = [lambda at: (at + any_scale(rng, 2 / math.sqrt(total.size + 4), 2.0), 0.0)] * 10
    log_variance = metropolis(rng, math.log(state.extra_variance), log_posterior, steps)
    held.move_to(state.replace(extra_variance=math.exp(log_variance)))


def scale_extra_noise(walker: Walker, tuning: Tuning) -> None:
    """Scale the variance and the extra noise together, which mixes where the variance is small."""
    model, state, misfit = walker.model, walker.state, walker.covariance.misfit
    step, before = any_scale(walker.rng, 0.02, 1.5), math.log(state.extra_variance)
    extra = np.where(model.gaps, state.extra, state.extra * math.exp(step / 2))
    moved = state.replace(extra_variance=math.exp(before + step), extra=extra)
    prior, residual = model.priors.extra_variance.density_of_log, walker.residual_of(moved)
    gain = misfit(walker.residual) - misfit(residual)
    if accepts(walker.rng, gain + prior(before + step) - prior(before)):
        walker.move_to(moved, residual)
