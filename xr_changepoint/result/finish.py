"""What fits and scans share: the input's units, dates, the layout and the facts."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_changepoint.errors import InputError
from xr_changepoint.labels import Field
from xr_changepoint.prepare import read_record
from xr_changepoint.prepare.conventions import CONVENTIONS, conform_coordinates
from xr_changepoint.result.facts import ON_MAPS, Facts, facts_of_data, flat_attributes, with_facts
from xr_changepoint.result.joins import areas_once
from xr_changepoint.result.onsets import date_encoding, onset_stamps
from xr_changepoint.result.units import describe_variables
from xr_changepoint.result.variables import LAYOUT, VARIABLES, Index

_RESERVED = (*VARIABLES, *(dim for row in VARIABLES.values() for dim in row.dims))
#: Each date, and the variable that gives it in steps.
_DATES = {f"onset{end}": f"tau{end}" for end in ("", "_lower", "_upper")}
_DATES |= {"peak_date": "peak_date", "recovery_date": "recovery_date"}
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
    taken += [name for name in LAYOUT if name in field.data.dims]
    if taken:
        raise InputError(
            f"The result needs the name {taken[0]!r}, which the data use for a coordinate. "
            f"Rename it first: .rename({{{taken[0]!r}: '{taken[0]}_'}})."
        )


def finish_result(
    variables: Mapping[str, xr.Variable],
    field: Field,
    attrs: Mapping[str, Any],
    members: Mapping[Index, Facts] | None = None,
) -> xr.Dataset:
    """Turn estimates on a field's dimensions into a result that can be saved, summed up and drawn.

    Parameters
    ----------
    variables
        Under the result's names, with dates in steps. ``observed`` and ``background`` are in the
        units of the anomalies. A scan gives ``fitted``, the level plus the change, in place of
        ``background`` and ``effect``. They may be lazy, and stay so.
    field
        What was fitted or scanned.
    attrs, members
        The facts that all fits share, and each fit's own by its index; None is left out.
    """
    time, found = field.time, _in_input_units(dict(variables), field)
    found["n_observed"] = found["observed"].count(time.dim).astype(np.float32)
    for name, steps in _DATES.items():
        if steps in found:
            found[name] = onset_stamps(found[steps].where(found["tau"] < time.n_steps), time)
    order = (*_FIRST, *(name for name in VARIABLES if name not in _LAST), *_LAST, *sorted(found))
    result = xr.Dataset({name: found[name] for name in order if name in found}, _coords(field))
    # A copy, since the coordinates' attributes are changed in place.
    result = result.transpose(..., *field.data.dims, missing_dims="ignore").drop_encoding().copy()
    for key, variable in result.data_vars.variables.items():
        if key in _DATES:
            variable.encoding = date_encoding(time)
        elif variable.dtype.kind == "f" and variable.size >= _WORTH_COMPRESSING:
            variable.encoding = dict(_COMPRESSED)
    made = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ} xr-changepoint {version('xr-changepoint')}"
    history = f"{field.data.attrs.get('history', '')}\n{made}".strip()
    result.attrs = {"Conventions": CONVENTIONS, "history": history}
    shared = flat_attributes(facts_of_data(field) | dict(attrs))
    describe_variables(result, shared)
    result = with_facts(result, shared, members or {})
    for name, row in LAYOUT.items():
        if name in result:
            result[name].attrs = {"long_name": row.long_name, "units": row.units}
    conform_coordinates(result, field)
    return result


def _in_input_units(variables: dict[str, xr.Variable], field: Field) -> dict[str, xr.Variable]:
    """With what preprocessing took out put back, where the anomalies still hold it."""
    if (fitted := variables.get("fitted")) is not None:
        variables["observed"] = variables["observed"].where(variables["tau"].notnull())
        variables["background"] = xr.zeros_like(fitted) + fitted.isel({field.time.dim: 0})
    if (record := read_record(field.data)) and record.removed is not None:
        removed = replace(field, data=record.removed).regular().variable
        for name in variables.keys() & {"observed", "background", "fitted"}:
            total = variables[name].astype(float) + removed
            variables[name] = xr.ufuncs.exp(total) if record.transform == "log" else total
    if fitted is not None:
        variables["effect"] = variables.pop("fitted") - variables["background"]
    return variables


def _coords(field: Field) -> xr.Coordinates:
    """The input's coordinates, and those of `LAYOUT`."""
    space, time = field.space, field.time
    # Data that come from another result carry its facts.
    stale = set(ON_MAPS) - set(field.data.dims) if set(ON_MAPS) <= set(field.coords.coords) else ()
    coords = field.coords.drop_vars([*LAYOUT, *stale], errors="ignore")
    # A MultiIndex cannot be saved.
    nested = [dim for dim in coords.dims if isinstance(coords.indexes.get(dim), pd.MultiIndex)]
    unknown = np.full(space.n_cells, np.nan)
    lon = unknown if space.lon_name is None or space.kind == "zonal" else space.lon
    if space.lon_name is not None and field.data[space.lon_name].max() > 180:
        lon = lon % 360  # Maps keep the input's convention, so that its fields can be overlaid.
    maps = {"cell_area": areas_once(space), "cell_lon": lon}
    maps["cell_lat"] = unknown if space.lat_name is None else space.lat
    maps |= {} if space.height is None else {"cell_height": space.height}
    layout = {name: field.restore(values.astype(float)).variable for name, values in maps.items()}
    steps = range(time.n_steps)
    layout["step_number"] = xr.Variable(time.dim, np.array(steps))
    layout["step_label"] = xr.Variable(time.dim, np.array(list(map(time.label, steps)), object))
    return coords.reset_index(nested).assign_coords(layout).coords
