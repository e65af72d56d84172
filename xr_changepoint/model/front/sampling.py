"""Finding the front, sampling it, and checking that the chains agree."""

from copy import deepcopy
from dataclasses import dataclass

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.core.courses import Course
from xr_changepoint.model.front import moves
from xr_changepoint.model.front.chain import Target, attach, effect_of, first_state, iterate
from xr_changepoint.model.front.draws import Front, agreement
from xr_changepoint.model.front.moves import FrontState
from xr_changepoint.model.front.window import Window
from xr_changepoint.model.priors import (
    AGREEING,
    ANNEALED_GAIN,
    FAINT_SIZE,
    FAR_BEHIND,
    FIRST_CURVES,
    FIRST_SCALES,
    FRONT_EXTENSIONS,
    SWEEPS,
    WARMUP_ROUNDS,
)


@dataclass(frozen=True, eq=False)
class WarmChains:
    """Chains that are attached to their target, with their mean effect and log likelihood ratio."""

    target: Target
    states: list[FrontState]
    effect: Array
    gain: float


def warm_up(window: Window, rng: np.random.Generator) -> WarmChains:
    """Chains set out from unlike fronts, and those that fall far behind are replaced by the best.

    After each round the noise is learnt again from what they leave. Beside smooth noise a band of
    places can only change its date as one, so each round but the last is annealed.
    """
    target, count = window.target(None), len(window.values)
    states, gain = _first_states(window, target, rng), 0.0
    for turn, (iterations, kept) in enumerate(WARMUP_ROUNDS, 1):
        last = turn == len(WARMUP_ROUNDS)
        power = 1.0 if last else ANNEALED_GAIN * count / max(gain, ANNEALED_GAIN * count)
        for state in states:
            if turn == len(WARMUP_ROUNDS) - 1:
                _stall(state)
            attach(state, target)
        for step in np.geomspace(power, 1, iterations).tolist():
            tempered = target.tempered(step) if power < 1 else target
            for state in states if power < 1 else ():
                attach(state, tempered)
            gains = np.array([iterate(state, tempered, rng) for state in states])
        best = np.argsort(-gains)[:kept]
        best = np.where(gains[best] < gains.max() - FAR_BEHIND * np.sqrt(count + 20), best[0], best)
        states, gain = [deepcopy(states[index]) for index in best], float(gains[best].mean())
        effect = np.mean([effect_of(state) for state in states], axis=0)
        target = target if last else window.target(effect)
    return WarmChains(target, states, effect, gain)


def _first_states(window: Window, target: Target, rng: np.random.Generator) -> list[FrontState]:
    """Each kind of front with each kind of curve, and sizes that suit them."""
    states, ages = [], np.arange(target.score.shape[1])
    for scale in FIRST_SCALES:
        # The averages over places move last where the front is slowest.
        start = window.starts[scale == FIRST_SCALES[0]]
        for rise, decay in FIRST_CURVES:
            curve = Course(rise, decay).at(ages, ages[:1], window.steps_per_year)[:, 0]
            state = first_state(target.model, start, scale, curve / curve.max())
            attach(state, target)
            moves.sweeps(target.model, state, 3 * SWEEPS, True, rng)
            states.append(state)
    return states


def _stall(state: FrontState) -> None:
    """Where sizes are faint. A chain easily undoes that, but seldom comes upon it."""
    sizes, steps = state.sizes.value, state.score.shape[1]
    faint = np.abs(sizes) < FAINT_SIZE * np.quantile(np.abs(sizes), 0.75)
    faint |= state.arrival == steps
    if faint.any() and not faint.all():
        state.stall[0] = np.clip(
            np.quantile(state.lags.value, 1 - faint.mean()), 0.1, state.stall[0]
        )
        state.stalled[faint], state.arrival[faint] = True, steps
        sizes[faint] = np.median(sizes[~faint])


def sample(
    window: Window, chains: WarmChains, draws: int, extend: bool, rng: np.random.Generator
) -> Front:
    """`draws` of each chain, and if they may `extend`, more until the chains agree."""
    kept: list[list[tuple[Array, ...]]] = [[] for _ in chains.states]
    steps = chains.target.score.shape[1]
    for _ in range(FRONT_EXTENSIONS if extend else 1):
        for state, drawn in zip(chains.states, kept, strict=True):
            for _ in range(draws):
                iterate(state, chains.target, rng)
                arrival = np.minimum(state.arrival, window.length)
                curve = state.curve[steps : steps + window.length].copy()
                drawn.append((arrival, state.sizes.value * window.unit, curve))
        parts = zip(*(one for drawn in kept for one in drawn), strict=True)
        front = Front(window.first, len(kept), window.cut_short, window.unit, *map(np.array, parts))
        if agreement(front.onset, front.chains) >= AGREEING:
            break
    return front
