"""The probability that a Gaussian lies in a box, by expectation propagation.

See Cunningham, Hennig and Lacoste-Julien (2011). All sites are updated at once, with damping.
"""

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri
from scipy.special import log_ndtr

from xr_changepoint._types import Array

_DAMPING, _TOLERANCE, _MOST_PASSES = 0.6, 0.05, 40


def _truncated(low: Array, high: Array) -> tuple[Array, Array, Array]:
    """Log probability, mean and variance of a standard normal between two limits."""
    sign = np.where(low > 0, -1.0, 1.0)  # Mirrored into the lower tail, which keeps its digits.
    low, high = np.clip(np.sort([sign * low, sign * high], axis=0), -1e6, 1e6)
    log_mass = log_ndtr(high) + np.log(-np.expm1(log_ndtr(low) - log_ndtr(high)))
    at_low, at_high = np.exp(-0.5 * np.array([low, high]) ** 2 - log_mass) / np.sqrt(2 * np.pi)
    mean = at_low - at_high
    return log_mass, sign * mean, np.clip(1 + low * at_low - high * at_high - mean**2, 1e-8, 1)


def log_box_probability(covariance: Array, low: Array, high: Array) -> float:
    """Of ``low < x < high`` for a zero-mean Gaussian x."""
    prior = np.linalg.inv(covariance)
    root = dtrtri(dpotrf(prior, lower=True)[0], lower=True)[0]
    prior_volume = np.log(root.diagonal()).sum()
    # Each wall stands in as a Gaussian site, of this precision and this precision times mean.
    weight, pull, last = np.zeros(len(low)), np.zeros(len(low)), np.inf
    for _ in range(_MOST_PASSES):
        variance = np.einsum("ij,ij->j", root, root)
        mean = root.T @ (root @ pull)
        cavity = 1 / np.maximum(1 / variance - weight, 1e-10 / variance)
        centre, sd = cavity * (mean / variance - pull), np.sqrt(cavity)
        log_mass, shift, shrink = _truncated((low - centre) / sd, (high - centre) / sd)
        sites = log_mass + (np.log(cavity / variance) + centre**2 / cavity - mean**2 / variance) / 2
        value = float(sites.sum() + pull @ mean / 2 + np.log(root.diagonal()).sum() - prior_volume)
        if abs(value - last) < _TOLERANCE:
            break
        weight += _DAMPING * ((1 / shrink - 1) / cavity - weight)
        pull += _DAMPING * (((centre + sd * shift) / shrink - centre) / cavity - pull)
        factor = dpotrf(prior + np.diag(weight), lower=True, overwrite_a=True)[0]
        root, last = dtrtri(factor, lower=True, overwrite_c=True)[0], value
    return value
