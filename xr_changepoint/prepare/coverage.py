"""Means in which a change of coverage is no change."""

import math
from collections.abc import Hashable, Sequence
from functools import partial

import numpy as np
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint.prepare.chunks import by_series

_SEASON, _BITS = "cpd_season", "cpd_bits"
_MOST_SWEEPS = 100


def mean_of_departures(
    values: xr.Variable, weights: xr.Variable, dims: Sequence[Hashable], time: str, season: Array
) -> xr.Variable:
    """The weighted mean over `dims` of departures from each series' climate, plus their climate.

    Each value is the sum of its series' mean at that time of year, which `season` numbers, and a
    departure that the series share. Both are found by least squares (a two-way layout), so the
    answer is the plain mean unless gaps come and go. Of lazy values one bit each is held.
    """
    filled = values.fillna(0).astype(float)
    steps = [np.flatnonzero(season == one) for one in np.unique(season)]
    sums = [filled.isel({time: some}).sum(time, skipna=False) for some in steps]
    n_bytes = math.ceil(math.prod(values.sizes[dim] for dim in dims) / 8)
    present = by_series(_packed, [values.notnull()], dims, [({_BITS: n_bytes}, np.uint8)])
    return by_series(
        partial(_two_way, steps),
        [present, xr.Variable.concat(sums, _SEASON), xr.dot(filled, weights, dim=dims), weights],
        [_BITS, _SEASON, *dims, time],
        [({time: len(season)}, float)],
    )


def _packed(present: Array) -> Array:
    return np.packbits(present.reshape(len(present), -1), axis=1)


def _two_way(steps: list[Array], present: Array, sums: Array, totals: Array, area: Array) -> Array:
    """By backfitting, from each series' sum over each season's `steps`, and each step's total."""
    mean, weights = np.empty(totals.shape), area.reshape(len(area), 1, -1)
    for index, some in enumerate(steps):
        mask = np.unpackbits(present[..., some], axis=1, count=weights.shape[2]).astype(float)
        count, covered = mask.sum(axis=2)[:, None], weights @ mask
        shared = np.zeros(covered.shape)
        for _ in range(_MOST_SWEEPS):
            climate = _ratio(sums[:, index].reshape(count.shape) - shared @ mask.mT, count)
            last, shared = shared, _ratio(totals[:, None, some] - weights * climate @ mask, covered)
            if np.all(np.abs(shared - last) <= 1e-12 * np.abs(climate).max(axis=2, keepdims=True)):
                break
        level = _ratio(weights @ climate.mT, weights @ (count > 0).mT)
        mean[:, some] = np.where(covered > 0, shared + level, np.nan)[:, 0]
    return mean


def _ratio(total: Array, weight: Array) -> Array:
    """Zero where there is no weight."""
    return total / np.where(weight > 0, weight, np.inf)
