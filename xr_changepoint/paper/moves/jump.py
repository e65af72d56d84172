"""Another change altogether, or none, with the level and the mean sizes integrated out.

These cross between a change and none, between distant dates and between the signs of the shift.
Without a change, the unknowns of the change are integrated out too.
"""

import math
from collections.abc import Callable

from xr_changepoint._types import Array
from xr_changepoint.paper.held_noise import HeldNoise
from xr_changepoint.paper.model import Model
from xr_changepoint.paper.moves.normal import any_scale
from xr_changepoint.paper.moves.tuning import Tuning
from xr_changepoint.paper.regression import Regression
from xr_changepoint.paper.state import State
from xr_changepoint.paper.walker import Walker, accepts

#: On more places than this a draw from the prior never fits, and its bases cost much memory.
_FRESH_UP_TO = 1000
#: Held extra noise pins the effects, which then creep unless each draw overshoots.
_REFLECTION = 0.8


def _favour(model: Model, hint: Array, state: State) -> float:
    """Log of a state's prior, against that of no change, over its chance of being proposed."""
    if not state.changed:
        return 0.0
    odds = min(max(model.log_odds, -1e9), 1e9)  # Finite, so that it cancels between two changes.
    return odds + model.front.start_log_prior(state.start) - math.log(hint[int(state.start)])


def _jump(
    point: Walker | HeldNoise, tuning: Tuning, tries: int, leaves: Callable[[State], bool]
) -> float:
    """Propose no change wherever the state `leaves`, and else a change from the prior."""
    model, rng, hint, accepted = point.model, point.rng, tuning.hint, 0
    current = Regression(point, point.state)
    for _ in range(tries):
        state = current.state
        if leaves(state):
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
            current, accepted = moved, accepted + 1
    current.settle()
    return accepted / tries


def flip(point: Walker | HeldNoise, tuning: Tuning) -> float:
    """To no change, and from there to a change that starts as the pilot's hint suggests."""
    return _jump(point, tuning, 4, lambda state: state.changed)


def fresh(point: Walker | HeldNoise, tuning: Tuning) -> float:
    """From one change to another."""
    return _jump(point, tuning, 2, lambda _: False) if point.model.n_places <= _FRESH_UP_TO else 0


def slide(walker: Walker, tuning: Tuning) -> float:
    """The whole front sooner or later, or stretched, which held noise would not allow."""
    front, state, rng = walker.model.front, walker.state, walker.rng
    kind = rng.random()
    moved, odds = front.stretched(state, any_scale(rng, 0.5, 3.0) * (kind > 0.4))
    if kind < 0.7:
        moved = moved.replace(start=state.start + rng.geometric(0.5) * (2 * rng.integers(2) - 1))
    odds += front.start_log_prior(moved.start) - front.start_log_prior(state.start)
    if odds == -math.inf or not front.admits(moved):
        return 0
    old, new = Regression(walker, state), Regression(walker, moved)
    accepted = accepts(rng, odds + new.log_evidence - old.log_evidence)
    (new if accepted else old).settle()
    return accepted


def draw_effects(walker: Walker, tuning: Tuning) -> float:
    """The level and the mean sizes, given all else."""
    Regression(walker, walker.state).settle(_REFLECTION if walker.model.variance_sign else 0.0)
    return 1


def redraw_unused(walker: Walker, tuning: Tuning) -> float:
    """Without a change, its unknowns are drawn from their prior."""
    model, state = walker.model, walker.state
    if not state.changed:
        while not model.front.admits(drawn := model.draw_change(state, walker.rng)):
            pass
        walker.relabel(drawn.replace(changed=False))
    return 1
