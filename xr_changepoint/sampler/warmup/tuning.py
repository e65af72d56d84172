"""What warm-up learns: step sizes, approximations, and how often to try each move."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

from xr_changepoint._types import Array
from xr_changepoint.model.model import Model
from xr_changepoint.model.state import State
from xr_changepoint.sampler.moves.jump import JUMPS
from xr_changepoint.sampler.walker import Walker
from xr_changepoint.sampler.warmup.noise_fit import approximate_noise
from xr_changepoint.sampler.white import white_share

_TARGET_ACCEPTANCE = 0.75
_MOSTLY_WHITE = 0.6
#: With fewer values than this, every move is cheap.
_SMALL = 5000
#: What a change can gain in log likelihood by fitting noise, and still be improbable.
OVERFIT = 60.0
#: By field, the name of the move that carries it along with its prior.
CARRY = ("carry_lag", "carry_shift", "carry_slope")
#: Mean tries of each optional move in an iteration, before anything is known.
_FIRST_EFFORT = {
    **dict.fromkeys(("sweep", "fields", "front", "carry_lag", "size_priors", "effects"), 1.0),
    **dict.fromkeys(("sizes", "carry_shift", "carry_slope", *JUMPS), 0.3),
    **dict.fromkeys(("flip", "taper", "lag_prior", "scale_extra", "noise"), 1.0),
    "held_jumps": 0.5,  # The share of the rounds of jumps.
    "fields_and_start": 0.3,  # The share of the trajectories.
}
#: Where `_holds_well`, the moves under held noise do nearly all the work.
_HELD_EFFORT = {"sweep": 0.04, "scale_extra": 0.03, "front": 0.5, "taper": 0.6, "noise": 0.7}


def _holds_well(model: Model, noise: Array) -> bool:
    """Whether a step's onsets are nearly as free with the smooth noise held as without."""
    if model.is_pulse or model.has_gaps or model.data.size < _SMALL:
        return False
    return white_share(model.noise.covariance(noise)) > _MOSTLY_WHITE


def _front_is_known(model: Model) -> bool:
    """Whether the caller has fixed every parameter of a step's front."""
    names = {"tau0", "lag_variance", "lag_decay", *model.beta_names}
    return model.pinned >= 0 and not model.is_pulse and names <= set(model.priors.fixed)


@dataclass
class Tuning:
    """It is constant after warm-up: no move adapts while draws are kept."""

    #: A state with a change, at which the approximations are taken.
    reference: State
    noise_centre: Array
    noise_factor: Array
    #: Proposal probability of each start.
    hint: Array
    step_size: float = 0.3
    #: Mean number of tries of each optional move in an iteration.
    effort: dict[str, float] = field(default_factory=_FIRST_EFFORT.copy)
    #: How often warm-up has seen each one accepted, and tried.
    outcomes: dict[str, list[float]] = field(default_factory=dict)
    #: Whether warm-up is over.
    settled: bool = False

    def __post_init__(self) -> None:
        # A checkpoint of an earlier release knows fewer moves.
        self.effort = _FIRST_EFFORT | self.effort

    @classmethod
    def starting_at(cls, walker: Walker, hint: Array) -> "Tuning":
        """For a chain that starts at the walker's state, which must have a change."""
        tuning = cls(walker.state, *approximate_noise(walker), hint)
        if _holds_well(walker.model, tuning.noise_centre):
            tuning.effort |= _HELD_EFFORT | {"sweep": 0.2, "fields": 0.1, "sizes": 0.2}
        return tuning

    def learn(self, outcomes: Iterable[tuple[str, float]], done: int) -> None:
        """Take in the outcomes of the iteration that follows `done` others."""
        for name, acceptance in outcomes:
            accepted, tried = self.outcomes.get(name, (0.0, 0.0))
            self.outcomes[name] = [accepted + acceptance, tried + 1]
            if name == "fields":
                step = self.step_size * math.exp((acceptance - _TARGET_ACCEPTANCE) * 2 / done**0.5)
                self.step_size = min(max(step, 1e-3), 1.2)

    def refresh(self, walker: Walker, last: bool) -> None:
        """Take the approximations afresh. Until the `last` time the noise jumps to its mode too."""
        self.noise_centre, self.noise_factor = approximate_noise(walker, max_steps=8)
        if not last:
            walker.set_noise(self.noise_centre)
        if walker.state.changed:
            self.reference = walker.state

    def settle_effort(self, model: Model, gain: float, last: bool) -> None:
        """Spend effort where it has paid. Until the `last` time, go on looking for no change.

        `gain` is the log likelihood's lead over no change.
        """
        rate = dict.fromkeys(_FIRST_EFFORT, 0.0)
        rate |= {name: accepted / tried for name, (accepted, tried) in self.outcomes.items()}
        weak = rate["flip"] + rate["fresh"] > 0 or self.outcomes.keys() <= {"flip"}
        weak = weak or gain < OVERFIT / 2
        small = model.data.size < _SMALL
        effort = _FIRST_EFFORT | {name: 2.5 if weak or rate[name] > 0.2 else 1.0 for name in CARRY}
        if weak:
            effort |= dict.fromkeys(JUMPS, 1.5 if small else 0.7) | {"flip": 8.0 if small else 4.0}
        else:
            effort |= {name: 1.0 if small and rate[name] > 0 else 0.08 for name in JUMPS}
            effort |= {"effects": 0.7, "flip": 1.0 if small or not last else 0.08}
        if rate["sizes"] > 0.25:
            effort |= {"sizes": 0.5, "carry_shift": 0.1, "carry_slope": 0.1, "size_priors": 0.5}
        if model.is_pulse:
            # Where a whole pulse field moves well at once, place-by-place draws add little.
            smooth = (model.arrival(self.reference) < model.n_steps).all() and self.step_size > 0.1
            effort["sweep"] = 0.15 if smooth and not (weak or model.has_extra) else 1.0
            # Against the window's edge the start would only spoil the trajectories.
            effort["fields_and_start"] = 0.8 if rate["fields_and_start"] > 0.4 else 0.1
        elif rate["sizes"] > 0.7 and not weak:
            effort |= {"fields": 0.05, "sweep": 0.7, "size_priors": 0.3}
        else:
            effort["fields"] = 0.6
        if _holds_well(model, self.noise_centre):
            effort |= _HELD_EFFORT
            if not weak:
                effort |= {"held_jumps": 0.1, "effects": 0.5, "lag_prior": 0.5, "size_priors": 0.5}
                effort |= dict.fromkeys(JUMPS, 0.04)
                if rate["sizes"] > 0.7:
                    effort |= {"fields": 0.0}
        if _front_is_known(model):
            effort |= dict.fromkeys(("front", "taper", "lag_prior"), 0.0)
        self.effort, self.settled = effort, last
