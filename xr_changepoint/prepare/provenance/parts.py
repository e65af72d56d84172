"""The coordinates that anomalies carry, found by the names in their settings."""

from dataclasses import dataclass, replace
from typing import Any

import xarray as xr

from xr_changepoint.errors import InputError
from xr_changepoint.labels.discover import find_time
from xr_changepoint.labels.field import SCALE_PREFIX, Field

VERSION = "cpd_format_version"
#: An attribute of the scale. Arithmetic hands it on to whatever the scale is combined with.
SCALED = "cpd_scaled"
#: In the encoding of the time coordinate, the one thing to outlast both `Dataset.map`, which
#: replaces every attribute, and a mean over space, which drops the other coordinates.
TRACE = "cpd_preprocessed"

Settings = dict[Any, Any]


@dataclass(frozen=True)
class Parts:
    """An array and what `preprocess` attached to it; a part that has been lost is None."""

    values: xr.Variable
    time_dim: str | None
    scale: xr.Variable | None
    removed: xr.Variable | None
    seal: xr.Variable | None
    digits: xr.Variable | None

    @classmethod
    def of(cls, data: xr.DataArray, settings: Settings) -> "Parts":
        """The parts that `settings` name."""
        scale, removed, seal, digits = (
            data.coords.variables.get(settings.get(f"cpd_{part}"))
            for part in ("scale", "removed", "seal", "digits")
        )
        dim = time_dim(data)
        if digits is not None and dim not in digits.dims:
            digits = None
        return cls(data.variable, dim, scale, removed, seal, digits)


def attached_names(data: xr.DataArray) -> list[str]:
    """The coordinates of `data` that came from `preprocess`, its own or a neighbour's."""
    return [str(name) for name in data.coords if str(name).startswith(SCALE_PREFIX)]


def regular_with_parts(field: Field) -> xr.DataArray:
    """`Field.regular` with what `preprocess` attached, sorted and filled in as the values are."""
    parts = {name: field.data[name] for name in attached_names(field.data)}
    for name, part in parts.items():
        if field.time.dim in part.dims:
            spread = xr.DataArray(part.variable.set_dims(field.data.sizes))
            parts[name] = replace(field, data=spread).regular()
    return field.regular().assign_coords({name: part.variable for name, part in parts.items()})


def time_dim(data: xr.DataArray) -> str | None:
    """The time dimension, or None if it cannot be told."""
    # Dropped first, since the search would look through a part of the data's own size.
    bare = data.drop_vars(attached_names(data))
    try:
        return str(bare[find_time(bare)].dims[0])
    except InputError:
        return None
