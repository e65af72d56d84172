"""The tasks that start and advance chains.

A task depends on its arguments alone and never changes them, so it can run anywhere, or twice.
"""

import copy
import math
from collections import defaultdict

import numpy as np

from xr_changepoint.paper.sampler.chain import Body, Chain
from xr_changepoint.paper.sampler.fronts.rivals import is_stiff
from xr_changepoint.paper.sampler.move import Tuning
from xr_changepoint.paper.sampler.moves.sweep import sweep
from xr_changepoint.paper.sampler.scalars import (
    change_scalars,
    likelihood_stride,
    observed_log_likelihood,
    other_scalars,
)
from xr_changepoint.paper.sampler.schedule import iterate
from xr_changepoint.paper.sampler.tally import Tally
from xr_changepoint.paper.sampler.walker import Walker
from xr_changepoint.paper.sampler.warmup import adaptation
from xr_changepoint.paper.sampler.warmup.pilot import find_starts
from xr_changepoint.paper.sampler.workspace import Workspace

#: A start is perfectly smooth. Its fields roughen for this long before their priors follow.
_ROUGHENING = 3
_TRIAL = 40
_RETUNE_AT = (3, 12, 24)


def review_points(warmup: int) -> tuple[int, ...]:
    """When the chains are compared: after a short trial, and two thirds through warm-up."""
    trial, later = min(_TRIAL, warmup), warmup * 2 // 3
    return (trial, later) if later >= trial + _TRIAL // 2 else (trial,)


def start_chains(workspace: Workspace, count: int, seed: np.random.SeedSequence) -> list[Chain]:
    """`count` chains at the pilot's best fronts; unless those are decisive, the last has none."""
    model, rng = workspace.model, np.random.default_rng(seed)
    starts, chains = find_starts(model, count, rng), []
    for i, state in enumerate(starts.states):
        own = np.random.default_rng(rng.integers(2**63, size=2))
        tuning = adaptation.first_tuning(Walker(model, state, own), starts.hint)
        if 0 < i == count - 1 and not starts.decisive:
            state = starts.quiet
        adaptation.set_effort(tuning, model, math.inf if starts.decisive else 0.0, early=True)
        body, generator = Body(state, tuning), dict(own.bit_generator.state)
        response = model.response.name
        chains.append(Chain(response, body, generator, i, state.changed, starts.decisive))
    return chains


def advance(
    workspace: Workspace, chain: Chain, body: Body, until: int, warmup: int, n_chains: int
) -> list[Chain]:
    """The chain after `until` iterations in all, with only the draws that this task has added."""
    # glibc hands freed arrays back to the system, and faults the next ones in again, until it has
    # seen a large one freed. Without this, an iteration can take half as long again.
    np.empty(30 * 2**20, dtype=np.uint8)
    model, chain, rng = workspace.model, copy.deepcopy(chain), np.random.default_rng()
    rng.bit_generator.state = chain.generator
    tuning, tally = copy.deepcopy(body.tuning), body.tally and body.tally.copy()
    walker = Walker(model, tuning.reference if chain.restarts else body.state, rng)
    if not tuning.effort:  # A checkpoint of format 1 knew other moves.
        adaptation.set_effort(tuning, model, chain.gain)
    scalars, log_likelihoods = defaultdict(list), []
    for done in range(chain.done, until):
        side, chain.done = int(walker.state.changed), done
        if done < warmup:
            _warm_up(workspace, chain, walker, tuning, warmup)
        else:
            iterate(walker, workspace.aids(tuning), done)
            tally = tally or Tally.empty(model, n_chains)
            tally.add(walker, done - warmup)
            of_change = change_scalars(model, walker.state)
            chain.of_change = list(of_change)
            for name, value in (of_change | other_scalars(model, walker.state)).items():
                scalars[name].append(value)
            if (done - warmup) % likelihood_stride(model) == 0:
                log_likelihoods.append(observed_log_likelihood(walker, fresh_probe=True))
        chain.stays[side] += 1
        chain.departures[side] += int(walker.state.changed != side)
    chain.scalars = {name: np.array(draws, dtype=float) for name, draws in scalars.items()}
    chain.log_likelihoods = np.array(log_likelihoods)
    if tally:
        chain.onset_moments = tally.onset_moments()
    chain.body, chain.generator = Body(walker.state, tuning, tally), dict(rng.bit_generator.state)
    chain.done, chain.changed, chain.restarts = until, bool(walker.state.changed), False
    return [chain]


def _warm_up(
    workspace: Workspace, chain: Chain, walker: Walker, tuning: Tuning, warmup: int
) -> None:
    """One iteration, with what is learnt before and after it."""
    model, done, reviews = walker.model, chain.done, review_points(warmup)
    if done in reviews:
        chain.trial = []
        adaptation.set_effort(tuning, model, chain.gain)
    if done in _RETUNE_AT:
        tuning.outcomes = {}
    if done in (*_RETUNE_AT, *reviews):
        workspace.discard(tuning)
        adaptation.refresh(tuning, walker, last=done == reviews[-1])
    if done < _ROUGHENING:
        sweep(walker)
    else:
        adaptation.learn(tuning, iterate(walker, workspace.aids(tuning), done), done)
    review = next((point for point in reviews if point > done), 0)
    left = review - 1 - done
    if 0 <= left <= review // 3 and (not model.has_extra or left % 6 == 0):
        chain.trial.append(observed_log_likelihood(walker))
    if left == 0:
        _measure_gains(chain, walker)
        chain.stiff = is_stiff(walker)
    if done == warmup - 1:
        adaptation.set_effort(tuning, model, chain.gain)
        tuning.settled = True


def _measure_gains(chain: Chain, walker: Walker) -> None:
    """Set what the change, and its part in the mean, add to the trial's last log likelihood."""
    model, state = walker.model, walker.state

    def lead_over(**simpler: object) -> float:
        other = Walker(model, state.replace(**simpler), walker.rng)
        return chain.trial[-1] - observed_log_likelihood(other)

    chain.gain = lead_over(changed=False)
    if model.variance_sign:
        chain.mean_gain = lead_over(effects=state.effects * [1, 0, 0])
