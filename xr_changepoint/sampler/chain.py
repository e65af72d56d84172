"""A chain as plain data, and the tasks that start and advance it.

A task depends on its arguments alone and never changes them, so it can run anywhere, or twice.
"""

import copy
import math
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from xr_changepoint.model.model import Model
from xr_changepoint.model.problem import Problem
from xr_changepoint.model.state import State
from xr_changepoint.sampler.iteration import Preconditioners, iterate
from xr_changepoint.sampler.moves.sweep import sweep
from xr_changepoint.sampler.pilot import find_starts
from xr_changepoint.sampler.tally import Tally, add_draw, empty_tally, observed_log_likelihood
from xr_changepoint.sampler.tuning import Tuning
from xr_changepoint.sampler.walker import Walker

T = TypeVar("T")
#: A start is perfectly smooth. Its fields roughen for this long before their priors follow.
_ROUGHENING = 3
_TRIAL = 40
_RETUNE_AT = (3, 12, 24)


@dataclass
class Chain:
    """Everything needed to go on exactly where a chain left off."""

    response: str
    state: State
    tuning: Tuning
    generator: dict[str, Any]
    #: Iterations so far, warm-up included.
    done: int
    #: Log likelihoods from just before the latest review.
    trial: list[float]
    tally: Tally | None
    #: The log likelihood's lead over no change, at the latest review.
    gain: float = 0.0
    #: A pulse's lead then over a change in variance alone; infinite where that is not measured.
    mean_gain: float = math.inf


class _Recent:
    """The last few things that were costly to derive in this process."""

    def __init__(self, capacity: int) -> None:
        self._capacity, self._lock = capacity, threading.Lock()
        self._items: dict[Any, Any] = {}

    def get(self, key: Any, make: Callable[[], T]) -> T:
        with self._lock:
            item = self._items.pop(key) if key in self._items else make()
            self._items = {**dict(list(self._items.items())[1 - self._capacity :]), key: item}
            return item

    def discard(self, key: Any) -> None:
        with self._lock:
            self._items.pop(key, None)

    def clear(self) -> None:
        with self._lock:
            self._items = {}


_models, _preconditioners = _Recent(4), _Recent(8)


def forget() -> None:
    """Release what this process holds for fits that have ended."""
    _models.clear()
    _preconditioners.clear()


def model_of(problem: Problem) -> Model:
    return _models.get(problem.fingerprint, lambda: Model(problem))


def _key(model: Model, reference: State) -> tuple[str, bytes, bytes]:
    return model.problem.fingerprint, reference.effects.tobytes(), reference.noise.tobytes()


def _helpers(model: Model, reference: State) -> Preconditioners:
    return _preconditioners.get(_key(model, reference), lambda: Preconditioners(model, reference))


def review_points(warmup: int) -> tuple[int, ...]:
    """When the chains are compared: after a short trial, and two thirds through warm-up."""
    trial, later = min(_TRIAL, warmup), warmup * 2 // 3
    return (trial, later) if later >= trial + _TRIAL // 2 else (trial,)


def start_chains(problem: Problem, count: int, seed: np.random.SeedSequence) -> list[Chain]:
    """`count` chains, each at another of the pilot's best fronts."""
    model, rng = model_of(problem), np.random.default_rng(seed)
    starts, chains = find_starts(model, count, rng), []
    for state in starts.states:
        own = np.random.default_rng(rng.integers(2**63, size=2))
        tuning = Tuning.starting_at(Walker(model, state, own), starts.hint)
        chains.append(
            Chain(problem.response, state, tuning, dict(own.bit_generator.state), 0, [], None)
        )
    return chains


def _measure_gains(chain: Chain, walker: Walker) -> None:
    """Set what the change, and its part in the mean, add to the trial's last log likelihood."""
    model, state = walker.model, walker.state

    def lead_over(simpler: State) -> float:
        return chain.trial[-1] - observed_log_likelihood(Walker(model, simpler, walker.rng))

    chain.gain = lead_over(state.replace(changed=False))
    if model.is_pulse and model.variance_sign:
        chain.mean_gain = lead_over(state.replace(effects=state.effects * [1, 0, 0]))


def advance(problem: Problem, chain: Chain, until: int, warmup: int, n_chains: int) -> Chain:
    """The chain after `until` iterations in all."""
    # glibc hands freed arrays back to the system, and faults the next ones in again, until it has
    # seen a large one freed. Without this, an iteration can take half as long again.
    np.empty(30 * 2**20, dtype=np.uint8)
    model, chain, rng = model_of(problem), copy.deepcopy(chain), np.random.default_rng()
    rng.bit_generator.state = chain.generator
    walker, tuning = Walker(model, chain.state, rng), chain.tuning
    helpers = _helpers(model, tuning.reference)
    reviews = review_points(warmup)
    for done in range(chain.done, until):
        walker.turn = done
        if done >= warmup:
            iterate(walker, tuning, helpers)
            chain.tally = chain.tally or empty_tally(model, n_chains)
            add_draw(chain.tally, walker, done - warmup)
            continue
        if done in reviews:
            chain.trial = []
            if not model.is_pulse:  # A pulse needs all its trajectories to tune their step.
                tuning.settle_effort(model, chain.gain, last=False)
        if done in _RETUNE_AT:
            tuning.outcomes = {}
        if done in (*_RETUNE_AT, *reviews):
            _preconditioners.discard(_key(model, tuning.reference))
            tuning.refresh(walker, last=done == reviews[-1])
            helpers = _helpers(model, tuning.reference)
        if done < _ROUGHENING:
            sweep(walker)
        else:
            tuning.learn(iterate(walker, tuning, helpers), done)
        review = next((point for point in reviews if point > done), 0)
        left = review - 1 - done
        if 0 <= left <= review // 3 and (not model.has_extra or left % 6 == 0):
            chain.trial.append(observed_log_likelihood(walker))
        if left == 0:
            _measure_gains(chain, walker)
        if done == warmup - 1:
            tuning.settle_effort(model, chain.gain, last=True)
    chain.state, chain.generator, chain.done = walker.state, dict(rng.bit_generator.state), until
    return chain
