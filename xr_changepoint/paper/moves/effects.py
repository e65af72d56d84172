"""The level and the mean sizes as a regression, and the moves that integrate them out.

Those cross between a change and none, between distant dates and between the signs of the shift.
Without a change, the unknowns of the change are integrated out too.
"""

import math

import numpy as np
from scipy.linalg.lapack import dtrtrs

from xr_changepoint._types import Array
from xr_changepoint.paper.model import Model
from xr_changepoint.paper.moves.metropolis import Tuning, accepts, any_scale
from xr_changepoint.paper.state import State, with_entry
from xr_changepoint.paper.walker import HeldNoise, Walker


class Regression:
    """On a `Walker` the smooth noise is integrated out and any extra noise is held.

    On a `HeldNoise` it is the other way round, and `state` must have the same level as it has.
    Unless it is `sloped`, gamma1 is pinned at its prior mean: that is for warm-up.
    """

    def __init__(self, point: Walker | HeldNoise, state: State, sloped: bool = True) -> None:
        self.point, self.state, model = point, state, point.model
        used = 1 + state.changed * len(model.size_fields)
        units = [state.replace(effects=unit) for unit in np.eye(3)[1:used]]
        # The regressors, and last the residual at the present level and no change.
        if isinstance(point, Walker):
            columns = [point.constant, *map(point.signal, units), point.without_signal(state)]
            precision, normaliser = point.covariance.precision, 0.0
        else:
            columns = [np.ones(model.data.shape), *map(model.signal, units), point.series]
            variance = point.white + state.extra_variance * model.noisier(state)
            precision, normaliser = ~model.missing / variance, -0.5 * np.log(variance).sum()
        terms = np.reshape(columns, (used + 1, -1))
        gram = (terms * precision.ravel()) @ terms.T
        # Effects are their prior mean + sd * x, where x is standard normal a priori.
        self._sd = model.effect_sd * [1, 1, 1 if sloped else 1e-9]
        offset = (model.effect_mean - state.effects * [1, 0, 0])[:used]
        sd, at_mean = self._sd[:used], np.append(-offset, 1)
        self.factor = np.linalg.cholesky(np.eye(used) + sd[:, None] * gram[:-1, :-1] * sd)
        # LAPACK itself, since scipy's checks cost more than a system of this size.
        self._solved = dtrtrs(self.factor, sd * (gram[:-1] @ at_mean), lower=True)[0]
        fit = 0.5 * (self._solved @ self._solved - at_mean @ gram @ at_mean)
        self.log_evidence = float(normaliser + fit - np.log(self.factor.diagonal()).sum())

    def settle(self) -> None:
        """Draw the effects and move the point there."""
        noise, used = self.point.rng.standard_normal(3), slice(len(self.factor))
        drawn = dtrtrs(self.factor, self._solved + noise[used], lower=True, trans=1)[0]
        effects = self.point.model.effect_mean + self._sd * with_entry(noise, used, drawn)
        self.point.move_to(self.state.replace(effects=effects))


def _favour(model: Model, hint: Array, state: State) -> float:
    """Log of a state's prior, against that of no change, over its chance of being proposed."""
    if not state.changed:
        return 0.0
    odds = min(max(model.log_odds, -1e9), 1e9)  # Finite, so that it cancels between two changes.
    return odds + model.front.start_log_prior(state.start) - math.log(hint[int(state.start)])


def jump(point: Walker | HeldNoise, tuning: Tuning, flips: bool = True) -> None:
    """To a change from the prior, at a start that the pilot's hint suggests.

    If it `flips`, a state that has a change is offered none instead.
    """
    model, rng, hint = point.model, point.rng, tuning.hint
    current = Regression(point, point.state)
    for _ in range(4 if flips else 2):
        state = current.state
        if flips and state.changed:
            proposal = state.replace(changed=False)
        elif not model.front.admits(proposal := model.draw_change(state, rng, hint)):
            continue
        moved = Regression(point, proposal)
        odds = _favour(model, hint, proposal) - _favour(model, hint, state)
        if not accepts(rng, odds + moved.log_evidence - current.log_evidence):
            continue
        # The chance that the window admits a draw normalises the prior of a change. Leaving only
        # that often cancels it from the ratio, so it need not be known.
        if proposal.changed or model.front.admits(model.draw_change(state, rng)):
            current = moved
    current.settle()


def slide(walker: Walker, tuning: Tuning) -> None:
    """The whole front sooner or later, or stretched, which held noise would not allow."""
    front, state, rng = walker.model.front, walker.state, walker.rng
    kind = rng.random()
    moved, odds = front.stretched(state, any_scale(rng, 0.5, 3.0) * (kind > 0.4))
    if kind < 0.7:
        moved = moved.replace(start=state.start + rng.geometric(0.5) * (2 * rng.integers(2) - 1))
    odds += front.start_log_prior(moved.start) - front.start_log_prior(state.start)
    if odds > -math.inf and front.admits(moved):
        old, new = Regression(walker, state), Regression(walker, moved)
        (new if accepts(rng, odds + new.log_evidence - old.log_evidence) else old).settle()


def draw_effects(point: Walker | HeldNoise, tuning: Tuning) -> None:
    """The level and the mean sizes, given all else."""
    Regression(point, point.state).settle()


def redraw_unused(walker: Walker, tuning: Tuning) -> None:
    """Without a change, its unknowns are drawn from their prior."""
    model, state = walker.model, walker.state
    if not state.changed:
        while not model.front.admits(drawn := model.draw_change(state, walker.rng)):
            pass
        walker.state = drawn.replace(changed=False)
