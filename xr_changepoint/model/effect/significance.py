"""Where the effect reaches, and where its sign is known."""

import numpy as np
from scipy.special import expit, logit, ndtri

from xr_changepoint._levels import FOUND
from xr_changepoint._types import Array
from xr_changepoint.core.curves import Curves
from xr_changepoint.core.least_squares import principal
from xr_changepoint.model.front.draws import log_odds_of_size
from xr_changepoint.model.priors import LEAST_ARRIVAL, SIGN_COURSES


def judge(
    curves: Curves, area: Array, probability: float, arrives: Array | float = 1.0
) -> tuple[Array, Array]:
    """Where the effect is `significant`, and each place's chance of one given the event.

    `probability` is the event's, and `arrives` (N,) that of the front getting to each place.

    A smooth effect is nowhere exactly zero. So the chance of none is the posterior's density at
    zero over that at its mean, ``exp(-z² / 2)``. It depends on the place's own draws alone.
    """
    squares = _scores(curves, area) ** 2
    # An effect that is plain to see overrules a front that is taken to have stalled.
    arrived = expit(logit(np.clip(arrives, LEAST_ARRIVAL, 1)) + log_odds_of_size(squares))
    chance = -np.expm1(-squares / 2) * arrived
    significant = probability * chance > FOUND
    # If there is a change, some place has it.
    return significant, chance / max(chance.max(), 1e-300)


def _scores(curves: Curves, area: Array) -> Array:
    """(N,) each place's size along its own mean curve, in standard deviations of its draws.

    The draws are skewed and heavy-tailed, so their spread is read off the quantile on the side of
    zero that decides the sign.
    """
    courses = principal(curves.mean.T * np.sqrt(area), SIGN_COURSES)[0]
    if not courses.size:
        return np.zeros(curves.n_places)
    parts = np.stack([curves.projected(course) for course in courses.T])
    sizes = np.einsum("cdn,cn->dn", parts, parts.mean(axis=1))
    mean = sizes.mean(axis=0)
    return ndtri(FOUND) * mean / np.maximum(mean - np.quantile(sizes, 1 - FOUND, axis=0), 1e-150)
