"""A region's effect from its own series, with the map of the whole field as a prior.

The map pools all places, so it is too small where the effect is unlike its prior. Here the effect
is the map's plus a discrepancy that is nil, or has one of several shapes and any size: a robust
mixture prior, as in Schmidli et al. (2014), Biometrics 70, 1023-1032. The map then narrows an
interval only as far as the region's own data agree with it.
"""

import numpy as np
from scipy.special import softmax

from xr_changepoint._types import Array
from xr_changepoint.core.courses import ABRUPT, Course
from xr_changepoint.core.sphere import matern
from xr_changepoint.model.effect.time_basis import TimeBasis
from xr_changepoint.model.noise.context import NoiseContext
from xr_changepoint.model.noise.family import Knowledge
from xr_changepoint.model.priors import (
    REGION_ANY_SEASON,
    REGION_DIRECTIONS,
    REGION_FIELDS_COURSE,
    REGION_LEEWAY,
    REGION_OVER,
    REGION_PLAIN_SHAPE,
    REGION_SIZES,
    REGION_UNLIKELY,
)


class Discrepancy:
    """The prior of how far a region's effect departs from the map's."""

    def __init__(
        self, course: Array, envelope: Array, start: int, horizon: int, steps_per_year: float
    ) -> None:
        """`course` (M,) is the field's main one, and `envelope` (M,) the size of its draws.

        There are no data from `horizon` on.
        """
        self.basis = basis = TimeBasis.after(start, start, len(course), steps_per_year)
        steps, year = basis.sample, max(steps_per_year, 1.5)
        age = np.log1p((np.minimum(steps, horizon) - start) / max(year / 4, 1))
        smooth = matern((age[:, None] - age) / 0.7)
        plain = (
            Course(year / 6, year),
            Course(year, 1.5 * year),
            Course(ABRUPT),
            Course(1e3 * horizon),
        )
        shapes = [
            course[steps],
            *(one.at(steps, np.array([start]), year, horizon)[:, 0] for one in plain),
        ]
        kernels = [np.outer(shape, shape) * (1 + REGION_LEEWAY * smooth) for shape in shapes]
        lag, odds = (
            steps[:, None] - steps,
            [REGION_FIELDS_COURSE] + [REGION_PLAIN_SHAPE] * (len(plain) + 1),
        )
        kernels.append(smooth)
        if steps_per_year >= 4:
            kernels.append(
                np.exp(-2 * np.sin(np.pi * lag / year) ** 2) * matern((age[:, None] - age) / 2)
            )
            odds.append(REGION_PLAIN_SHAPE)
        kernels.append(np.outer(shapes[2], shapes[2]) * matern(lag / (year / 3)))
        odds.append(REGION_ANY_SEASON)
        to_come = np.maximum.accumulate(envelope[::-1])[::-1]
        faded = basis.projection * np.minimum(
            to_come[steps] / (REGION_OVER * to_come[0] + 1e-300), 1
        )
        values, vectors = np.linalg.eigh(faded @ np.array(kernels) @ faded.T)
        self._vectors = vectors[..., -REGION_DIRECTIONS:]
        #: (shape, J, r) columns whose unit normal weights make each shape.
        self.roots = self._vectors * np.sqrt(np.maximum(values[:, None, -REGION_DIRECTIONS:], 0))
        self.log_prior = np.log(np.outer(odds, list(REGION_SIZES.values())))

    def draws(
        self, noise: NoiseContext, series: Array, known: Knowledge, pooled: Array, shocks: Array
    ) -> Array:
        """(D, M) draws of the effect in one (M,) `series`, from the map's `pooled` draws there.

        `shocks` (D, J) are standard normal, and correlated between regions as their noise is.
        """
        family, columns = noise.family, self.basis.columns
        mean = pooled.mean(axis=0, dtype=float)
        _, score, total = family.products(columns, np.vstack([series - mean, mean - pooled]).T)
        # A discrepancy can make the whole record look unlike its noise, but not quiet time.
        whole = softmax(family.log_evidence(total[:, :1], known), axis=0)
        quiet = noise.from_quiet_time(series[None], known) or (whole,)
        likely = np.flatnonzero(np.maximum(whole, quiet[0]) > REGION_UNLIKELY)
        score, total = score[likely], total[likely, :1, None]
        # Axes: member, shape, size, direction.
        precision, turn = np.linalg.eigh(
            self.roots.mT @ family.gram(columns)[likely, None] @ self.roots
        )
        directions, precision = self.roots @ turn, np.maximum(precision, 0)[:, :, None]
        prior = np.array(list(REGION_SIZES))[:, None] / np.maximum(precision[..., -1:], 1e-30)
        shrink, along = prior / (1 + prior * precision), score[:, None, None, :, 0] @ directions
        squares = np.maximum(total - np.sum(shrink * along**2, axis=3), 1e-10 * total)
        squares += np.broadcast_to(known.squares, (len(family), 1))[likely, None]
        dof = max(family.dof + known.dof, 1)
        logs = (
            self.log_prior - (np.log1p(prior * precision).sum(axis=3) + dof * np.log(squares)) / 2
        )
        of_noise = (family.log_prior - family.log_determinant / 2)[:, None] + known.log_weight
        chance = softmax(logs + of_noise[likely, None])
        # By shape and size first, so that like regions make like choices in each draw.
        order, draws = chance.transpose(1, 2, 0), np.arange(len(pooled))
        picks = np.searchsorted(np.cumsum(order), (draws + 0.5) / len(draws))
        picks = np.random.default_rng(0).permutation(np.minimum(picks, order.size - 1))
        shape, size, member = np.unravel_index(picks, order.shape)
        chosen, kept = directions[member, shape], shrink[member, shape, size]
        scores = (score[member, :, 0] + score[member, :, 1 + draws])[:, None]
        spread = np.sqrt(kept * squares[member, shape, size, None] / max(dof - 2, 1))
        moves = shocks[:, None] @ self._vectors[shape] @ turn[member, shape]
        weights = kept * (scores @ chosen)[:, 0] + spread * moves[:, 0]
        drawn = pooled + (chosen @ weights[..., None])[..., 0] @ columns.T
        exact = np.einsum("msjr,msz,mszr->j", directions, chance, shrink * along, optimize=True)
        return drawn - drawn.mean(axis=0) + mean + columns @ exact
