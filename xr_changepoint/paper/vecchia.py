"""The lag prior as a sequence of conditionals on a few earlier neighbours (Vecchia, 1988)."""

from typing import NamedTuple

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.paper.geometry import Geometry

_NEIGHBOURS = 16
_BATCH = 256


class Conditionals(NamedTuple):
    """For each decay, each place in `order` as a regression on places before it."""

    order: Array
    #: (N, m) places; unused entries have no weight.
    neighbours: Array
    #: (decay, N, m) and (decay, N), for a field of unit variance.
    weights: Array
    sd: Array
    #: (decay,) the sum of the logs of `sd`.
    log_volume: Array
    log_decays: Array


def conditionals(geometry: Geometry, decays: Array, order: Array) -> Conditionals:
    """Approximate ``exp(-decay * distance)`` for each of `decays`."""
    count = max(1, min(_NEIGHBOURS, geometry.size - 1))
    points, neighbours = geometry.points[order], np.empty((geometry.size, count), dtype=int)
    weights = np.empty((len(decays), geometry.size, count))
    sd, jitter = np.empty((len(decays), geometry.size)), 1e-12 * np.eye(count)
    for first in range(0, geometry.size, _BATCH):
        rows = np.arange(first, min(first + _BATCH, geometry.size))
        closeness = np.where(np.arange(len(points)) < rows[:, None], points[rows] @ points.T, -2)
        # Sorted by rank, so that any which do not come earlier are last.
        rank = np.sort(np.argpartition(-closeness, count - 1)[:, :count])
        near, real = order[rank], rank < rows[:, None]
        neighbours[rows] = near
        # An unused neighbour is infinitely far from everything but itself.
        both = real[:, :, None] & real[:, None, :] | np.eye(count, dtype=bool)
        among = np.where(both, geometry.distance(near[:, :, None], near[:, None, :]), np.inf)
        to_place = np.where(real, geometry.distance(order[rows, None], near), np.inf)
        for i, decay in enumerate(decays):
            shared, matrix = np.exp(-decay * to_place), np.exp(-decay * among) + jitter
            weights[i, rows] = np.linalg.solve(matrix, shared[..., None])[..., 0]
            sd[i, rows] = np.sqrt(np.maximum(1 - (shared * weights[i, rows]).sum(axis=1), 1e-12))
    return Conditionals(order, neighbours, weights, sd, np.log(sd).sum(axis=1), np.log(decays))
