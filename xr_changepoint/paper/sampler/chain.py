"""A chain as plain data: a small record, and a body that can stay where the chain runs."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.paper.model.state import State
from xr_changepoint.paper.sampler.move import Tuning
from xr_changepoint.paper.sampler.tally import Tally


@dataclass
class Body:
    """The part of a chain that grows with the data. Only tasks look inside it."""

    state: State
    tuning: Tuning
    tally: Tally | None = None


@dataclass(eq=False)
class Chain:
    """Everything needed to judge a chain, and to go on exactly where it left off."""

    response: str
    #: A `Body`, or a scheduler's handle on one.
    body: Any
    generator: dict[str, Any]
    #: Which of the pilot's starts it descends from.
    start: int
    #: Whether its state has a change.
    changed: bool = True
    #: Whether "no change" is out of the question, so that no chain need visit it.
    decisive: bool = False
    #: Whether it is to go on from its tuning's reference instead of its state.
    restarts: bool = False
    #: How often a review has moved it.
    replacements: int = 0
    #: Iterations so far, warm-up included.
    done: int = 0
    #: Iterations spent without and with a change, and how often it has left either side.
    stays: list[int] = field(default_factory=lambda: [0, 0])
    departures: list[int] = field(default_factory=lambda: [0, 0])
    #: Log likelihoods from just before the latest review.
    trial: list[float] = field(default_factory=list)
    #: The log likelihood's lead over no change, at the latest review.
    gain: float = 0.0
    #: Its lead then over a change in variance alone; infinite where that is not measured.
    mean_gain: float = math.inf
    #: Whether its front was then one that can trap a chain.
    stiff: bool = False
    #: The kept draws of each scalar, and the log likelihood at some or all of them.
    scalars: dict[str, Array] = field(default_factory=dict)
    log_likelihoods: Array = field(default_factory=lambda: np.zeros(0))
    #: Which scalars mean nothing in a draw without a change.
    of_change: list[str] = field(default_factory=list)
    #: (2, N) the mean and the variance of each place's onset.
    onset_moments: Array = field(default_factory=lambda: np.zeros((2, 0)))
    #: In a search for the leading fronts: the generation that found its front, whether that is
    #: weighed with care, its log probability up to a constant, and its rank among those run.
    generation: int = 0
    finalist: bool = False
    log_weight: float = 0.0
    front: int = 0

    @property
    def score(self) -> float:
        return float(np.mean(self.trial))
