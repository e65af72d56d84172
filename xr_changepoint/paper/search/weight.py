"""The posterior probability of a front, from draws that stay on it.

By Chib's (1995) identity, it is the joint density of the data and one set of onsets, over the
share of the front's draws that have just those onsets. The coefficient fields, the log lags and
beta are integrated out. The other parameters are averaged over, and taken to be as well known on
one front as on another, so the log is uncertain by a few units.
"""

import math

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri
from scipy.spatial import KDTree
from scipy.special import log_ndtr

from xr_changepoint._types import Array
from xr_changepoint.paper.model import Model
from xr_changepoint.paper.search.refit import SizeFit
from xr_changepoint.paper.search.rivals import with_onsets
from xr_changepoint.paper.state import LAG, State
from xr_changepoint.paper.walker import Walker

#: One in this many draws of the other parameters is averaged over.
_THINNING = 20
#: On how many places an onset's chance is conditioned.
_NEAREST = 8
_DAMPING, _TOLERANCE, _MOST_PASSES = 0.6, 0.05, 40


def log_weight(model: Model, draws: list[State]) -> float:
    """Up to a constant that all fronts share."""
    onsets = np.array([model.front.onsets(state) for state in draws])
    usual = np.quantile(onsets, 0.5, axis=0, method="lower")
    chosen = draws[::-_THINNING]
    joint = np.mean([_log_joint(model, with_onsets(model, state, usual)) for state in chosen])
    return float(joint - _log_share(onsets == usual, model.geometry.points))


def _log_joint(model: Model, state: State) -> float:
    """Of the data, the state's onsets, and its parameters other than fields and beta."""
    sizes, rng = model.sizes, np.random.default_rng(0)
    fit = SizeFit(Walker(model, state, rng))
    state, total = fit.best(state)
    # The fit takes imputed values for data.
    walker = Walker(model, state, rng)
    total += walker.log_likelihood() - (walker.covariance.log_normaliser - walker.misfit)
    total -= np.sum(((state.effects - sizes.effect_mean) / sizes.effect_sd)[1:] ** 2) / 2
    total += model.noise.log_prior(state.noise) + model.front.start_log_prior(state.start)
    total += model.priors.lag_variance.density_of_log(math.log(state.lag_variance))
    return total + fit.log_volume + _log_prior_of_onsets(model, state)


def _log_prior_of_onsets(model: Model, state: State) -> float:
    """Given the start, and the lag field's variance and decay."""
    front, places = model.front, np.arange(model.n_places)
    distance, trends = model.geometry.distance(places[:, None], places), front.lags * front.beta_sd
    covariance = state.lag_variance * np.exp(-model.decay(state, LAG) * distance)
    walls = np.array(front.walls(state.start, model.front.onsets(state)))
    return log_box_probability(
        covariance + trends @ trends.T, *walls - front.lags @ front.beta_mean
    )


def _log_share(agrees: Array, points: Array) -> float:
    """Log chance that a draw `agrees` (draw, place) everywhere, which is too rare to be counted.

    It is the product of each place's chance, given that the near places before it agree.
    """
    near = KDTree(points).query(points, k=range(1, min(_NEAREST + 1, len(points)) + 1))[1]
    earlier = near < np.arange(len(points))[:, None]
    given = (agrees[:, near] | ~earlier).all(axis=2)
    # One more draw at the place's own rate keeps the chance from zero.
    hits = (agrees & given).sum(axis=0) + agrees.mean(axis=0)
    return float(np.log(hits / (given.sum(axis=0) + 1)).sum())


def _truncated(low: Array, high: Array) -> tuple[Array, Array, Array]:
    """Log probability, mean and variance of a standard normal between two limits."""
    sign = np.where(low > 0, -1.0, 1.0)  # Mirrored into the lower tail, which keeps its digits.
    low, high = np.clip(np.sort([sign * low, sign * high], axis=0), -1e6, 1e6)
    log_mass = log_ndtr(high) + np.log(-np.expm1(log_ndtr(low) - log_ndtr(high)))
    at_low, at_high = np.exp(-0.5 * np.array([low, high]) ** 2 - log_mass) / np.sqrt(2 * np.pi)
    mean = at_low - at_high
    return log_mass, sign * mean, np.clip(1 + low * at_low - high * at_high - mean**2, 1e-8, 1)


def log_box_probability(covariance: Array, low: Array, high: Array) -> float:
    """Of ``low < x < high`` for a zero-mean Gaussian x, by expectation propagation.

    See Cunningham, Hennig and Lacoste-Julien (2011). All sites are updated at once, with damping.
    """
    prior = np.linalg.inv(covariance)
    root = dtrtri(dpotrf(prior, lower=True)[0], lower=True)[0]
    prior_volume = np.log(root.diagonal()).sum()
    # Each wall stands in as a Gaussian site, of this precision and this precision times mean.
    weight, score, last = np.zeros(len(low)), np.zeros(len(low)), np.inf
    for _ in range(_MOST_PASSES):
        variance = np.einsum("ij,ij->j", root, root)
        mean = root.T @ (root @ score)
        cavity = 1 / np.maximum(1 / variance - weight, 1e-10 / variance)
        centre, sd = cavity * (mean / variance - score), np.sqrt(cavity)
        log_mass, shift, shrink = _truncated((low - centre) / sd, (high - centre) / sd)
        sites = log_mass + (np.log(cavity / variance) + centre**2 / cavity - mean**2 / variance) / 2
        value = float(sites.sum() + score @ mean / 2 + np.log(root.diagonal()).sum() - prior_volume)
        if abs(value - last) < _TOLERANCE:
            break
        weight += _DAMPING * ((1 / shrink - 1) / cavity - weight)
        score += _DAMPING * (((centre + sd * shift) / shrink - centre) / cavity - score)
        factor = dpotrf(prior + np.diag(weight), lower=True, overwrite_a=True)[0]
        root, last = dtrtri(factor, lower=True, overwrite_c=True)[0], value
    return value
