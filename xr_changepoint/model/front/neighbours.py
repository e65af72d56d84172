"""Each place conditioned on a few others, which makes every density over places cost linear time.

This is the approximation of Vecchia (1988), Journal of the Royal Statistical Society B 50, 297-312.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist

from xr_changepoint._types import Array
from xr_changepoint.core.sphere import spread_out
from xr_changepoint.model.priors import FIELD_NUGGET, FIELD_RANGE, NEIGHBOURS


class Neighbours(NamedTuple):
    """Equation k predicts place k from its parents."""

    #: The places, with parents before their children.
    order: Array
    #: (N, 1 + m) the place itself and then its parents, filled up with the place again.
    parents: Array
    #: Place s stands in the equations ``child[first[s]:first[s + 1]]``, in these columns.
    first: Array
    child: Array
    column: Array
    #: (N, 1 + m) weights that turn a field of exponential correlation into unit innovations.
    root: Array

    @classmethod
    def of(cls, points: Array) -> "Neighbours":
        """In the order in which each point is furthest from those before it."""
        count, order = len(points), spread_out(points, len(points))
        order = np.append(order, np.setdiff1d(np.arange(count), order))
        rank = np.argsort(order)
        # Ties go to the earlier index, whatever the rounding.
        apart = cdist(points, points).round(9) + 1e-10 * np.arange(count) / count
        apart[rank >= rank[:, None]], width = np.inf, min(NEIGHBOURS, count - 1)
        nearest = np.argpartition(apart, width, axis=1)[:, :width]
        itself = np.arange(count)[:, None]
        real = np.isfinite(apart[itself, nearest])
        parents = np.hstack([itself, np.where(real, nearest, itself)])
        used = np.hstack([np.ones((count, 1), bool), real])
        child, column = np.nonzero(used)
        by_place = np.argsort(parents[used], kind="stable")
        first = np.append(0, np.cumsum(np.bincount(parents[used])))
        root = _root(points[parents], used)
        # Unsigned, so that compiled code need not look whether they count from the end.
        indices = order, parents, first, child[by_place], column[by_place]
        return cls._make([*(part.astype(np.uint32) for part in indices), root])

    @property
    def used(self) -> Array:
        """(N, 1 + m) which entries of `parents` are no filling."""
        used = self.parents != self.parents[:, :1]
        used[:, 0] = True
        return used

    def matrix(self, weights: Array) -> csr_array:
        """(N, N) with the `weights` of each equation's places in its row."""
        count, width = self.parents.shape
        return csr_array((weights.ravel(), self.parents.ravel(), width * np.arange(count + 1)))


def _root(points: Array, used: Array) -> Array:
    apart = np.linalg.norm(points[:, :, None] - points[:, None], axis=-1)
    correlation = np.exp(-apart / FIELD_RANGE) * used[:, :, None] * used[:, None]
    diagonal = np.arange(used.shape[1])
    correlation[:, diagonal, diagonal] = 1 + FIELD_NUGGET
    precision = np.linalg.inv(correlation)[:, 0]
    return precision / np.sqrt(precision[:, :1])
