"""The weights of named regions over a result's cells."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint.errors import InputError
from xr_changepoint.result.member import Member, position_label

Regions = str | Sequence[float] | Array | xr.DataArray | Mapping[str, xr.DataArray]


def region_weights(member: Member, regions: Regions | None) -> tuple[list[Any], Array]:
    """Their names, and (region, cell) weights that sum to one, or to zero in an empty region."""
    if regions is None:
        regions = "globe" if member.valid.size == 1 or np.isnan(member.lat).all() else "hemispheres"
    shares = _shares(member, regions)
    weights = np.array([share * member.valid * member.area for share in shares.values()])
    if not shares or (member.n_places and not weights.any()):
        raise InputError("No fitted place lies in these regions; check their edges or masks.")
    return list(shares), weights / [[row.sum() or 1.0] for row in weights]


def _shares(member: Member, regions: Any) -> dict[Any, Any]:
    """How much of each cell lies in each region."""
    if isinstance(regions, Mapping):
        return {str(name): _mask_shares(member, mask) for name, mask in regions.items()}
    if isinstance(regions, xr.DataArray):
        further = [dim for dim in regions.dims if dim not in member.data.dims]
        if len(further) != 1 or (regions.ndim == 1 and further != ["region"]):
            return {"mask": _mask_shares(member, regions)}
        # One for each entry of a further dimension, as regionmask makes them.
        labels, masks = regions[further[0]].values.tolist(), regions.transpose(*further, ...)
        if len(set(labels)) < len(labels):
            raise InputError(f"The masks' labels along {further[0]!r} repeat. Give each its own.")
        return {label: _mask_shares(member, masks[at]) for at, label in enumerate(labels)}
    if isinstance(regions, str) and regions == "hemispheres":
        south, north = _band_shares(member, [-90, 0, 90]).values()
        return {"south": south, "north": north}
    whole = isinstance(regions, str) and regions == "globe"
    return {"globe": 1.0} if whole else _band_shares(member, regions)


def _band_shares(member: Member, regions: Any) -> dict[str, Array]:
    try:
        edges = np.asarray(regions, dtype=float)
    except (TypeError, ValueError):
        edges = np.empty(0)
    if edges.ndim != 1 or len(edges) < 2 or not (np.diff(edges) > 0).all() or abs(edges).max() > 90:
        raise InputError(
            'regions must be "hemispheres", "globe", increasing latitude edges such as '
            f"[-60, -20, 20, 60], a DataArray mask or a dict of masks; got {regions!r}."
        )
    if np.isnan(member.lat).all():
        raise InputError('This result has no latitudes to divide by; use regions="globe".')
    # Rounded, so that a float32 or computed latitude on an edge is seen to be on it.
    lat, edges = member.lat.round(4), edges.round(4)
    split = np.where(np.isin(lat, edges[1:-1]), 0.5, 1.0)
    return {
        f"{position_label(south)}–{position_label(north)}": split * (lat >= south) * (lat <= north)
        for south, north in pairwise(edges)
    }


def _mask_shares(member: Member, mask: xr.DataArray) -> Array:
    shares = on_places(mask, member.data["cell_area"], "A mask")
    if shares.min() < 0 or shares.max() > 1:
        raise InputError(
            "A mask must be boolean, or fractions from 0 to 1. For numbered regions pass a dict, "
            'such as {"first": mask == 1, "second": mask == 2}.'
        )
    return shares


def on_places(given: xr.DataArray, like: xr.DataArray, name: str) -> Array:
    """A user's map at the places of `like`, flattened and with zero for NaN."""
    try:
        given = given.sel({dim: like[dim].values for dim in given.dims if dim in given.indexes})
        values = given.variable.set_dims(dict(like.sizes)).values
        return np.nan_to_num(values.astype(float)).reshape(like.size)
    except (AttributeError, KeyError, ValueError) as error:
        raise InputError(
            f"{name} must be a DataArray that covers the coordinates on {like.dims}. Build it from "
            'them, as in abs(data.lat) < 30, or use .reindex_like(data, method="nearest").'
        ) from error


def weighted_mean(weights: Array, values: Array) -> Array:
    """(region, other) means of the (cell, other) `values` that are present; NaN if none is."""
    present = ~np.isnan(values)
    total = weights @ present
    return weights @ np.where(present, values, 0) / np.where(total > 0, total, np.nan)
