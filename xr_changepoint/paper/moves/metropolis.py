"""What the moves share: the Metropolis-Hastings test, proposals, and what warm-up has learnt."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.paper.model import Model
from xr_changepoint.paper.state import LAG, State, with_entry

Point = TypeVar("Point")


@dataclass
class Tuning:
    """It is constant after warm-up: no move adapts while draws are kept."""

    #: The noise parameters are about ``noise_centre + noise_factor @ N(0, I)``.
    noise_centre: Array
    noise_factor: Array
    #: Proposal probability of each start.
    hint: Array
    #: Whether no change is still in the running.
    weak: bool
    #: Of the Hamiltonian paths of the sizes, and how fast that follows their acceptance.
    step_size: float = 0.3
    adaptation: float = 0.0


def accepts(rng: np.random.Generator, log_ratio: float) -> bool:
    """The Metropolis-Hastings test; NaN fails it."""
    return log_ratio > math.log1p(-rng.random())


def metropolis(
    rng: np.random.Generator,
    point: Point,
    log_density: Callable[[Point], float],
    proposals: Iterable[Callable[[Point], tuple[Point, float]]],
) -> Point:
    """Try each proposal in turn. It gives another point, and the rest of the log ratio."""
    current = log_density(point)
    for propose in proposals:
        moved, log_ratio = propose(point)
        if accepts(rng, (value := log_density(moved)) - current + log_ratio):
            point, current = moved, value
    return point


def any_scale(rng: np.random.Generator, smallest: float, largest: float) -> float:
    """A normal step whose scale is log-uniform: symmetric, and in need of no tuning."""
    return smallest * (largest / smallest) ** rng.random() * rng.standard_normal()


def step_decay(model: Model, state: State, field: int, rng: np.random.Generator) -> State:
    """A symmetric proposal of a field's decay; `state` itself if it falls off the grid."""
    step = 1 + int((9 if field == LAG else 3) * rng.random() ** 2)
    moved = state.decay_index[field] + (step if rng.random() < 0.5 else -step)
    if not 0 <= moved < len(model.decays[field]):
        return state
    return state.replace(decay_index=with_entry(state.decay_index, field, moved))
