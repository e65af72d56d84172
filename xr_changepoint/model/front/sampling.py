"""Finding the front, sampling it, and checking that the chains agree."""

from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.model.courses import Course
from xr_changepoint.model.front import moves
from xr_changepoint.model.front.chain import Target, attach, effect_of, first_state, iterate
from xr_changepoint.model.front.draws import Front, Trust
from xr_changepoint.model.front.moves import FrontState
from xr_changepoint.model.front.search import rigid_front
from xr_changepoint.model.front.window import Window
from xr_changepoint.model.priors import (
    AGREEING,
    ANNEALED_GAIN,
    FAINT_SIZE,
    FAR_BEHIND,
    FIRST_FRONTS,
    FIRST_PLACES,
    FRONT_CHAINS,
    FRONT_EXTENSIONS,
    MOST_PLACES,
    MOST_REPEATS,
    WARMUP_ROUNDS,
)


@dataclass(frozen=True, eq=False)
class WarmChains:
    """Chains, their target, and their mean gain."""

    target: Target
    states: list[FrontState]
    gain: float

    @property
    def effect(self) -> Array:
        """(N, T) their mean effect."""
        return np.mean([effect_of(state) for state in self.states], axis=0)

    @cached_property
    def delay_gain(self) -> float:
        """The most that a chain loses if the places that change all take their mean curve."""
        return max(self._lost(_at_once(state)) for state in self.states)

    @property
    def edge_gain(self) -> float:
        """The same if so do the places that hardly or never change, at the usual size."""
        blurred = [_at_once(state) for state in self.states]
        for state, evened in zip(self.states, blurred, strict=True):
            for rival in _stalled(state):
                evened.sizes.value[:] = rival.sizes.value
            evened.arrival[:] = 0
        return max(map(self._lost, blurred))

    def _lost(self, state: FrontState) -> float:
        return float(max(self.gain - max(attach(state, self.target), 0), 0))

    def in_noise_of(self, window: Window) -> "WarmChains":
        """With the noise learnt again from what they leave."""
        return replace(self, target=window.target(self.effect))


def _at_once(state: FrontState) -> FrontState:
    """A copy in which the places that change all follow their mean curve."""
    blurred, size, steps = deepcopy(state), state.sizes.value, state.score.shape[1]
    reached = state.arrival < steps
    blurred.curve[steps:] = size @ effect_of(state) / (size**2 @ reached + 1e-30)
    blurred.arrival[reached] = 0
    return blurred


def warm_up(window: Window, rng: np.random.Generator) -> WarmChains:
    """Chains set out from unlike fronts, and those that fall far behind are replaced by the best.

    After each round the noise is learnt again from what they leave. Beside smooth noise a band of
    places can only change its date as one, so each round but the last is annealed.
    """
    target = window.target(None)
    # A curve that may take any shape would make up for a wrong front, and so keep it.
    plain = replace(target, curves=target.curves.plain)
    chains = WarmChains(plain, _first_states(window, target, rng), 0.0)
    *opening, repeated, last = WARMUP_ROUNDS
    for one in opening:
        chains = _run(chains, *one, True, rng).in_noise_of(window)
    stalled = [other for state in chains.states[:2] for other in _stalled(state)]
    chains = replace(chains, states=chains.states[: FRONT_CHAINS + 1 - len(stalled)] + stalled)
    for _ in range(MOST_REPEATS):
        before, chains = chains.gain, _run(chains, *repeated, True, rng).in_noise_of(window)
        if chains.gain < before + max(before / 10, FAR_BEHIND * _scatter(target)):
            break
    return _run(chains, *last, False, rng)


def _scatter(target: Target) -> float:
    """Of one chain's log likelihood."""
    return float(np.sqrt(len(target.score) + 20))


def _run(
    chains: WarmChains, iterations: int, kept: int, annealed: bool, rng: np.random.Generator
) -> WarmChains:
    """One round, after which the best chains are `kept`."""
    target, warmest = chains.target, ANNEALED_GAIN * len(chains.target.score)
    first = warmest / max(chains.gain, warmest) if annealed else 1.0
    for turn, power in enumerate(np.geomspace(first, 1, iterations).tolist()):
        if first < 1 or not turn:
            tempered = target.tempered(power)
            for state in chains.states:
                attach(state, tempered)
        gains = np.array([iterate(state, tempered, rng) for state in chains.states])
    best = np.argsort(-gains)[: np.clip(MOST_PLACES // len(target.score), FRONT_CHAINS, kept)]
    best = np.where(gains[best] < gains.max() - FAR_BEHIND * _scatter(target), best[0], best)
    return WarmChains(target, [deepcopy(chains.states[one]) for one in best], gains[best].mean())


def _first_states(window: Window, target: Target, rng: np.random.Generator) -> list[FrontState]:
    """Rigid fronts, and loose ones of each scale and curve. Many places make do with fewer."""
    states, ages = [], np.arange(target.score.shape[1])
    count = max(FIRST_PLACES // len(target.score), FRONT_CHAINS)
    for loose in FIRST_FRONTS[:count]:
        if loose is None:
            states.append(rigid_front(target, window.starts, rng))
            continue
        curve = Course(*loose[1:]).at(ages, ages[:1], window.steps_per_year)[:, 0]
        states.append(first_state(target.model, window.starts[0], loose[0], curve / curve.max()))
        attach(states[-1], target)
        moves.sweeps(target.model, states[-1], 3 * target.sweeps, True, rng)
    return states


def _stalled(state: FrontState) -> list[FrontState]:
    """A rival that stalls where sizes are faint, if any are. A chain seldom comes upon it."""
    state, steps = deepcopy(state), state.score.shape[1]
    sizes, lags = state.sizes.value, state.lags.value
    faint = np.abs(sizes) < FAINT_SIZE * np.quantile(np.abs(sizes), 0.75)
    faint |= state.arrival == steps
    if faint.all() or not faint.any():
        return []
    state.stall[0] = np.clip(np.quantile(lags, 1 - faint.mean()), 0.1, state.stall[0])
    state.stalled[faint], state.arrival[faint] = True, steps
    sizes[faint] = np.median(sizes[~faint])
    return [state]


def sample(
    window: Window, chains: WarmChains, draws: int, extend: bool, rng: np.random.Generator
) -> Front:
    """`draws` of each chain, and if they may `extend`, more until the chains agree."""
    kept: list[list[tuple[Array, ...]]] = [[] for _ in chains.states]
    steps = chains.target.score.shape[1]
    trust = Trust.of(chains.gain, chains.edge_gain, chains.delay_gain)
    for _ in range(FRONT_EXTENSIONS if extend else 1):
        for state, drawn in zip(chains.states, kept, strict=True):
            for _ in range(draws):
                iterate(state, chains.target, rng)
                arrival = np.minimum(state.arrival, window.length)
                curve = state.curve[steps : steps + window.length].copy()
                drawn.append((arrival, state.sizes.value * window.unit, curve))
        parts = zip(*(one for drawn in kept for one in drawn), strict=True)
        front = Front(
            window.first, len(kept), window.cut_short, window.unit, trust, *map(np.array, parts)
        )
        if front.agreement(front.onset) >= AGREEING:
            break
    return front
