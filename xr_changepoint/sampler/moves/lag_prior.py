"""Beta, the lag field's variance and decay, and the start, with the arrivals held."""

import math
from typing import NamedTuple

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.model.compiled import kernel
from xr_changepoint.model.model import Model
from xr_changepoint.model.state import LAG, State, with_entry
from xr_changepoint.sampler.linalg.normal import any_scale
from xr_changepoint.sampler.move import Aids
from xr_changepoint.sampler.moves.field_priors import step_decay
from xr_changepoint.sampler.walker import Walker, accepts


class LagPrior(NamedTuple):
    """The log lags as a regression on the distances, at one decay, for compiled code."""

    hartley: Array
    vectors: Array
    values: Array
    log_determinant: float
    #: (N, beta) `Front.lag_design`, and (N,) the log lags at beta's prior mean.
    design: Array
    trend: Array
    variance_shape: float
    variance_scale: float


def lag_prior(model: Model, state: State) -> LagPrior:
    basis, variance, front = model.basis(state, LAG), model.priors.lag_variance, model.front
    return LagPrior(
        model.geometry.hartley, basis.vectors, basis.values, basis.log_determinant,
        front.lag_design(int(state.decay_index[LAG]))[0], front.lags @ front.beta_mean,
        float(variance.shape), float(variance.scale),
    )  # fmt: skip


@kernel
def regress(
    log_lag: Array, prior: LagPrior, variance: float, rng: np.random.Generator
) -> tuple[float, float, Array]:
    """A variance, its log weight, and (2, beta) each regressor's pull and strength.

    The weight is the density of the lags and that variance, with beta integrated out, over the
    variance's proposal. A `variance` of zero asks for a draw from that proposal.
    """
    n_lon, n_ring, n_beta = len(prior.hartley), prior.vectors.shape[1], prior.design.shape[1]
    centred = np.empty((n_lon, n_ring))
    for s in range(len(log_lag)):
        centred[s // n_ring, s % n_ring] = log_lag[s] - prior.trend[s]
    waves, sums, squares = np.dot(prior.hartley, centred), np.zeros((2, n_beta)), 0.0
    for column in range(n_lon):
        modes = np.dot(waves[column], prior.vectors[min(column, n_lon - column)])
        for s in range(column * n_ring, (column + 1) * n_ring):
            white = modes[s - column * n_ring] / math.sqrt(prior.values[s])
            squares += white * white
            for j in range(n_beta):
                sums[0, j] += white * prior.design[s, j]
                sums[1, j] += prior.design[s, j] ** 2
    shape = prior.variance_shape + max(len(log_lag) - n_beta, 0) / 2
    scale = prior.variance_scale + squares / 2
    for j in range(n_beta):
        scale -= sums[0, j] ** 2 / (sums[1, j] + prior.variance_scale / prior.variance_shape) / 2
    variance = variance or scale / rng.standard_gamma(shape)
    weight = (shape - prior.variance_shape - len(log_lag) / 2) * math.log(variance)
    for j in range(n_beta):
        squares -= sums[0, j] ** 2 / (sums[1, j] + variance)
        weight -= 0.5 * math.log1p(sums[1, j] / variance)
    weight += (scale - prior.variance_scale - squares / 2) / variance - shape * math.log(scale)
    return variance, weight - prior.log_determinant / 2, sums


def weigh(
    model: Model, state: State, rng: np.random.Generator, redraw: bool
) -> tuple[State, float]:
    """`regress` for a state, with its lag variance drawn anew if `redraw`."""
    given = 0.0 if redraw else float(state.lag_variance)
    variance, weight, _ = regress(state.fields[LAG], lag_prior(model, state), given, rng)
    return state.replace(lag_variance=variance), weight


def draw_beta(model: Model, state: State, rng: np.random.Generator) -> State:
    """`state` with beta from its conditional."""
    front, variance = model.front, float(state.lag_variance)
    pull, strength = regress(state.fields[LAG], lag_prior(model, state), variance, rng)[2]
    total, rotation = strength + variance, front.lag_design(int(state.decay_index[LAG]))[1]
    rotated = pull / total + np.sqrt(variance / total) * rng.standard_normal(len(total))
    return state.replace(beta=front.beta_mean + front.beta_sd * (rotation @ rotated))


def _step_start(walker: Walker, state: State) -> tuple[State, float] | None:
    """A continuous start with every arrival held: a step in the log of the shortest lag."""
    prior = walker.model.front.start_log_prior
    lags, step = np.exp(np.minimum(state.fields[LAG], 300)), any_scale(walker.rng, 0.05, 0.8)
    growth = lags.min() * math.expm1(step)
    if prior(state.start - growth) == -math.inf or lags.min() == 0:
        return None
    stretch = np.log1p(growth / lags)
    fields = with_entry(state.fields, LAG, state.fields[LAG] + stretch)
    log_ratio = step - stretch.sum() + prior(state.start - growth) - prior(state.start)
    return state.replace(start=state.start - growth, fields=fields), log_ratio


def update_lag_prior(walker: Walker, aids: Aids) -> float:
    """Metropolis-Hastings steps that leave the likelihood as it is."""
    model, rng, slides = walker.model, walker.rng, walker.model.front.slides
    state, current = weigh(model, walker.state, rng, redraw=False)
    more = ["start", "start", "both", "decay"] * 2 if slides else ["decay"] * 2
    for kind in ("variance", "decay", *more):
        stepped: tuple[State, float] | None = (state, 0.0)
        if kind in ("decay", "both"):
            stepped = step_decay(walker, state, LAG, 6 if slides else 9)
            stepped = stepped and (stepped[0], 0.0)
        if stepped and kind in ("start", "both"):
            stepped = _step_start(walker, stepped[0])
        if stepped:
            proposal, weight = weigh(model, stepped[0], rng, redraw=True)
            if accepts(rng, stepped[1] + weight - current):
                state, current = proposal, weight
    walker.relabel(draw_beta(model, state, rng))
    return 1
