"""What fits and scans share: the input's units, dates, the layout and the facts."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint.errors import InputError
from xr_changepoint.labels import Field, TimeAxis
from xr_changepoint.prepare import read_record
from xr_changepoint.prepare.conventions import CONVENTIONS, conform_coordinates
from xr_changepoint.result.facts import ON_MAPS, Facts, facts_of_data, flat_attributes, with_facts
from xr_changepoint.result.joins import areas_once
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
# Outside these years xarray reopens NumPy dates as cftime dates, which cannot be missing.
_NANOSECOND_RANGE = np.datetime64("1678-01-01", "s"), np.datetime64("2262-01-01", "s")
# xarray decodes by way of a span in nanoseconds, which cannot be longer than this.
_LONGEST_SPAN_YEARS = 290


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
    variables: dict[str, xr.Variable],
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
        ``background`` and ``effect``. They may be lazy, and stay so. The dict is changed in place,
        so that no large array is held twice.
    field
        What was fitted or scanned.
    attrs, members
        The facts that all fits share, and each fit's own by its index; None is left out.
    """
    time = field.time
    _to_input_units(variables, field)
    variables["n_observed"] = variables["observed"].count(time.dim).astype(np.float32)
    for variable in variables.values():
        large = variable.dtype.kind == "f" and variable.size >= _WORTH_COMPRESSING
        variable.encoding = dict(_COMPRESSED) if large else {}
    for name, steps in _DATES.items():
        if steps in variables:
            variables[name] = dates(variables[steps].where(variables["tau"] < time.n_steps), time)
    order = (*_FIRST, *(name for name in VARIABLES if name not in _LAST), *_LAST, *variables)
    result = xr.Dataset({n: variables[n] for n in order if n in variables}, _coords(field))
    # A copy, since the coordinates' attributes are changed in place.
    result = result.transpose(..., *field.data.dims, missing_dims="ignore").copy()
    made = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ} xr-changepoint {version('xr-changepoint')}"
    history = f"{field.data.attrs.get('history', '')}\n{made}".strip()
    result.attrs = {"Conventions": CONVENTIONS, "history": history}
    shared = flat_attributes(facts_of_data(field) | dict(attrs))
    describe_variables(result, shared)
    result = with_facts(result, shared, members or {})
    for name in LAYOUT.keys() & result.coords:
        result[name].attrs = {"long_name": LAYOUT[name].long_name, "units": LAYOUT[name].units}
    conform_coordinates(result, field)
    return result


def _to_input_units(variables: dict[str, xr.Variable], field: Field) -> None:
    """Put back what preprocessing took out, where the anomalies still hold it."""
    if (fitted := variables.get("fitted")) is not None:
        variables["observed"] = variables["observed"].where(variables["tau"].notnull())
        variables["background"] = xr.zeros_like(fitted) + fitted.isel({field.time.dim: 0})
    if (record := read_record(field.data)) and record.removed is not None:
        removed = replace(field, data=record.removed).regular().variable
        for name in variables.keys() & {"observed", "background", "fitted"}:
            variables[name] = variables[name] + removed
            if record.transform == "log":
                variables[name] = xr.ufuncs.exp(variables[name])
    if fitted is not None:
        variables["effect"] = variables.pop("fitted") - variables["background"]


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
    return coords.reset_index(nested).assign_coords(layout).drop_encoding().coords


def dates(steps: xr.Variable, time: TimeAxis) -> xr.Variable:
    """The time stamp of each of the `steps`; missing for NaN or a step beyond the record.

    Dates that only cftime can hold are given as ISO text, with NaN where missing. xarray cannot
    write a missing cftime date, and reads a missing number of days back as the reference date.
    The result is lazy if `steps` is.
    """
    table, index = lookup_table(time.coordinate.values), np.fmin(steps, time.n_steps).astype(int)
    stamps = xr.apply_ufunc(
        lambda at: table[at, ...], index, dask="parallelized", output_dtypes=[table.dtype]
    )
    if table.dtype == object:
        stamps.attrs = {"units": "1", "comment": f"ISO 8601 date, {time.calendar} calendar"}
        # Zarr refuses a _FillValue on text; both formats honour missing_value.
        stamps.encoding = {"missing_value": "none"}
    elif table.dtype.kind == "f":
        stamps.attrs = {"units": str(time.attrs.get("units", "1")).replace(" since ", " after ")}
    elif table.dtype.kind == "M":
        stamps.encoding = _date_encoding(table[:-1])
    return stamps


def _date_encoding(stamps: Array) -> dict[str, Any]:
    """How to save NumPy dates from among `stamps`, so that any reader can tell a missing one."""
    unit = "days" if (stamps == stamps.astype("datetime64[D]")).all() else "seconds"
    first, last = (stamps[[0, -1]].astype("datetime64[Y]").astype(int) + 1970).tolist()
    # With use_cftime=True xarray reads a missing date as the reference, so that should be a date
    # which nobody could take for an onset.
    earliest = max(last + 1 - _LONGEST_SPAN_YEARS, 1678)
    year = next((y for y in ((first // 100 - 1) * 100, first - 1) if y >= earliest), None)
    if year is None:
        # No such date can be decoded. As integers, use_cftime=True fails and does not mislead.
        stored = {"dtype": "int64", "_FillValue": np.iinfo(np.int64).min + 2}
        year = (first + last + 1) // 2
    else:
        stored = {"dtype": "float64", "_FillValue": -9999.0}
    return stored | {"units": f"{unit} since {year}-01-01", "calendar": "proleptic_gregorian"}


def lookup_table(stamps: Array) -> Array:
    """The stamps, followed by a missing value."""
    if stamps.dtype.kind in "iuf":
        return np.append(stamps.astype(float), np.nan)
    if stamps.dtype.kind == "m":
        return np.append(stamps, np.array("NaT", stamps.dtype))
    texts: list[Any]
    if stamps.dtype.kind == "M":
        first, last = stamps[[0, -1]].astype("datetime64[s]")
        if _NANOSECOND_RANGE[0] <= first and last < _NANOSECOND_RANGE[1]:
            return np.append(stamps, np.array("NaT", stamps.dtype))
        texts = np.datetime_as_string(stamps, "s").tolist()
    else:
        texts = [stamp.isoformat() for stamp in stamps]
    if all(text.endswith("T00:00:00") for text in texts):
        texts = [text.removesuffix("T00:00:00") for text in texts]
    return np.array([*texts, np.nan], dtype=object)
