"""The choice of a response from short trial runs."""

import math

import numpy as np

from xr_changepoint.sampler.chain import Chain
from xr_changepoint.sampler.warmup.stragglers import leaders, spread

#: A lead in log likelihood below this is a tie.
_TIE = 3.0
#: Beside a change in variance, a pulse seldom adds more log likelihood than this by fitting noise.
_SHAPELESS = 10.0


def choose_response(chains: list[Chain], last: bool) -> tuple[str, float, str]:
    """The response, the pulse's lead over the step, and a sentence that says why.

    Unless this is the `last` chance, the response is empty while the choice is within noise.

    The posterior mean of the log likelihood is compared. Unlike the maximum it does not grow with
    needless parameters, so it serves as its own penalty.
    """
    means, variance = {}, 0.0
    for response in ("step", "pulse"):
        own = leaders([chain for chain in chains if chain.response == response])
        means[response] = float(np.mean([chain.score for chain in own]))
        # A trial's few draws are worth about three independent ones.
        variance += spread(own) ** 2 / (3 * len(own))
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
