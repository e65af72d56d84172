"""Means in which a change of coverage is no change."""

import math
from collections.abc import Hashable
from functools import partial

import numpy as np
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint.prepare.chunks import whole_along

_SEASON, _BITS = "cpd_season", "cpd_bits"
_MOST_SWEEPS = 100


def mean_of_departures(
    values: xr.Variable, weights: xr.Variable, dims: list[Hashable], time: Hashable, season: Array
) -> xr.Variable:
    """The weighted mean over `dims` of departures from each series' climate, plus their climate.

    Each value is the sum of its series' mean at that time of year, which `season` numbers, and a
    departure that the series share. Both are found by least squares (a two-way layout), so the
    answer is the plain mean unless gaps come and go. Of lazy values one bit each is held.
    """
    filled, seasons = values.fillna(0).astype(float), np.unique(season)
    steps = [np.flatnonzero(season == one) for one in seasons]
    sums = [filled.isel({time: some}).sum(time, skipna=False) for some in steps]
    n_bytes = math.ceil(math.prod(values.sizes[dim] for dim in dims) / 8)
    present = xr.apply_ufunc(
        partial(_packed, len(dims)),
        whole_along(values.notnull(), dims),
        input_core_dims=[dims],
        output_core_dims=[[_BITS]],
        dask="parallelized",
        output_dtypes=[np.uint8],
        dask_gufunc_kwargs={"output_sizes": {_BITS: n_bytes}},
    )
    return xr.apply_ufunc(
        partial(_two_way, steps, len(dims)),
        whole_along(present, [_BITS, time], growth=16),
        whole_along(xr.Variable.concat(sums, _SEASON), [*dims, _SEASON]),
        whole_along(xr.dot(filled, weights, dim=dims), [time]),
        weights,
        input_core_dims=[[_BITS, time], [*dims, _SEASON], [time], dims],
        output_core_dims=[[time]],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"allow_rechunk": True},
        keep_attrs=False,
    )


def _packed(n_dims: int, present: Array) -> Array:
    return np.packbits(present.reshape(*present.shape[: present.ndim - n_dims], -1), axis=-1)


def _two_way(
    steps: list[Array], n_dims: int, present: Array, sums: Array, totals: Array, weights: Array
) -> Array:
    """By backfitting, from each series' sum over each season's `steps`, and each step's total."""
    sums = sums.reshape(*totals.shape[:-1], -1, len(steps))
    weights = weights.reshape(*weights.shape[: weights.ndim - n_dims], 1, -1)
    mean = np.empty(totals.shape)
    for index, some in enumerate(steps):
        mask = np.unpackbits(present[..., some], axis=-2, count=sums.shape[-2]).astype(float)
        count, covered = mask.sum(axis=-1)[..., None, :], weights @ mask
        shared = np.zeros(covered.shape)
        for _ in range(_MOST_SWEEPS):
            climate = _ratio(sums[..., None, :, index] - shared @ mask.mT, count)
            last, shared = (
                shared,
                _ratio(totals[..., None, some] - weights * climate @ mask, covered),
            )
            if np.all(np.abs(shared - last) <= 1e-12 * np.abs(climate).max(axis=-1, keepdims=True)):
                break
        seen = weights * (count > 0)
        level = _ratio(*(part.sum(axis=-1, keepdims=True) for part in (seen * climate, seen)))
        mean[..., some] = np.where(covered > 0, shared + level, np.nan)[..., 0, :]
    return mean


def _ratio(total: Array, weight: Array) -> Array:
    """Zero where there is no weight."""
    return total / np.where(weight > 0, weight, np.inf)
