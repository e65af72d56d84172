"""The posterior probability of a front, from draws that stay on it.

By Chib's (1995) identity, it is the joint density of the data and one set of onsets, over the
share of the front's draws that have just those onsets. The coefficient fields, the log lags and
beta are integrated out. The other parameters are averaged over, and taken to be as well known on
one front as on another, so the log is uncertain by a few units.
"""

import math

import numpy as np
from scipy.spatial import KDTree

from xr_changepoint._types import Array
from xr_changepoint.paper.model.model import Model
from xr_changepoint.paper.model.state import LAG, State
from xr_changepoint.paper.sampler.fronts.box import log_box_probability
from xr_changepoint.paper.sampler.fronts.rivals import onsets_of, with_onsets
from xr_changepoint.paper.sampler.fronts.sizes import SizeFit
from xr_changepoint.paper.sampler.scalars import observed_log_likelihood
from xr_changepoint.paper.sampler.walker import Walker

#: One in this many draws of the other parameters is averaged over.
_THINNING = 20
#: On how many places an onset's chance is conditioned.
_NEAREST = 8


def log_weight(model: Model, draws: list[State]) -> float:
    """Up to a constant that all fronts share."""
    onsets = np.array([onsets_of(model, state) for state in draws])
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
    total += observed_log_likelihood(walker) - (walker.covariance.log_normaliser - walker.misfit)
    total -= np.sum(((state.effects - sizes.effect_mean) / sizes.effect_sd)[1:] ** 2) / 2
    total += model.noise.log_prior(state.noise) + model.front.start_log_prior(state.start)
    total += model.priors.lag_variance.density_of_log(math.log(state.lag_variance))
    return total + fit.log_volume + _log_prior_of_onsets(model, state)


def _log_prior_of_onsets(model: Model, state: State) -> float:
    """Given the start, and the lag field's variance and decay."""
    front, places = model.front, np.arange(model.n_places)
    distance, trends = model.geometry.distance(places[:, None], places), front.lags * front.beta_sd
    covariance = state.lag_variance * np.exp(-model.decay(state, LAG) * distance)
    walls = np.array(front.walls(state.start, onsets_of(model, state)))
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
