"""Moving the chains that warm-up finds stuck far below the others."""

from dataclasses import replace

import numpy as np

from xr_changepoint.paper.sampler.chain import Chain
from xr_changepoint.paper.sampler.warmup.adaptation import OVERFIT


def spread(chains: list[Chain]) -> float:
    """Standard deviation of the log likelihood within a chain."""
    return float(np.median([np.std(chain.trial) for chain in chains]))


def leaders(chains: list[Chain], strict: bool = False) -> list[Chain]:
    """The better half, and any other chain that is within noise of them; the best first."""
    ranked = sorted(chains, key=lambda chain: -chain.score)
    least = ranked[(len(ranked) - 1) // 2].score - 4 - (1 if strict else 3) * spread(chains)
    return [chain for chain in ranked if chain.score >= least]


def replace_stragglers(chains: list[Chain], strict: bool) -> list[Chain]:
    """Move each chain that is stuck far below the others to a leader's state.

    Two of the pilot's starts survive every review, so that chains which disagree still show it;
    a copy does not count as another start. A longer run gives surer scores, and allows a `strict`
    margin. Where the evidence is weak no chain is moved: the likelihood does not charge a change
    for its freedom, and would favour false ones.
    """
    if max(chain.gain for chain in chains) < OVERFIT:
        return chains
    best = leaders(chains, strict)
    kept = list(best)
    if len(chains) > 1 and all(chain.start == best[0].start for chain in best):
        others = (chain for chain in chains if chain is not best[0])
        kept.append(max(others, key=lambda chain: (chain.start != best[0].start, chain.score)))

    def reviewed(chain: Chain, leader: Chain) -> Chain:
        is_kept = chain in kept
        # A chain without a change has fitted its noise to that, so its lag is a fair test.
        if is_kept if chain.changed else best[0].score - chain.score < OVERFIT:
            return chain
        moved = replace(chain, restarts=True) if is_kept else leader
        return replace(
            moved,
            generator=chain.generator,
            replacements=chain.replacements + 1,
            stays=[0, 0],
            departures=[0, 0],
        )

    return [reviewed(chain, best[i % len(best)]) for i, chain in enumerate(chains)]
