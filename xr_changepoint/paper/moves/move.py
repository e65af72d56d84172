"""What a move is, and what it may lean on."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.paper.model import Model
from xr_changepoint.paper.state import State
from xr_changepoint.paper.walker import Walker

T = TypeVar("T")


@dataclass
class Tuning:
    """What warm-up learns. It is constant afterwards: no move adapts while draws are kept."""

    #: A state with a change, at which the approximations are taken.
    reference: State
    #: The noise parameters are about ``noise_centre + noise_factor @ N(0, I)``.
    noise_centre: Array
    noise_factor: Array
    #: Proposal probability of each start.
    hint: Array
    step_size: float = 0.3
    #: Mean number of tries of each move in an iteration.
    effort: dict[str, float] = field(default_factory=dict)
    #: How often warm-up has seen each one accepted, and tried.
    outcomes: dict[str, list[float]] = field(default_factory=dict)
    #: Whether warm-up is over.
    settled: bool = False


class Aids(NamedTuple):
    """A chain's tuning, and what its moves have prepared from that."""

    model: Model
    tuning: Tuning
    store: dict[Any, Any]

    def prepared(self, build: Callable[..., T], *arguments: Any) -> T:
        """``build(walker, *arguments)`` at the tuning's reference, made when first needed."""
        if (key := (build, *arguments)) not in self.store:
            walker = Walker(self.model, self.tuning.reference, np.random.default_rng(0))
            self.store[key] = build(walker, *arguments)
        return self.store[key]


class Findings(NamedTuple):
    """What warm-up knows so far, from which each move sets its effort."""

    model: Model
    #: Share of each move's tries that were accepted; zero if it has had none.
    rate: dict[str, float]
    #: Whether the first review is yet to come, so that the tuning will soon change again.
    early: bool
    #: Whether "no change" is still in the running.
    weak: bool
    #: Whether there are so few values that every move is cheap.
    small: bool
    #: Whether the noise is so nearly white that the moves which hold it do nearly all the work.
    white: bool
    #: Whether the coefficient fields' own redraw is all that they need.
    sizes_suffice: bool


@dataclass(frozen=True)
class Move:
    """One update that leaves the posterior invariant."""

    name: str
    #: One try, on a `Walker` or, if `holds_noise`, a `HeldNoise`. It returns its acceptance.
    step: Callable[[Any, Aids], float]
    #: Mean tries in an iteration.
    effort: Callable[[Findings], float]
    applies: Callable[[Model], Any] = lambda model: True
    #: Whether it is skipped in a state without a change. It must then never remove the change.
    needs_change: bool = True
    holds_noise: bool = False
