"""Undoing the shrinkage of a map where its effect is, and allowing for it everywhere else.

A map that pools places is too small where the effect is large or unlike its prior, and its
posterior is sure of that. Yet those are the places that one asks about. So the mean over the map's
core is drawn towards the core's own series, and the intervals reach towards each place's own
estimate: they are bias-aware, in the sense of Armstrong, Kolesár and Plagborg-Møller (2022),
Econometrica 90, 2567-2602. Both are linear in the draws, so they hold for any region's mean too.
"""

import numpy as np
from scipy.special import gammaincinv, softmax

from xr_changepoint._types import Array
from xr_changepoint.core.least_squares import principal
from xr_changepoint.model.noise.context import NoiseContext
from xr_changepoint.model.priors import CLEAR_CORE, CORE_EXCESS, OWN_PRIOR, REACH


def core_of(mean: Array, area: Array) -> tuple[Array, Array]:
    """The weights of a mean by area over the core of an (N, J) effect, and the core's pattern."""
    root = np.sqrt(area)
    leading = principal(mean * root[:, None], 1)[0].sum(axis=1) / root
    pattern = leading * np.abs(leading) if leading.any() else np.ones(len(area))
    return area * pattern / (area @ pattern**2), pattern


def core_corrections(pooled: Array, alone: Array) -> Array:
    """(D, J) what takes the map's `pooled` draws of its core towards those of the core `alone`.

    Pooling hardly shrinks an effect that is very clear, and then the gap is the core's own noise.
    """
    sizes = alone @ pooled.mean(axis=0, dtype=float)
    error = CLEAR_CORE**2 * sizes.var()
    gap = alone - pooled
    return (gap - CORE_EXCESS * gap.mean(axis=0)) * (error / (error + sizes.mean() ** 2 + 1e-300))


def unseen_shrinkage(
    residual: Array,
    noise: NoiseContext,
    courses: Array,
    n_draws: int,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """(N, r) what each place's `residual` still holds of the (M, r) `courses`, and (D,) multiples.

    The multiples have a mean of zero, so they widen the intervals and leave the map as it is.
    """
    family, known = noise.family, noise.knowledge(lambda record, _: record)
    _, score, squares = family.products(courses, residual.T)
    gram = family.gram(courses)
    ridge = np.linalg.eigvalsh(gram)[:, -1:, None] / OWN_PRIOR + 1e-300
    estimates = np.linalg.inv(gram + ridge * np.eye(courses.shape[1])) @ score
    # Quiet time says which noise it is, so that an effect that was missed cannot pass for a drift.
    quiet = noise.from_quiet_time(residual, known)
    chance = softmax(family.log_evidence(squares, known), axis=0) if quiet is None else quiet[0]
    shape, mean = REACH
    reach = gammaincinv(shape, (rng.permutation(n_draws) + 0.5) / n_draws) * mean / shape
    return np.einsum("mn,mrn->nr", chance, estimates), reach - reach.mean()
