"""Whether a front is more than noise makes at other dates.

Averages over places blur a change that reaches each at its own date. A front follows it, but real
noise gives some front a large likelihood ratio too. So the same search is run on the residuals,
turned round in time, and the ratio is judged against theirs. It counts only as far as its dates
give a share of it: warming, or a new instrument, makes a change at once that other dates lack.
"""

import numpy as np

from xr_changepoint.model.front.sampling import WarmChains, warm_up
from xr_changepoint.model.front.window import Window
from xr_changepoint.model.priors import (
    CHANCE_GAIN,
    DATES_SHARE,
    FRONT_HOPELESS,
    LARGEST_GAIN,
    LEAST_GAIN,
    QUIET_FRONTS,
)


def log_bayes_factor(
    window: Window, chains: WarmChains, enough: float, rng: np.random.Generator
) -> float:
    """Noise's gains are taken as exponential, with their mean integrated out.

    The search stops once the factor is `enough`, or at a date that comes close, as in Besag and
    Clifford (1991), Biometrika 78, 301-304.
    """
    gain, quiet = min(chains.gain, chains.delay_gain / DATES_SHARE), []
    if gain < CHANCE_GAIN:
        return -np.inf
    for turn in range(1, QUIET_FRONTS + 1):
        other = window.at_another_date(chains.effect, turn / (QUIET_FRONTS + 1))
        quiet.append(max(warm_up(other, rng).gain, 0) + LEAST_GAIN)
        of_noise = np.log(turn / sum(quiet)) - (turn + 1) * np.log1p(gain / sum(quiet))
        log_factor = float(-np.log(gain * np.log(LARGEST_GAIN)) - of_noise)
        if gain < FRONT_HOPELESS * np.mean(quiet) or log_factor > enough:
            break
    return log_factor
