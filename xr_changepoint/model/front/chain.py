"""One Markov chain over fronts."""

from dataclasses import dataclass

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.model.front import moves
from xr_changepoint.model.front.curve import CurvePrior
from xr_changepoint.model.front.likelihood import curve_products
from xr_changepoint.model.front.moves import FieldDraw, FrontModel, FrontState
from xr_changepoint.model.priors import FIRST_STALLS, SWEEPS, SWEPT_PLACES


@dataclass(frozen=True, eq=False)
class Target:
    """The posterior that chains sample."""

    model: FrontModel
    curves: CurvePrior
    #: (N, T) the score of the data without any effect.
    score: Array

    @property
    def sweeps(self) -> int:
        """Over the places in each iteration."""
        return int(np.clip(round(SWEPT_PLACES / len(self.score)), *SWEEPS))

    def tempered(self, power: float) -> "Target":
        """With the likelihood raised to a `power`."""
        noise = self.model.noise
        noise = noise._replace(weight=noise.weight * power, slow=noise.slow * power**0.5)
        return Target(self.model._replace(noise=noise), self.curves, self.score * power)


def first_state(model: FrontModel, start: int, scale: float, curve: Array) -> FrontState:
    """Without an effect yet, behind a loose front whose log lags have this `scale`."""
    coefficients = scale * model.lags.mean
    lags = FieldDraw(model.lags.trend @ coefficients, coefficients, np.log([scale, 0.5]))
    sizes = FieldDraw(np.zeros(len(lags.value)), model.sizes.mean.copy(), np.log([2.0, 1.0]))
    return FrontState.of(lags, sizes, start, FIRST_STALLS[1], np.pad(curve, (len(curve), 0)))


def attach(state: FrontState, target: Target) -> float:
    """Work out the state's score under a target; gives its log likelihood ratio to no change."""
    state.score[:], state.precision[:] = target.score, -1
    never = np.full_like(state.arrival, state.score.shape[1])
    given = state.score, state.curve, state.sizes.value, state.arrival, never
    along, precision = moves.exchange(target.model, *given, True)
    return along - precision / 2


def move_curve(state: FrontState, target: Target, rng: np.random.Generator) -> float:
    """Move the start by a step with the curve integrated out, draw the curve, and `attach` again.

    A curve that rises later makes up for an earlier start, so neither moves far on its own.
    """
    model, steps, start = target.model, state.score.shape[1], int(state.start[0])
    earlier = start - int(rng.random() < 0.5)
    arrival = moves.arrivals(state.lags.value, state.stalled, max(earlier, 0), steps)
    score, precision, slow = curve_products(
        model.noise, model.neighbours, target.score, state.sizes.value, arrival
    )
    precision -= slow.reshape(-1, steps).T @ slow.reshape(-1, steps)
    curve, evidence = target.curves.draw(score, precision, rng)
    if 0 <= earlier < steps - 1:
        # A step later, each age has the products that the next one had.
        shifted = np.zeros(precision.shape)
        shifted[:-1, :-1] = precision[1:, 1:]
        later, of_later = target.curves.draw(np.append(score[1:], 0), shifted, rng)
        odds = of_later - evidence + model.start[earlier + 1] - model.start[earlier]
        moved = int(rng.logistic() < odds)
        curve, state.start[0] = (curve, later)[moved], earlier + moved
        state.arrival[:] = np.minimum(arrival + moved, steps)
    state.curve[steps:] = curve
    return attach(state, target)


def iterate(state: FrontState, target: Target, rng: np.random.Generator) -> float:
    """Move every part of an attached state; gives its gain.

    That is its log likelihood ratio to no change, less what is owed to fitting each place, as in
    the variational bound on a Bayes factor.
    """
    divergence = moves.sweeps(target.model, state, target.sweeps, False, rng)
    return move_curve(state, target, rng) - divergence


def effect_of(state: FrontState) -> Array:
    """(N, T)"""
    steps = state.score.shape[1]
    return (
        state.sizes.value[:, None] * state.curve[steps + np.arange(steps) - state.arrival[:, None]]
    )
