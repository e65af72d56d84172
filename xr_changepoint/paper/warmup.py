"""Warm-up: it tunes each chain, and at its reviews lets the chains compete for the best front."""

import math
from dataclasses import replace

import numpy as np

from xr_changepoint.paper.chain import Chain
from xr_changepoint.paper.hops import ALIKE, hop, log_prior_of_front
from xr_changepoint.paper.moves.noise_parameters import approximate_noise
from xr_changepoint.paper.moves.schedule import iterate, schedule
from xr_changepoint.paper.moves.size_fields import log_occam_factor
from xr_changepoint.paper.walker import Walker

#: What a change can gain in log likelihood by fitting noise, and still be improbable.
OVERFIT = 60.0
#: A start is perfectly smooth. Its fields roughen for this long before their priors follow.
_ROUGHENING = 4
_REFIT_NOISE_AT = (4, 12, 22)
#: Iterations between reviews, and how many of the last are scored.
_INTERVAL, _TRIAL = 33, 20
_SEARCH_ROUNDS = 4
#: A front this far behind in log probability has under 2% of the leader's. One that
#: has had little time to settle since a hop may still gain much more.
_MARGIN, _SETTLING = 4.0, 20.0


class Warmup:
    """Its reviews lie evenly through the first two thirds of `length`.

    Where there are `many_fronts`, any but a very short warm-up searches through further rounds.
    """

    def __init__(self, length: int, many_fronts: bool = False) -> None:
        last = length * 2 // 3
        count = max(1, last // _INTERVAL)
        self.rounds = _SEARCH_ROUNDS if many_fronts and count > 1 else 0
        self.reviews = [last * (i + 1) // count for i in range(count + self.rounds)]
        self.length = self.reviews[-1] + length - last

    def iterate(self, chain: Chain, walker: Walker, done: int) -> None:
        """The iteration after `done` others, with what is learnt before and after it."""
        model, tuning = walker.model, chain.tuning
        if done in self.reviews:
            tuning.weak = chain.gain < OVERFIT
            if chain.hops:
                hop(walker)
        if done in (*_REFIT_NOISE_AT, *self.reviews):
            tuning.noise_centre, tuning.noise_factor = approximate_noise(walker)
            if done < self.reviews[-1]:
                walker.set_noise(tuning.noise_centre)
        moves, tuning.adaptation = schedule(model, tuning.weak), 2 / math.sqrt(done + 4)
        if done < _ROUGHENING:
            moves = {name: moves[name]._replace(effort=1) for name in ("held_onsets", "fields")}
        iterate(walker, tuning, done, moves.values())
        tuning.adaptation = 0.0
        left = next((point for point in self.reviews if point > done), 0) - 1 - done
        if done in (0, *self.reviews):
            chain.trial, chain.trial_onsets = [], []
        if 0 <= left < _TRIAL:
            chain.trial_onsets.append(model.front.onsets(walker.state))
            if not model.has_extra or left % 5 == 0:  # Less often if it needs an iterative solve.
                chain.trial.append(walker.log_likelihood() + log_occam_factor(walker))
        if left == 0:
            without = Walker(model, walker.state.replace(changed=False), walker.rng)
            chain.gain = walker.log_likelihood() - without.log_likelihood()
            prior = log_prior_of_front(model, np.array(chain.trial_onsets))
            chain.score = float(np.mean(chain.trial)) + prior

    def review(self, chains: list[Chain], done: int) -> list[Chain]:
        """Move each chain that is far behind to the leader's state.

        Close rivals stay where they are, so that chains which disagree still show it. A chain
        that only repeats a better one's front tries another: this is basin hopping. Where the
        evidence is weak no chain is moved, since the score does not charge a change for its start
        and its mean sizes, and would favour false ones.
        """
        reviewed = [replace(chain, hops=False) for chain in chains]
        ranks = np.argsort([-chain.score for chain in chains])
        if (leader := reviewed[ranks[0]]).gain < OVERFIT:
            return reviewed
        # The last round of a search only lets the fronts settle.
        last, hopping = done == self.reviews[-1], done < self.reviews[-2 if self.rounds else -1]
        error = np.median([np.std(chain.trial) for chain in chains]) / math.sqrt(len(leader.trial))
        for rank, i in enumerate(ranks):
            hope = 3 * error + _SETTLING * (chains[i].hops and not last)
            if chains[i].score + hope < leader.score - _MARGIN:
                reviewed[i] = _moved(chains[i], leader)
            repeats = any(_share_apart(reviewed[i], reviewed[j]) < ALIKE for j in ranks[:rank])
            reviewed[i].hops = repeats and reviewed[i].state.changed and hopping
        if not (last and self.rounds and len(chains) >= 4):
            return reviewed
        # A search ends with half of the chains at the leader, and half at its furthest close rival.
        rival = max(reviewed, key=lambda chain: _share_apart(chain, leader))
        return [_moved(chain, (leader, rival)[i % 2], i % 2) for i, chain in enumerate(reviewed)]


def _moved(chain: Chain, to: Chain, front: int = 0) -> Chain:
    count = chain.replacements + (to is not chain)
    return replace(to, replacements=count, transitions=0 * to.transitions, front=front)


def _share_apart(*pair: Chain) -> float:
    onsets = np.array([chain.trial_onsets for chain in pair])
    apart = np.ptp(onsets.mean(axis=1), axis=0) > np.maximum(0.5, onsets.std(axis=1).sum(axis=0))
    return float(apart.mean())
