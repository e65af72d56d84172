"""Finding the front, sampling it, and checking that the chains agree."""

from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.core.progress import advance
from xr_changepoint.model.courses import Course
from xr_changepoint.model.front.chain import FrontState, Target, iterate, loose_front
from xr_changepoint.model.front.draws import Front, Trust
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
        return np.mean([state.effect for state in self.states], axis=0)

    @cached_property
    def delay_gain(self) -> float:
        """The most that a chain loses if the places that change all take their mean curve."""
        return self._most_lost([_at_once(state) for state in self.states])

    @property
    def edge_gain(self) -> float:
        """The same if so do the places that hardly or never change, at the usual size."""
        blurred = [_at_once(state) for state in self.states]
        for state, evened in zip(self.states, blurred, strict=True):
            for rival in _stalled(state):
                evened.sizes.value[:] = rival.sizes.value
            evened.dates.arrival[:] = 0
        return self._most_lost(blurred)

    def _most_lost(self, states: list[FrontState]) -> float:
        effects = ((one.curve, one.sizes.value, one.dates.arrival) for one in states)
        score, precision = self.target.products(effects)
        return float(max(self.gain - max(np.min(score - precision / 2), 0), 0))

    def in_noise_of(self, window: Window) -> "WarmChains":
        """With the noise learnt again from what they leave."""
        return replace(self, target=window.target(self.effect))


def _at_once(state: FrontState) -> FrontState:
    """A copy in which the places that change all follow their mean curve."""
    blurred, size = deepcopy(state), state.sizes.value
    reached = state.dates.arrival < len(state.curve)
    blurred.curve[:] = size @ state.effect / (size**2 @ reached + 1e-30)
    blurred.dates.arrival[reached] = 0
    return blurred


def warm_up(window: Window, rng: np.random.Generator, share: float = 0.0) -> WarmChains:
    """Chains set out from unlike fronts, and those that fall far behind are replaced by the best.

    After each round the noise is learnt again from what they leave. Beside smooth noise a band of
    places can only change its date as one, so each round but the last is annealed. All this
    is a `share` of the fit's progress.
    """
    target = window.target(None)
    # A curve that may take any shape would make up for a wrong front, and so keep it.
    plain = replace(target, curves=target.curves.plain)
    chains = WarmChains(plain, _first_states(window, target, share / 2, rng), 0.0)
    *opening, repeated, last = WARMUP_ROUNDS
    for one in opening:
        chains = _run(chains, *one, True, rng).in_noise_of(window)
        advance(share / 2 / len(opening))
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
    for power in np.geomspace(first, 1, iterations).tolist():
        gains = np.array([iterate(state, target.tempered(power), rng) for state in chains.states])
    best = np.argsort(-gains)[: np.clip(MOST_PLACES // len(target.score), FRONT_CHAINS, kept)]
    best = np.where(gains[best] < gains.max() - FAR_BEHIND * _scatter(target), best[0], best)
    return WarmChains(target, [deepcopy(chains.states[one]) for one in best], gains[best].mean())


def _first_states(
    window: Window, target: Target, share: float, rng: np.random.Generator
) -> list[FrontState]:
    """Rigid fronts, and loose ones of each scale and curve. Many places make do with fewer."""
    states, ages = [], np.arange(window.length)
    fronts = FIRST_FRONTS[: max(FIRST_PLACES // len(target.score), FRONT_CHAINS)]
    for first in fronts:
        advance(share / len(fronts))
        if not isinstance(first, tuple):
            states.append(rigid_front(target, window.starts, first, rng))
            continue
        curve = Course(*first[1:]).at(ages, ages[:1], window.steps_per_year)[:, 0]
        states.append(loose_front(target, window.starts[0], first[0], curve / curve.max(), rng))
    return states


def _stalled(state: FrontState) -> list[FrontState]:
    """A rival that stalls where sizes are faint, if any are. A chain seldom comes upon it."""
    state, steps = deepcopy(state), len(state.curve)
    sizes, lags = state.sizes.value, state.lags.value
    faint = np.abs(sizes) < FAINT_SIZE * np.quantile(np.abs(sizes), 0.75)
    faint |= state.dates.arrival == steps
    if faint.all() or not faint.any():
        return []
    stall = np.clip(np.quantile(lags, 1 - faint.mean()), 0.1, state.dates.stall)
    state.dates = state.dates._replace(stall=float(stall))
    state.dates.stalled[faint], state.dates.arrival[faint] = True, steps
    sizes[faint] = np.median(sizes[~faint])
    return [state]


def sample(
    window: Window, chains: WarmChains, draws: int, extend: bool, rng: np.random.Generator
) -> Front:
    """`draws` of each chain, and if they may `extend`, more until the chains agree."""
    kept: list[list[tuple[Array, ...]]] = [[] for _ in chains.states]
    trust = Trust.of(chains.gain, chains.edge_gain, chains.delay_gain)
    for _ in range(FRONT_EXTENSIONS if extend else 1):
        for state, drawn in zip(chains.states, kept, strict=True):
            for _ in range(draws):
                iterate(state, chains.target, rng)
                size = state.sizes.value * window.unit
                drawn.append((state.dates.arrival.copy(), size, state.curve.astype(np.float32)))
        parts = zip(*(one for drawn in kept for one in drawn), strict=True)
        front = Front(
            window.first, len(kept), window.cut_short, window.unit, trust, *map(np.array, parts)
        )
        if front.agreement(front.onset) >= AGREEING:
            break
    return front
