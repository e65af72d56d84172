"""Where the effect reaches, and where its sign is known."""

import numpy as np
from scipy.special import expit, logit

from xr_changepoint._types import Array
from xr_changepoint.core.curves import Curves
from xr_changepoint.core.least_squares import principal

ERROR_RATE = 0.05
#: What a place's own data must add to the log likelihood: about one standard error's worth.
_OWN_SUPPORT = 0.5
#: Degrees of freedom of a place's score. Real noise has heavier tails than the model's.
_TAILS = 12


def judge(curves: Curves, area: Array, probability: float, support: Array) -> tuple[Array, Array]:
    """Where a smooth effect is `significant`, and each place's chance of it given the event."""
    size = sizes(curves)
    chance = reached(size, area)
    # If there is a change, some place has it.
    return significant(size, probability * chance, support), chance / chance.max()


def sizes(curves: Curves) -> Array:
    """(D, N) each draw's overlap with the course in time that the mean field mostly follows."""
    course = np.zeros(curves.n_steps)
    course[curves.span] = principal(curves.mean[:, curves.span].T, 1)[0].sum(axis=1)
    return curves.projected(course)


def reached(size: Array, area: Array) -> Array:
    """(N,) probability that a place has any effect, given that the event happened.

    A smooth effect is nowhere exactly zero. So the places' scores are taken as a mixture of noise
    alone and of real effects, in a proportion that is estimated.
    """
    squares = size.mean(axis=0) ** 2 / np.maximum(size.var(axis=0), 1e-300)
    variances = np.array([1.0, 10.0, 100.0])[:, None]
    logs = -((_TAILS + 1) * np.log1p(squares / variances / _TAILS) + np.log(variances)) / 2
    log_ratio = np.logaddexp.reduce(logs[1:]) - np.log(2) - logs[0]
    share = 0.5
    for _ in range(50):
        probability = expit(logit(share) + log_ratio)
        share = float(np.clip(area @ probability / area.sum(), 0.01, 0.99))
    return probability


def significant(size: Array, p_change: Array, support: Array) -> Array:
    """(N,) places that each err with probability under 5%, and whose own data bear them out.

    `p_change` is the probability of any effect there, and `support` the log likelihood ratio of
    the effect to none in the place's own data.
    """
    rises, falls = np.sum(size > 0, axis=0), np.sum(size < 0, axis=0)
    sure = np.maximum(rises, falls) / np.maximum(rises + falls, 1)
    return (p_change * sure > 1 - ERROR_RATE) & (support > _OWN_SUPPORT)
