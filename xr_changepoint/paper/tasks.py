"""The tasks that start and advance chains.

A task depends on its arguments alone and never changes them, so it can run anywhere, or twice.
"""

import copy
import math
from dataclasses import replace

import numpy as np

from xr_changepoint.paper.chain import Chain, Tally
from xr_changepoint.paper.moves.schedule import iterate
from xr_changepoint.paper.moves.sweep import sweep
from xr_changepoint.paper.pilot import find_starts
from xr_changepoint.paper.problem import Problem
from xr_changepoint.paper.search.rivals import is_stiff
from xr_changepoint.paper.state import State
from xr_changepoint.paper.walker import Walker
from xr_changepoint.paper.warmup import (
    OVERFIT,
    first_tuning,
    learn,
    refresh,
    replace_stragglers,
    set_effort,
)
from xr_changepoint.paper.workspace import Workspace, workspace_of

#: A start is perfectly smooth. Its fields roughen for this long before their priors follow.
_ROUGHENING = 3
_TRIAL = 40
_RETUNE_AT = (3, 12, 24)


def review_points(warmup: int) -> tuple[int, ...]:
    """When the chains are compared: after a short trial, and two thirds through warm-up."""
    trial, later = min(_TRIAL, warmup), warmup * 2 // 3
    return (trial, later) if later >= trial + _TRIAL // 2 else (trial,)


def start_chains(problem: Problem, count: int, seed: int) -> list[Chain]:
    """`count` chains at the pilot's best fronts; unless those are decisive, the last has none."""
    model, rng = workspace_of(problem).model, np.random.default_rng(seed)
    starts, chains = find_starts(model, count, rng), []
    ruled_out = problem.changed is False
    for i, (state, stream) in enumerate(zip(starts.states, rng.spawn(count), strict=True)):
        tuning = first_tuning(Walker(model, state, stream), starts.hint)
        if ruled_out or (0 < i == count - 1 and not starts.decisive):
            state = starts.quiet
        set_effort(tuning, model, math.inf if starts.decisive else 0.0, early=True)
        generator = dict(stream.bit_generator.state)
        chains.append(Chain(state, tuning, generator, i, starts.decisive or ruled_out))
    if model.variance_sign and not ruled_out:
        rival = advance(problem, chains[0], _TRIAL, _TRIAL, count)[0].score
        for chain, state in zip(
            chains, _starts_from_the_mean(problem, count, seed, rival), strict=False
        ):
            chain.state = chain.tuning.reference = state
    return chains


def _starts_from_the_mean(problem: Problem, count: int, seed: int, rival: float) -> list[State]:
    """Where short runs with equal variances end, if they find a clear change and beat a `rival`.

    That is the log likelihood of a short run with the change in variance. There an onset moves only
    given part of the noise, so a ramp can trap it.
    """
    equal, length = replace(problem, variance="equal"), 2 * _TRIAL
    chains = start_chains(equal, count, seed)
    for until in (_TRIAL, length):
        chains = [advance(equal, chain, until, 3 * _TRIAL, count)[0] for chain in chains]
        if not any(chain.gain > OVERFIT and chain.score > rival for chain in chains):
            return []
        chains = replace_stragglers(chains, strict=until == length)
    zeros = np.zeros((chains[0].state.fields.shape[1], problem.values.shape[1]))
    states = [chain.state if chain.state.changed else chain.tuning.reference for chain in chains]
    return [state if state.extra.size else state.replace(extra=zeros) for state in states]


def advance(problem: Problem, chain: Chain, until: int, warmup: int, n_chains: int) -> list[Chain]:
    """The chain after `until` iterations in all."""
    # glibc hands freed arrays back to the system, and faults the next ones in again, until it has
    # seen a large one freed. Without this, an iteration can take half as long again.
    np.empty(30 * 2**20, dtype=np.uint8)
    workspace, rng = workspace_of(problem), np.random.default_rng()
    chain, tally = copy.deepcopy(replace(chain, tally=None)), chain.tally and chain.tally.copy()
    rng.bit_generator.state = chain.generator
    walker = Walker(workspace.model, chain.state, rng)
    for done in range(chain.done, until):
        side, chain.done = int(walker.state.changed), done
        if done < warmup:
            _warm_up(workspace, chain, walker, warmup)
        else:
            iterate(walker, workspace.aids(chain.tuning), done)
            tally = tally or Tally.empty(workspace.model, walker.state, n_chains)
            tally.add(walker)
        chain.stays[side] += 1
        chain.departures[side] += int(walker.state.changed != side)
    if tally:
        chain.tally, chain.onset_moments = tally, tally.onset_moments()
    return [replace(chain, state=walker.state, generator=dict(rng.bit_generator.state), done=until)]


def _warm_up(workspace: Workspace, chain: Chain, walker: Walker, warmup: int) -> None:
    """One iteration, with what is learnt before and after it."""
    model, tuning, done, reviews = walker.model, chain.tuning, chain.done, review_points(warmup)
    if done in reviews:
        chain.trial = []
        set_effort(tuning, model, chain.gain)
    if done in _RETUNE_AT:
        tuning.outcomes = {}
    if done in (*_RETUNE_AT, *reviews):
        workspace.discard(tuning)
        refresh(tuning, walker, last=done == reviews[-1])
    if done < _ROUGHENING:
        sweep(walker)
    else:
        learn(tuning, iterate(walker, workspace.aids(tuning), done), done)
    review = next((point for point in reviews if point > done), 0)
    left = review - 1 - done
    if 0 <= left <= review // 3 and (not model.has_extra or left % 6 == 0):
        chain.trial.append(walker.log_likelihood())
    if left == 0:
        without = Walker(model, walker.state.replace(changed=False), walker.rng)
        chain.gain = chain.trial[-1] - without.log_likelihood()
        chain.stiff = is_stiff(walker)
    if done == warmup - 1:
        set_effort(tuning, model, chain.gain)
        tuning.settled = True
