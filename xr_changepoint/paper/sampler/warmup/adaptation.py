"""How warm-up sets a chain's `Tuning`."""

import math
from collections import defaultdict
from collections.abc import Iterable

from xr_changepoint._types import Array
from xr_changepoint.paper.model.model import Model
from xr_changepoint.paper.sampler.move import Findings, Tuning
from xr_changepoint.paper.sampler.schedule import MOVES
from xr_changepoint.paper.sampler.walker import Walker
from xr_changepoint.paper.sampler.warmup.noise_fit import approximate_noise

_TARGET_ACCEPTANCE = 0.75
#: The white part's share of a value's variance given all others, from which holding is cheap.
_MOSTLY_WHITE = 0.6
_SMALL = 5000
#: What a change can gain in log likelihood by fitting noise, and still be improbable.
OVERFIT = 60.0


def first_tuning(walker: Walker, hint: Array) -> Tuning:
    """For a chain that starts at the walker's state, which must have a change."""
    return Tuning(walker.state, *approximate_noise(walker), hint)


def learn(tuning: Tuning, outcomes: Iterable[tuple[str, float]], done: int) -> None:
    """Take in the outcomes of the iteration that follows `done` others."""
    for name, acceptance in outcomes:
        accepted, tried = tuning.outcomes.get(name, (0.0, 0.0))
        tuning.outcomes[name] = [accepted + acceptance, tried + 1]
        if name == "fields" or (name == "fields_and_start" and accepted > 0.4 * tried):
            step = tuning.step_size * math.exp((acceptance - _TARGET_ACCEPTANCE) * 2 / done**0.5)
            tuning.step_size = min(max(step, 1e-3), 1.2)


def refresh(tuning: Tuning, walker: Walker, last: bool) -> None:
    """Take the approximations afresh. Until the `last` time the noise jumps to its mode too."""
    tuning.noise_centre, tuning.noise_factor = approximate_noise(walker, max_steps=8)
    if not last:
        walker.set_noise(tuning.noise_centre)
    if walker.state.changed:
        tuning.reference = walker.state


def set_effort(tuning: Tuning, model: Model, gain: float, early: bool = False) -> None:
    """Spend effort where it has paid. `gain` is the log likelihood's lead over no change."""
    rate = defaultdict(float, {name: won / tried for name, (won, tried) in tuning.outcomes.items()})
    weak = gain < OVERFIT / 2 or rate["flip"] + rate["held_flip"] > 0
    continuous, small = model.front.continuous, model.record.data.size < _SMALL
    white = not (continuous or small or model.record.has_gaps)
    if white:
        precision = model.noise.covariance(tuning.noise_centre).precision
        white = precision.mean() > _MOSTLY_WHITE * precision.max()
    arrived = model.front.arrival(tuning.reference).max() < model.n_steps
    gliding = continuous and arrived and tuning.step_size > 0.1 and not (weak or model.has_extra)
    suffice = rate["shift_sizes"] > 0.7 and not weak
    found = Findings(model, rate, early, weak, small, white, gliding, suffice)
    tuning.effort = {move.name: move.effort(found) for move in MOVES if move.applies(model)}
