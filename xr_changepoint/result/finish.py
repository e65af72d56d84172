"""What fits and scans share: onset dates, the layout variables, and the attributes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint.errors import InputError
from xr_changepoint.labels import Field
from xr_changepoint.labels.values import clean
from xr_changepoint.prepare import Record, read_record
from xr_changepoint.prepare.chunks import whole_along
from xr_changepoint.prepare.conventions import conform_coordinates
from xr_changepoint.result.attributes import describe_variables, global_attributes
from xr_changepoint.result.facts import FACTS, with_facts
from xr_changepoint.result.onsets import DATES, date_encoding, onset_stamps
from xr_changepoint.result.variables import VARIABLES

_LAYOUT = ("cell_area", "cell_lat", "cell_lon", "cell_height", "step_number", "step_label")
_RESERVED = (
    *(name for name in VARIABLES if name not in _LAYOUT),
    *dict.fromkeys(dim for row in VARIABLES.values() for dim in row.dims),
    FACTS,
)
# xarray prints a long list's first six variables and its last six, so the answers take both ends.
_FIRST = ("p_any_change", "onset", "peak", "effect", "significant", "p_change", "mean_shift", "tau")
_LAST = ("onset_lower", "onset_upper", "peak_lower", "peak_upper", "peak_date", "recovery_date")
#: For netCDF, by either engine; Zarr compresses unasked. A small variable would only grow.
_COMPRESSED, _WORTH_COMPRESSING = {"zlib": True, "complevel": 1, "shuffle": True}, 2000


def check_names(field: Field, *more: str) -> None:
    """Raise `InputError` if a coordinate of the input has a name that the result needs.

    Call it before a long computation; `finish_result` would find out only afterwards.
    """
    used = {*field.data.dims, *field.coords.coords}
    taken = [name for name in (*_RESERVED, *more) if name in used]
    taken += [name for name in _LAYOUT if name in field.data.dims]
    if taken:
        raise InputError(
            f"The result needs the name {taken[0]!r}, which the data use for a coordinate. "
            f"Rename it first: .rename({{{taken[0]!r}: '{taken[0]}_'}})."
        )


def physical_scale(field: Field, record: Record | None) -> xr.DataArray:
    """The physical size of one unit of the anomalies, on the field's map; lazy if that is."""
    ones = field.restore(np.ones(field.space.n_cells))
    if record is None:
        return ones
    scale = ones.variable * record.scale.variable
    unused = [dim for dim in field.coords.dims if dim not in scale.dims]
    return xr.DataArray(scale, field.coords.drop_dims(unused).coords)


def finish_result(variables: xr.Dataset, field: Field, attrs: Mapping[str, Any]) -> xr.Dataset:
    """Turn estimates on a field's dimensions into a result that can be saved, summed up and drawn.

    Parameters
    ----------
    variables
        At least ``tau`` (NaN where masked) and ``mean_shift``, under the result's names. Sizes
        are already physical, and dates are in steps. ``observed`` and ``fitted`` are on the scale
        that was fitted. They may be lazy, and stay so.
    field
        What was fitted or scanned.
    attrs
        Settings and facts; they are made flat, and None is left out.
    """
    record = read_record(field.data)
    result = variables.drop_vars([name for name in _LAYOUT if name in variables.coords])
    result = result.assign_coords(
        field.coords.drop_vars(_LAYOUT, errors="ignore").coords
    ).drop_encoding()
    # A MultiIndex cannot be saved.
    stacked = [dim for dim in result.dims if isinstance(result.indexes.get(dim), pd.MultiIndex)]
    result = result.reset_index(stacked)
    found = result["tau"] < field.time.n_steps
    onsets = {
        f"onset{end}": onset_stamps(result[f"tau{end}"].where(found), field.time).variable
        for end in ("", "_lower", "_upper")
        if f"tau{end}" in result
    }
    for name in ("peak_date", "recovery_date"):
        if name in result:
            steps = result[name].where(found & (result[name] < field.time.n_steps))
            onsets[name] = onset_stamps(steps, field.time).variable
            result = result.drop_vars(name)
    support = _layout_variables(field)
    if "scale" not in result:
        support["scale"] = physical_scale(field, record).variable
    if "observed" not in result:
        support["observed"] = _observed(field).where(result["tau"].variable.notnull())
    result = xr.Dataset({**onsets, **result.data_vars.variables, **support}, result.coords)
    result = result.transpose(..., *field.data.dims, missing_dims="ignore")
    # A copy, since the coordinates' attributes are changed in place.
    result = result.copy()
    for variable in result.data_vars.variables.values():
        if DATES in variable.attrs:
            variable.encoding = date_encoding(field.time)
        elif variable.dtype.kind == "f" and variable.size >= _WORTH_COMPRESSING:
            variable.encoding = dict(_COMPRESSED)
    describe_variables(result, field, record)
    conform_coordinates(result, field)
    result.attrs = global_attributes(field, record, attrs)
    return _answers_first(with_facts(result))


def _answers_first(result: xr.Dataset) -> xr.Dataset:
    variables = result.data_vars.variables
    middle = [name for name in variables if name not in (*_FIRST, *_LAST)]
    ordered = {name: variables[name] for name in (*_FIRST, *middle, *_LAST) if name in variables}
    return xr.Dataset(ordered, result.coords, result.attrs)


def _observed(field: Field) -> xr.Variable:
    """The values as they were analysed, with fill values masked; lazy if the input is."""
    dim = field.time.dim

    def cleaned(block: Array) -> Array:
        return clean(block.reshape(-1, block.shape[-1]), warn=False).reshape(block.shape)

    return xr.apply_ufunc(
        cleaned,
        whole_along(field.regular(), [dim]),
        input_core_dims=[[dim]],
        output_core_dims=[[dim]],
        dask="parallelized",
        output_dtypes=[float],
    )


def _layout_variables(field: Field) -> dict[str, xr.Variable]:
    space, time = field.space, field.time
    # A column present as both 0° and 360° is one cell, whose area must count once.
    copies = np.bincount(space.cell_of[space.cell_of >= 0], minlength=space.n_cells)
    unknown = np.full(space.n_cells, np.nan)
    lon = unknown if space.lon_name is None or space.kind == "zonal" else space.lon
    if space.lon_name is not None and field.data[space.lon_name].max() > 180:
        lon = lon % 360  # Maps keep the input's convention, so that its fields can be overlaid.
    maps = {
        "cell_area": space.area / copies,
        "cell_lat": unknown if space.lat_name is None else space.lat,
        "cell_lon": lon,
    } | ({} if space.height is None else {"cell_height": space.height})
    labels = np.array([time.label(step) for step in range(time.n_steps)], dtype=object)
    return {name: field.restore(values.astype(float)).variable for name, values in maps.items()} | {
        "step_number": xr.Variable(time.dim, np.arange(time.n_steps)),
        "step_label": xr.Variable(time.dim, labels),
    }
