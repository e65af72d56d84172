"""The spectral noise's parameters, given the residual."""

import math
from typing import cast

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.core.compiled import kernel
from xr_changepoint.paper.model.noise.base import whittle
from xr_changepoint.paper.model.noise.spectral import SpectralNoise, Spectrum, variances
from xr_changepoint.paper.sampler.move import Aids
from xr_changepoint.paper.sampler.walker import Walker
from xr_changepoint.paper.sampler.warmup.noise_fit import LARGEST, propose_standard

_STEPS = 40


def update_spectral(walker: Walker, aids: Aids) -> float:
    """Metropolis-Hastings steps shaped by the tuning's normal approximation."""
    noise = cast(SpectralNoise, walker.model.noise)
    centre, factor = aids.tuning.noise_centre, aids.tuning.noise_factor
    theta, shear = walker.state.noise, _shear(noise.spectrum, factor)
    offset = theta - centre
    standard = np.linalg.solve(factor, offset - shear @ (np.expm1(offset) - offset))
    moved = _walk(
        theta, standard, centre, np.ascontiguousarray(factor), shear, noise.spectrum,
        noise.squares(walker.residual), noise.start, noise.prior_sd, walker.rng,
    )  # fmt: skip
    walker.set_noise(moved)
    return bool((moved != theta).any())


def _shear(spectrum: Spectrum, factor: Array) -> Array:
    """How the other parameters follow one that acts through its exponential.

    The posterior is a ridge that is straight in that exponential. Bending the approximation
    along it changes no volume.
    """
    covariance = factor @ factor.T
    return covariance / covariance.diagonal() * np.outer(~spectrum.is_log, spectrum.is_log)


@kernel
def _walk(
    theta: Array,
    standard: Array,
    centre: Array,
    factor: Array,
    shear: Array,
    spectrum: Spectrum,
    squares: Array,
    prior_mean: Array,
    prior_sd: Array,
    rng: np.random.Generator,
) -> Array:
    """The spectral parameters after `_STEPS`, from `theta`, which is `standard` in those units."""
    moved, correction, proposal, current = standard, 0.0, theta, -np.inf
    for _ in range(_STEPS + 1):
        if np.abs(proposal).max() <= LARGEST:
            value = whittle(variances(proposal, spectrum).ravel(), spectrum.counts.ravel(), squares)
            value -= 0.5 * np.sum(((proposal - prior_mean) / prior_sd) ** 2)
            if value - current + correction > math.log1p(-rng.random()):
                theta, standard, current = proposal, moved, value
        moved, correction = propose_standard(standard, 0.4, rng)
        offset = np.dot(factor, moved)
        proposal = centre + offset + np.dot(shear, np.expm1(offset) - offset)
    return theta
