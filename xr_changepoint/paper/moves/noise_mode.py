"""A normal approximation of the noise parameters' posterior, and proposals shaped by it."""

import math

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.core.compiled import kernel
from xr_changepoint.paper.noise import SeparableNoise
from xr_changepoint.paper.walker import Walker

_TAIL_DEGREES = 6
#: Parameters beyond this would overflow.
LARGEST = 200.0


def approximate_noise(walker: Walker, max_steps: int = 30) -> tuple[Array, Array]:
    """Mode and covariance factor of the noise parameters' posterior, by Fisher scoring."""
    noise, theta = walker.model.noise, walker.state.noise
    residual = walker.covariance.from_modes(walker.residual)

    def log_posterior(at: Array) -> float:
        prior = noise.log_prior(at)
        if prior == -math.inf or np.abs(at).max() > LARGEST:
            return -math.inf
        return prior + noise.covariance(at).log_density(residual)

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
    return theta, np.linalg.inv(np.linalg.cholesky(information)).T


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


@kernel
def propose_standard(
    standard: Array, afresh: float, rng: np.random.Generator
) -> tuple[Array, float]:
    """A point in standard units, drawn `afresh` with that chance, and its log proposal ratio.

    A fresh draw is Student-t, and crosses the posterior in one step where the approximation is
    good. The others are random-walk steps, which get along where it is not.
    """
    size, is_fresh = len(standard), rng.random() < afresh
    scale = 0.5 * 8 ** rng.random() / math.sqrt(size)
    if is_fresh:
        squares = 0.0
        for _ in range(_TAIL_DEGREES):
            squares += rng.standard_normal() ** 2
        scale = math.sqrt(_TAIL_DEGREES / squares)
    moved, before, after = np.empty(size), float(_TAIL_DEGREES), float(_TAIL_DEGREES)
    for i in range(size):
        moved[i] = scale * rng.standard_normal() + (0.0 if is_fresh else standard[i])
        before, after = before + standard[i] ** 2, after + moved[i] ** 2
    return moved, 0.5 * (_TAIL_DEGREES + size) * math.log(after / before) * is_fresh
