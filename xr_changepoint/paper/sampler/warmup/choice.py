"""The choice of a response from short trial runs."""

import math

import numpy as np

from xr_changepoint.paper.sampler.chain import Chain
from xr_changepoint.paper.sampler.warmup.stragglers import leaders, spread

#: A lead in log likelihood below this is a tie.
_TIE = 3.0
#: Beside a change in variance, a pulse seldom adds more log likelihood than this by fitting noise.
_SHAPELESS = 10.0


def choose_response(chains: list[Chain], last: bool) -> tuple[str, float, str]:
    """The response, the richer one's lead over the simpler, and a sentence that says why.

    Unless this is the `last` chance, the response is empty while the choice is within noise.

    The posterior mean of the log likelihood is compared. Unlike the maximum it does not grow with
    needless parameters, so it serves as its own penalty.
    """
    simple, rich = dict.fromkeys(chain.response for chain in chains)
    lead = variance = 0.0
    for response, sign in ((simple, -1), (rich, 1)):
        own = leaders([chain for chain in chains if chain.response == response])
        lead += sign * float(np.mean([chain.score for chain in own]))
        # A trial's few draws are worth about three independent ones.
        variance += spread(own) ** 2 / (3 * len(own))
    gain = max(chain.mean_gain for chain in chains if chain.response == rich)
    if gain < _SHAPELESS:
        why = f"A {rich} in the mean adds at most {gain:.1f} in log likelihood to a change in "
        why += f"variance alone and needed {_SHAPELESS:g}"
    elif not last and abs(lead - _TIE) < 2.5 * math.sqrt(variance):
        return "", lead, ""
    elif abs(lead) <= _TIE:
        why = f"A {rich} and a {simple} fit about equally well (the {rich} leads by {lead:.1f} in "
        why += f"mean log likelihood and needed {_TIE:g})"
    else:
        winner, loser = (rich, simple) if lead > 0 else (simple, rich)
        reason = f"A {winner} fits better than a {loser} by {abs(lead):.1f} in mean log likelihood."
        return winner, lead, reason
    return simple, lead, f"{why}, so the simpler {simple} was kept."
