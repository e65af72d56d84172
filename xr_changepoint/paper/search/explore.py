"""The task that moves a chain to a rival front, lets it settle there, and weighs that front."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.paper.chain import Chain
from xr_changepoint.paper.moves.billiards import reflect_lags
from xr_changepoint.paper.moves.schedule import iterate
from xr_changepoint.paper.problem import Problem
from xr_changepoint.paper.search.rivals import Rivals, with_onsets
from xr_changepoint.paper.search.weight import log_weight
from xr_changepoint.paper.state import State, with_entry
from xr_changepoint.paper.walker import Walker
from xr_changepoint.paper.warmup import learn, refresh, set_effort
from xr_changepoint.paper.workspace import workspace_of

#: Fuse by minimum cuts, give all places one date, or move the band of this rank.
Hop = Literal["cut", "flatten"] | int
#: Iterations after each hop, and those from which a front is weighed roughly and with care.
_SETTLING, _ROUGH, _CAREFUL = 20, 60, 200
_SMOOTHING = 80


def explore(
    problem: Problem, chain: Chain, hops: Sequence[Hop], others: Sequence[Array] = ()
) -> list[Chain]:
    """The chain after `hops`, with its front's weight; nothing if they have led nowhere.

    `others` are the onsets of known fronts, at the caller's places. Cuts take dates from them, and
    bands avoid them.
    """
    workspace, tuning = workspace_of(problem), copy.deepcopy(chain.tuning)
    model, position = workspace.model, workspace.model.layout.position
    walker = Walker(model, chain.state, np.random.default_rng())
    walker.rng.bit_generator.state = chain.generator
    tuning.settled = False

    def run(count: int) -> list[State]:
        draws = []
        for turn in range(count):
            learn(tuning, iterate(walker, workspace.aids(tuning), turn), chain.done)
            draws.append(walker.state)
        return draws

    moved = False
    for hop in hops:
        now = model.front.onsets(walker.state)
        rival = _rival(walker, hop, [with_entry(now, position, other) for other in others])
        if np.array_equal(now, model.front.onsets(rival)):
            continue
        walker.move_to(rival)
        workspace.discard(tuning)
        refresh(tuning, walker, last=False)
        # Lags that are still rough from the hop would let the new edge wander off at once.
        for _ in range(_SMOOTHING if "billiards" in tuning.effort else 0):
            reflect_lags(walker, workspace.aids(tuning))
        tuning.outcomes = {}
        run(_SETTLING)
        set_effort(tuning, model, chain.gain)
        moved = True
    if hops and not moved:
        return []
    draws = run(_CAREFUL if chain.finalist else _ROUGH)
    workspace.discard(tuning)
    # A front that the chain gives up for no change at all is no rival.
    holds = all(state.changed for state in draws)
    onsets = np.array([model.front.onsets(state)[position] for state in draws])
    found = replace(
        chain,
        state=walker.state,
        tuning=tuning,
        generator=dict(walker.rng.bit_generator.state),
        replacements=chain.replacements + moved,
        onset_moments=np.array([onsets.mean(axis=0), onsets.var(axis=0)]),
        log_weight=log_weight(model, draws) if holds else -np.inf,
    )
    return [found]


def _rival(walker: Walker, hop: Hop, others: list[Array]) -> State:
    """Where a hop leads; the walker's own state if nowhere."""
    model, state = walker.model, walker.state
    if not state.changed:
        return state
    if hop == "cut":
        return Rivals(walker).fused(others)
    if hop == "flatten":
        date = int(np.median(model.front.onsets(state)))
        flat = with_onsets(model, state, np.full(model.n_places, date))
        allowed = model.front.start_log_prior(flat.start) > -np.inf and model.front.admits(flat)
        return Rivals(Walker(model, flat, walker.rng)).refitted(flat)[0] if allowed else state
    return next(iter(Rivals(walker).banded(others)[hop:]), state)
