"""What the short trial runs decide: the response, and which starts are worth keeping."""

import math
from dataclasses import replace

import numpy as np

from xr_changepoint.sampler.chain import Chain
from xr_changepoint.sampler.tuning import OVERFIT

#: A lead in log likelihood below this is a tie.
_TIE = 3.0
#: Beside a change in variance, a pulse seldom adds more log likelihood than this by fitting noise.
_SHAPELESS = 10.0


def _score(chain: Chain) -> float:
    return float(np.mean(chain.trial))


def _spread(chains: list[Chain]) -> float:
    """Standard deviation of the log likelihood within a chain."""
    return float(np.median([np.std(chain.trial) for chain in chains]))


def _leaders(chains: list[Chain], strict: bool = False) -> list[Chain]:
    """The better half, and any other chain that is within noise of them."""
    ranked = sorted(chains, key=_score, reverse=True)
    worst_kept = _score(ranked[min(len(ranked) - 1, max(1, (len(ranked) - 1) // 2))])
    margin = 4 + (1 if strict else 3) * _spread(chains)
    return [chain for chain in ranked if _score(chain) >= worst_kept - margin]


def choose_response(chains: list[Chain], last: bool) -> tuple[str, float, str]:
    """The response, the pulse's lead over the step, and a sentence that says why.

    Unless this is the `last` chance, the response is empty while the choice is within noise.

    The posterior mean of the log likelihood is compared. Unlike the maximum it does not grow with
    needless parameters, so it serves as its own penalty.
    """
    means, variance = {}, 0.0
    for response in ("step", "pulse"):
        own = _leaders([chain for chain in chains if chain.response == response])
        means[response] = float(np.mean([_score(chain) for chain in own]))
        # A trial's few draws are worth about three independent ones.
        variance += _spread(own) ** 2 / (3 * len(own))
    lead = means["pulse"] - means["step"]
    gain = max(chain.mean_gain for chain in chains if chain.response == "pulse")
    if gain < _SHAPELESS:
        reason = (
            f"A pulse in the mean adds at most {gain:.1f} in log likelihood to a change in "
            f"variance alone and needed {_SHAPELESS:g}, so the simpler step was kept."
        )
        return "step", lead, reason
    if not last and abs(lead - _TIE) < 2.5 * math.sqrt(variance):
        return "", lead, ""
    if abs(lead) <= _TIE:
        reason = (
            f"A pulse and a step fit about equally well (the pulse leads by {lead:.1f} in mean "
            f"log likelihood and needed {_TIE:g}), so the simpler step was kept."
        )
        return "step", lead, reason
    winner, loser = ("pulse", "step") if lead > 0 else ("step", "pulse")
    reason = f"A {winner} fits better than a {loser} by {abs(lead):.1f} in mean log likelihood."
    return winner, lead, reason


def replace_stragglers(chains: list[Chain], strict: bool) -> list[Chain]:
    """Move each chain that is stuck far below the others to a leader's state.

    At least two starts survive, so that chains which disagree still show it. A longer run
    gives surer scores, and allows a `strict` margin. Where the evidence is weak no chain is
    moved: the likelihood does not charge a change for its freedom, and would favour false ones.
    """
    if max(chain.gain for chain in chains) < OVERFIT:
        return chains
    leaders = _leaders(chains, strict)
    kept = {id(chain) for chain in leaders}
    return [
        chain
        if id(chain) in kept
        else replace(leaders[i % len(leaders)], generator=chain.generator)
        for i, chain in enumerate(chains)
    ]
