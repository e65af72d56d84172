"""The tasks that start and advance chains.

A task depends on its arguments alone and never changes them, so it can run anywhere, or twice.
"""

import copy
from dataclasses import replace

import numpy as np

from xr_changepoint.paper.chain import Chain, Tally
from xr_changepoint.paper.model import model_of
from xr_changepoint.paper.moves.schedule import iterate
from xr_changepoint.paper.pilot import find_starts
from xr_changepoint.paper.problem import Problem
from xr_changepoint.paper.walker import Walker
from xr_changepoint.paper.warmup import first_tuning, warm_up


def start_chains(problem: Problem, count: int, seed: int) -> list[Chain]:
    """`count` chains at the pilot's best fronts; unless those are decisive, the last has none."""
    model, rng = model_of(problem), np.random.default_rng(seed)
    starts, chains = find_starts(model, count, rng), []
    ruled_out = problem.changed is False
    for i, (state, stream) in enumerate(zip(starts.states, rng.spawn(count), strict=True)):
        tuning = first_tuning(Walker(model, state, stream), starts.hint, not starts.decisive)
        if ruled_out or (0 < i == count - 1 and not starts.decisive):
            state = starts.quiet
        generator = dict(stream.bit_generator.state)
        chains.append(Chain(state, tuning, generator, i, starts.decisive or ruled_out))
    return chains


def advance(problem: Problem, chain: Chain, until: int, warmup: int, n_chains: int) -> Chain:
    """The chain after `until` iterations in all."""
    # glibc hands freed arrays back to the system, and faults the next ones in again, until it has
    # seen a large one freed. Without this, an iteration can take half as long again.
    np.empty(30 * 2**20, dtype=np.uint8)
    model, rng = model_of(problem), np.random.default_rng()
    chain, tally = copy.deepcopy(replace(chain, tally=None)), chain.tally and chain.tally.copy()
    rng.bit_generator.state = chain.generator
    walker = Walker(model, chain.state, rng)
    for done in range(chain.done, until):
        side, chain.done = int(walker.state.changed), done
        if done < warmup:
            warm_up(chain, walker, warmup)
        else:
            iterate(walker, chain.tuning, done)
            tally = tally or Tally.empty(model, walker.state, n_chains)
            tally.add(walker)
        chain.stays[side] += 1
        chain.departures[side] += int(walker.state.changed != side)
    if tally:
        chain.tally, chain.onset_moments = tally, tally.onset_moments()
    return replace(chain, state=walker.state, generator=dict(rng.bit_generator.state), done=until)
