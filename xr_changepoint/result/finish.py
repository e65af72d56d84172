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
from xr_changepoint.prepare import Record, read_record
from xr_changepoint.prepare.conventions import CONVENTIONS, conform_coordinates
from xr_changepoint.result.attributes import (
    Facts,
    as_settings,
    describe_variables,
    facts_of_data,
    flat_attributes,
)
from xr_changepoint.result.onsets import date_encoding, onset_stamps
from xr_changepoint.result.variables import (
    FACTS,
    FACTS_OF_MEMBERS,
    LAYOUT,
    SETTINGS,
    SETTINGS_DIM,
    VARIABLES,
)

_RESERVED = (*VARIABLES, *(dim for row in VARIABLES.values() for dim in row.dims))
#: Each date, and the variable that gives it in steps.
_DATES = {f"onset{end}": f"tau{end}" for end in ("", "_lower", "_upper")}
_DATES |= {"peak_date": "peak_date", "recovery_date": "recovery_date"}
_USUAL = {"converged": 1, "earlier_start": "", "other_dates": ""}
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
    members: Mapping[tuple[int, ...], Facts] | None = None,
    events: list[str] | None = None,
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
    events
        The labels of the dimension ``event``, which comes first in those indices.
    """
    record, time = read_record(field.data), field.time
    found = _in_input_units(dict(variables), field, record)
    found["n_observed"] = found["observed"].count(time.dim).astype(np.float32)
    changes = found["tau"] < time.n_steps
    for name, steps in _DATES.items():
        if steps in found:
            found[name] = onset_stamps(found[steps].where(changes), time)
    middle = [name for name in found if name not in (*_FIRST, *_LAST)]
    ordered = {name: found[name] for name in (*_FIRST, *middle, *_LAST) if name in found}
    # Data that come from another result carry its facts.
    stale = FACTS.keys() - field.data.dims if FACTS.keys() <= set(field.coords.coords) else ()
    coords = field.coords.drop_vars([*LAYOUT, *stale], errors="ignore").drop_encoding()
    # A MultiIndex cannot be saved.
    coords = coords.reset_index(
        [dim for dim in coords.dims if isinstance(coords.indexes.get(dim), pd.MultiIndex)]
    )
    if events is not None:
        coords = coords.assign_coords(event=np.array(events, object))
    result = xr.Dataset(ordered, coords.coords).assign_coords(_layout(field))
    # A copy, since the coordinates' attributes are changed in place.
    result = result.transpose(..., *field.data.dims, missing_dims="ignore").drop_encoding().copy()
    for key, variable in result.data_vars.variables.items():
        if key in _DATES:
            variable.encoding = date_encoding(time)
        elif variable.dtype.kind == "f" and variable.size >= _WORTH_COMPRESSING:
            variable.encoding = dict(_COMPRESSED)
    shared = flat_attributes(facts_of_data(field, record) | _USUAL | dict(attrs))
    describe_variables(result, shared)
    dims = ("event",) * (events is not None) + field.extra_dims if members else ()
    result = _with_facts(result, shared, members or {(): {}}, dims)
    made = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ} xr-changepoint {version('xr-changepoint')}"
    history = f"{field.data.attrs.get('history', '')}\n{made}".strip()
    result.attrs = {"Conventions": CONVENTIONS, "history": history} | result.attrs
    conform_coordinates(result, field)
    return result


def _in_input_units(
    variables: dict[str, xr.Variable], field: Field, record: Record | None
) -> dict[str, xr.Variable]:
    """With what preprocessing took out put back, where the anomalies still hold it."""
    if "fitted" in variables:
        fitted = variables["fitted"]
        variables["observed"] = variables["observed"].where(variables["tau"].notnull())
        variables["background"] = xr.zeros_like(fitted) + fitted.isel({field.time.dim: 0})
    if record is not None and record.removed is not None:
        removed = replace(field, data=record.removed).regular().variable
        for name in variables.keys() & {"observed", "background", "fitted"}:
            total = variables[name].astype(float) + removed
            variables[name] = xr.ufuncs.exp(total) if record.transform == "log" else total
    if "fitted" in variables:
        variables["effect"] = variables.pop("fitted") - variables["background"]
    return variables


def _layout(field: Field) -> dict[str, xr.Variable]:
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


def _with_facts(
    result: xr.Dataset,
    shared: Facts,
    members: Mapping[tuple[int, ...], Facts],
    dims: tuple[str, ...],
) -> xr.Dataset:
    """Each fit's facts as coordinates on `dims`, and what the fits agree on as attributes."""
    each = {index: shared | flat_attributes(facts) for index, facts in members.items()}
    attrs: Facts = {}
    for name in dict.fromkeys(name for facts in each.values() for name in facts):
        values = [facts[name] for facts in each.values() if name in facts]
        if name in ("converged", "dic"):
            # The members are independent, so their deviances add.
            attrs[name] = min(values) if name == "converged" else sum(values)
        elif len(set(values)) == 1 or isinstance(values[0], str):
            attrs[name] = values[0] if len(set(values)) == 1 else "mixed"
    shape = [result.sizes[dim] for dim in dims]
    fits = [each.get(index, shared | {"converged": np.nan}) for index in np.ndindex(*shape)]
    # These tell one fit from another after a join, which gives each the others' variables too.
    extent = [result["cell_area"].size, *(float(result[f"cell_{a}"].sum()) for a in ("lat", "lon"))]
    identity = {"extent": extent, "variables": " ".join(map(str, result.data_vars))}
    columns = {SETTINGS: [as_settings(flat_attributes(facts) | identity) for facts in fits]}
    for name in [*FACTS, *(name for name in FACTS_OF_MEMBERS if dims)]:
        given = [facts[name] for facts in each.values() if name in facts]
        # The input's own coordinate of that name, such as the model of an ensemble, stays.
        if name not in result.variables and name not in result.dims and (given or name in FACTS):
            blank = "" if given and isinstance(given[0], str) else np.nan
            columns[name] = [facts.get(name, blank) for facts in fits]
    rows = LAYOUT | FACTS | FACTS_OF_MEMBERS
    for name, column in columns.items():
        array = np.array(column, object if isinstance(column[0], str) else None).reshape(shape)
        variable = xr.Variable(dims, array)
        variable = variable.isel(dict.fromkeys(dims, 0)) if name in ("model", "seed") else variable
        result[name] = variable.set_dims((*dims, SETTINGS_DIM)) if name == SETTINGS else variable
    for name in (LAYOUT.keys() | columns.keys()) & result.variables.keys():
        result[name].attrs = {"long_name": rows[name].long_name, "units": rows[name].units}
    return result.set_coords([n for n in columns if n not in FACTS_OF_MEMBERS]).assign_attrs(attrs)
