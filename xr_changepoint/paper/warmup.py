"""What warm-up learns of each chain's tuning, and what it does with a chain that is stuck."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.paper.chain import Chain
from xr_changepoint.paper.model import Model
from xr_changepoint.paper.moves.move import Findings, Tuning
from xr_changepoint.paper.moves.noise_mode import approximate_noise
from xr_changepoint.paper.moves.schedule import MOVES
from xr_changepoint.paper.walker import Walker

_TARGET_ACCEPTANCE = 0.75
#: The white part's share of a value's variance given all others, from which holding is cheap.
_MOSTLY_WHITE = 0.6
_SMALL = 5000
#: What a change can gain in log likelihood by fitting noise, and still be improbable.
OVERFIT = 60.0


def first_tuning(walker: Walker, hint: Array) -> Tuning:
    """For a chain that starts at the walker's state, which must have a change."""
    return Tuning(walker.state, *approximate_noise(walker), hint)


def learn(tuning: Tuning, outcomes: Iterable[tuple[str, float]], done: int) -> None:
    """Take in the outcomes of the iteration that follows `done` others."""
    for name, acceptance in outcomes:
        accepted, tried = tuning.outcomes.get(name, (0.0, 0.0))
        tuning.outcomes[name] = [accepted + acceptance, tried + 1]
        if name == "fields":
            step = tuning.step_size * math.exp((acceptance - _TARGET_ACCEPTANCE) * 2 / done**0.5)
            tuning.step_size = min(max(step, 1e-3), 1.2)


def refresh(tuning: Tuning, walker: Walker, last: bool) -> None:
    """Take the approximations afresh. Until the `last` time the noise jumps to its mode too."""
    tuning.noise_centre, tuning.noise_factor = approximate_noise(walker, max_steps=8)
    if not last:
        walker.set_noise(tuning.noise_centre)
    if walker.state.changed:
        tuning.reference = walker.state


def set_effort(tuning: Tuning, model: Model, gain: float, early: bool = False) -> None:
    """Spend effort where it has paid. `gain` is the log likelihood's lead over no change."""
    rate = defaultdict(float, {name: won / tried for name, (won, tried) in tuning.outcomes.items()})
    weak = gain < OVERFIT / 2 or rate["flip"] + rate["held_flip"] > 0
    small = model.record.data.size < _SMALL
    white = not (small or model.record.has_gaps)
    if white:
        precision = model.noise.covariance(tuning.noise_centre).precision
        white = precision.mean() > _MOSTLY_WHITE * precision.max()
    suffice = rate["shift_sizes"] > 0.7 and not weak
    found = Findings(model, rate, early, weak, small, white, suffice)
    tuning.effort = {move.name: move.effort(found) for move in MOVES if move.applies(model)}


def replace_stragglers(chains: list[Chain], strict: bool) -> list[Chain]:
    """Move each chain that is stuck far below the others to a leader's state.

    Two of the pilot's starts survive every review, so that chains which disagree still show it;
    a copy does not count as another start. A longer run gives surer scores, and allows a `strict`
    margin. Where the evidence is weak no chain is moved: the likelihood does not charge a change
    for its freedom, and would favour false ones.
    """
    if max(chain.gain for chain in chains) < OVERFIT:
        return chains
    ranked = sorted(chains, key=lambda chain: -chain.score)
    spread = np.median([np.std(chain.trial) for chain in chains])
    # The leaders are the better half, and any other chain that is within noise of them.
    least = ranked[(len(ranked) - 1) // 2].score - 4 - (1 if strict else 3) * spread
    best = [chain for chain in ranked if chain.score >= least]
    kept = list(best)
    if len(chains) > 1 and all(chain.start == best[0].start for chain in best):
        others = (chain for chain in chains if chain is not best[0])
        kept.append(max(others, key=lambda chain: (chain.start != best[0].start, chain.score)))

    def reviewed(chain: Chain, leader: Chain) -> Chain:
        is_kept = chain in kept
        # A chain without a change has fitted its noise to that, so its lag is a fair test.
        if is_kept if chain.state.changed else best[0].score - chain.score < OVERFIT:
            return chain
        moved = replace(chain, state=chain.tuning.reference) if is_kept else leader
        return replace(
            moved,
            generator=chain.generator,
            replacements=chain.replacements + 1,
            stays=[0, 0],
            departures=[0, 0],
        )

    return [reviewed(chain, best[i % len(best)]) for i, chain in enumerate(chains)]
