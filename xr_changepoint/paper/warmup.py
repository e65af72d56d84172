"""Warm-up: it tunes each chain, and at its reviews lets the chains compete for the best front."""

import math
from dataclasses import replace

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.paper.chain import Chain
from xr_changepoint.paper.hops import ALIKE, hop, log_prior_of_front
from xr_changepoint.paper.moves.hamiltonian import log_occam_factor
from xr_changepoint.paper.moves.noise_parameters import approximate_noise
from xr_changepoint.paper.moves.schedule import MOVES, efforts, iterate
from xr_changepoint.paper.moves.tuning import Tuning
from xr_changepoint.paper.state import LAG
from xr_changepoint.paper.walker import Walker

#: What a change can gain in log likelihood by fitting noise, and still be improbable.
OVERFIT = 60.0
_TARGET_ACCEPTANCE = 0.75
#: A start is perfectly smooth. Its fields roughen for this long before their priors follow.
_ROUGHENING = 4
_REFIT_NOISE_AT = (4, 12, 22)
#: Iterations between reviews, and how many of the last are scored.
_INTERVAL, _TRIAL = 33, 20
#: A front this far behind in log probability has under 2% of the leader's. One that
#: has had little time to settle since a hop may still gain much more.
_MARGIN, _SETTLING = 4.0, 20.0


def review_points(warmup: int) -> list[int]:
    """When the chains are compared: evenly through the first two thirds of warm-up."""
    last = warmup * 2 // 3
    count = max(1, last // _INTERVAL)
    return [last * (i + 1) // count for i in range(count)]


def first_tuning(walker: Walker, hint: Array, weak: bool) -> Tuning:
    """For a chain that starts at the walker's state, which must have a change."""
    return Tuning(*approximate_noise(walker), hint, _order(walker), efforts(walker.model, weak))


def _order(walker: Walker) -> Array:
    """Late arrivals first, then early ones, then places without a change."""
    model, log_lag = walker.model, walker.state.fields[LAG]
    reached = model.front.arrival(walker.state) < model.n_steps
    return np.lexsort((np.where(reached, -log_lag, log_lag), ~reached))


def warm_up(chain: Chain, walker: Walker, warmup: int) -> None:
    """One iteration, with what is learnt before and after it."""
    model, tuning, done, reviews = walker.model, chain.tuning, chain.done, review_points(warmup)
    if done in reviews:
        chain.trial, chain.trial_onsets = [], []
        tuning.effort = efforts(model, chain.gain < OVERFIT)
        if chain.hops:
            hop(walker)
        if walker.state.changed and done in (reviews[0], reviews[-1]):
            tuning.order = _order(walker)
    if done in (*_REFIT_NOISE_AT, *reviews):
        tuning.noise_centre, tuning.noise_factor = approximate_noise(walker)
        if done < reviews[-1]:
            walker.set_noise(tuning.noise_centre)
    # Every move that has any effort is tried in an iteration number 0.
    turn = (0, ("gaps", "held_onsets", "fields")) if done < _ROUGHENING else (done, MOVES)
    if (acceptance := iterate(walker, tuning, *turn).get("fields")) is not None:
        step = math.exp((acceptance - _TARGET_ACCEPTANCE) * 2 / math.sqrt(done + 4))
        tuning.step_size = min(max(tuning.step_size * step, 1e-3), 1.4)
    left = next((point for point in reviews if point > done), 0) - 1 - done
    if 0 <= left < _TRIAL:
        chain.trial_onsets.append(model.front.onsets(walker.state))
        # Less often where it needs a large iterative solve.
        if not model.has_extra or left % 5 == 0:
            chain.trial.append(walker.log_likelihood() + log_occam_factor(walker))
    if left == 0:
        without = Walker(model, walker.state.replace(changed=False), walker.rng)
        chain.gain = walker.log_likelihood() - without.log_likelihood()
        chain.score = np.mean(chain.trial) + log_prior_of_front(model, np.array(chain.trial_onsets))


def review(chains: list[Chain], hopping: bool, last: bool) -> list[Chain]:
    """Move each chain that is far behind to the leader's state.

    Close rivals stay where they are, so that chains which disagree still show it. While `hopping`,
    a chain that only repeats a better one's front tries another: this is basin hopping. Where the
    evidence is weak no chain is moved, since the score does not charge a change for its start and
    its mean sizes, and would favour false ones.
    """
    reviewed = [replace(chain, hops=False) for chain in chains]
    ranks = np.argsort([-chain.score for chain in chains])
    if (leader := reviewed[ranks[0]]).gain < OVERFIT:
        return reviewed
    error = np.median([np.std(chain.trial) for chain in chains]) / math.sqrt(len(leader.trial))
    for rank, i in enumerate(ranks):
        hope = 3 * error + _SETTLING * (chains[i].hops and not last)
        if chains[i].score + hope < leader.score - _MARGIN:
            reviewed[i] = _moved(chains[i], leader)
        repeats = any(_alike(reviewed[i], reviewed[j]) for j in ranks[:rank])
        reviewed[i].hops = repeats and reviewed[i].state.changed and hopping
    return reviewed


def share_out(chains: list[Chain]) -> list[Chain]:
    """Give half of the chains each to the leader's front and its closest rival, if it has one."""
    leader, *others = sorted(chains, key=lambda chain: -chain.score)
    rivals = [chain for chain in others if not _alike(chain, leader)]
    if not rivals or len(chains) < 4:
        return chains
    fronts = leader, rivals[0]
    return [replace(_moved(c, fronts[i % 2]), front=i % 2) for i, c in enumerate(chains)]


def _moved(chain: Chain, to: Chain) -> Chain:
    """A copy of `to` with the random numbers of `chain`."""
    count = chain.replacements + (to is not chain)
    return replace(
        to, generator=chain.generator, replacements=count, stays=[0, 0], departures=[0, 0]
    )


def _alike(*pair: Chain) -> bool:
    onsets = np.array([chain.trial_onsets for chain in pair])
    apart = np.ptp(onsets.mean(axis=1), axis=0) > np.maximum(0.5, onsets.std(axis=1).sum(axis=0))
    return bool(apart.mean() < ALIKE)
