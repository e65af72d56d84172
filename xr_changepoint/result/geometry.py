"""Distances and neighbours among a result's places."""

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.core import sphere


def unit_vectors(lat: Array, lon: Array) -> Array:
    """Places as (N, 3) points of the unit sphere; an absent longitude counts as zero."""
    return sphere.unit_vectors(lat, np.nan_to_num(lon))


def degrees_apart(points: Array, target: Array) -> Array:
    """Great-circle distance in degrees from each unit vector to one target."""
    return np.rad2deg(np.arccos(np.clip(points @ target, -1.0, 1.0)))


def nearest(points: Array, targets: Array, count: int) -> Array:
    """Indices, (target, count), of the points closest to each target."""
    from scipy.spatial import KDTree

    return np.asarray(KDTree(points).query(targets, k=count)[1]).reshape(len(targets), count)


def neighbour_pairs(points: Array, count: int) -> Array:
    """Each place with its `count` nearest others, as (pair, 2) indices without repeats."""
    others = nearest(points, points, min(count + 1, len(points)))
    own = np.broadcast_to(np.arange(len(points))[:, None], others.shape)
    first, second = np.minimum(own, others).ravel(), np.maximum(own, others).ravel()
    # Cells at one point (a pole's row, a repeated column) may be copies, not neighbours.
    apart = np.abs(points[first] - points[second]).max(axis=1) > 1e-9
    keys = np.unique((first * len(points) + second)[apart])
    return np.stack(np.divmod(keys, len(points)), axis=1)
