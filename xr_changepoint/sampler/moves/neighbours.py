"""The lag prior as a sequence of conditionals on a few earlier neighbours (Vecchia, 1988)."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from xr_changepoint._types import Array
from xr_changepoint.model.compiled import vector_kernel
from xr_changepoint.model.geometry import Geometry

_NEIGHBOURS = 16
_BATCH = 4096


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
    rank, used = _earlier_neighbours(geometry.points[order], count)
    neighbours = order[rank]
    weights = np.empty((len(decays), geometry.size, count))
    sd = np.empty((len(decays), geometry.size))
    for first in range(0, geometry.size, _BATCH):
        rows = slice(first, first + _BATCH)
        near = neighbours[rows]
        among = geometry.distance(near[:, :, None], near[:, None, :])
        to_place = geometry.distance(order[rows, None], near)
        for i, decay in enumerate(decays):
            weights[i, rows], sd[i, rows] = _regress(among, to_place, decay, used[rows].sum(axis=1))
    return Conditionals(order, neighbours, weights, sd, np.log(sd).sum(axis=1), np.log(decays))


@vector_kernel
def _regress(among: Array, to_place: Array, decay: float, counts: Array) -> tuple[Array, Array]:
    """Each place's weights on its first `counts` neighbours, and the spread that they leave.

    It is given their distances. LAPACK's overhead would be most of the cost of so small a solve.
    """
    sd, weights, lower = np.empty(len(counts)), np.zeros(to_place.shape), np.empty(among.shape[1:])
    for s in range(len(counts)):
        x, left = weights[s], 1.0
        for i in range(counts[s]):
            for j in range(i + 1):
                total = math.exp(-decay * among[s, i, j])
                for k in range(j):
                    total -= lower[i, k] * lower[j, k]
                lower[i, j] = total / lower[j, j] if j < i else math.sqrt(max(total, 1e-14))
            x[i] = math.exp(-decay * to_place[s, i])
            for k in range(i):
                x[i] -= lower[i, k] * x[k]
            x[i] /= lower[i, i]
            left -= x[i] * x[i]
        for i in range(counts[s] - 1, -1, -1):
            x[i] /= lower[i, i]
            for k in range(i):
                x[k] -= lower[i, k] * x[i]
        sd[s] = math.sqrt(max(left, 1e-12))
    return weights, sd


def _earlier_neighbours(points: Array, count: int) -> tuple[Array, Array]:
    """Ranks of up to `count` near points before each point, and which entries are real."""
    rank, used = (
        np.zeros((len(points), count), dtype=int),
        np.zeros((len(points), count), dtype=bool),
    )
    first = 1
    while first < len(points):
        last = min(len(points), first + max(8 * count, first // 4))
        asked = min(last, 8 * count)
        found = KDTree(points[:last]).query(points[first:last], k=asked)[1]
        earlier = found < np.arange(first, last)[:, None]
        chosen = np.argsort(~earlier, axis=1, kind="stable")[:, :count]
        used[first:last] = np.take_along_axis(earlier, chosen, axis=1)
        rank[first:last] = np.take_along_axis(found, chosen, axis=1)
        first = last
    return rank, used
