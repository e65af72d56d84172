"""The facts of a fit: what is recorded of it, and where.

A join keeps only the first fit's attributes, so readers take every fact from the JSON in the
coordinate `SETTINGS`. The attributes, and the few facts that have a variable, are for people.
"""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xr_changepoint.errors import InputError
from xr_changepoint.labels import Field, TimeAxis
from xr_changepoint.prepare import Record, read_record
from xr_changepoint.result.units import LOG_RATIO
from xr_changepoint.result.variables import FORMAT_VERSION, SETTINGS, SETTINGS_DIM, Index

Facts = dict[str, Any]
#: The facts that are coordinates. Maps carry them, and maps that differ in one cannot be merged.
ON_MAPS = ("model", "seed", "origin_lon", "origin_lat")
#: The facts that are variables where a result holds several fits, and what stands for none.
_OF_MEMBERS = {"response": "", "event_step": np.nan, "earlier_start": "", "other_dates": ""}
# xarray can reopen a variable with these units as a time span; UDUNITS reads the singular alike.
_TIME_SPANS = ("days", "hours", "minutes", "seconds", "milliseconds", "microseconds")


def baseline_end(time: TimeAxis, record: Record | None) -> int | None:
    """The first step after the baseline; None if there is none or it has been cut away."""
    try:
        return time.step_of(record.baseline_end) if record else None
    except InputError:
        return None


def facts_of_data(field: Field) -> Facts:
    """What a result says of its data and their preprocessing."""
    data, time, record = field.data, field.time, read_record(field.data)
    name = (record.long_name if record else data.attrs.get("long_name")) or data.name
    units = str((record.units if record else data.attrs.get("units")) or 1)
    units = units[:-1] if units in _TIME_SPANS else units
    logged = record is not None and record.transform == "log"
    has_level = record is None or record.removed is not None
    facts = {
        "title": f"Changepoints in {name or 'the data'}",
        "source_name": name,
        "format_version": FORMAT_VERSION,
        "n_steps": time.n_steps,
        "first_step": time.label(0),
        "step_unit": time.unit,
        "speed_unit": "month" if time.steps_per_month else "step",
        "effect_units": LOG_RATIO if logged and not has_level else units,
        "size_units": LOG_RATIO if logged else units,
        "has_level": has_level,
        "transform": "log" if logged else "none",
    }
    if record is None:
        return facts
    return facts | {
        "event_step": baseline_end(time, record),
        "seasonal": record.seasonal or "none",
        "detrend": str(record.detrend),
        "event": record.event,
        "event_name": record.event_name,
        "baseline_end": record.baseline_end,
        "baseline_estimated": record.event is None,
    }


def flat_attributes(attrs: Mapping[str, Any]) -> Facts:
    """Attributes that netCDF and Zarr both return unchanged; None and NaN are left out."""
    flat: Facts = {}
    for name, given in attrs.items():
        value = given.item() if isinstance(given, np.number | np.bool_) else given
        if isinstance(value, list | tuple | np.ndarray):
            flat[name] = ", ".join(map(str, value))
        elif isinstance(value, int) and abs(value) < 2**63:
            flat[name] = int(value)
        elif value is not None and value == value:  # JSON has no NaN.
            flat[name] = value if isinstance(value, float) else str(value)
    return flat


def as_settings(facts: Facts) -> str:
    """JSON, rounded so that two fits that agree to rounding error have the same text."""
    rounded = {k: float(f"{v:.7g}") if isinstance(v, float) else v for k, v in facts.items()}
    return json.dumps(rounded, sort_keys=True, separators=(",", ":"))


def with_facts(result: xr.Dataset, shared: Facts, members: Mapping[Index, Facts]) -> xr.Dataset:
    """With the facts that all fits share, and each fit's own by its index. A scan has no fits."""
    dims = result["p_any_change"].dims if members else ()
    shape = [result.sizes[dim] for dim in dims]
    each = {index: shared | flat_attributes(facts) for index, facts in members.items()}
    each = each or {(): shared | {"converged": 1}}
    fits = [each.get(index, shared) for index in np.ndindex(*shape)]
    # These tell one fit from another after a join, which gives each the others' variables too.
    extent = [result["cell_area"].size, *(float(result[f"cell_{a}"].sum()) for a in ("lat", "lon"))]
    identity = {"extent": extent, "variables": " ".join(map(str, result.data_vars))}
    texts = np.array([as_settings(facts | identity) for facts in fits], object)
    variables = {SETTINGS: xr.Variable((*dims, SETTINGS_DIM), texts.reshape(*shape, 1))}
    for name in (*ON_MAPS, "converged", *(_OF_MEMBERS if dims else ())):
        # The input's own coordinate of that name, such as the model of an ensemble, stays.
        if name not in result.variables and name not in result.dims:
            values = np.array([facts.get(name, _OF_MEMBERS.get(name, np.nan)) for facts in fits])
            attrs = {"long_name": name, "units": "degree" if "origin" in name else "1"}
            # xarray cannot mask one Python string, and Zarr has no standard for any other text.
            encoding = {"dtype": object} if values.dtype.kind == "U" else {}
            variable = xr.Variable(dims, values.reshape(shape), attrs, encoding)
            variables[name] = variable[(0,) * len(dims)] if name in ("model", "seed") else variable
    result = result.assign(variables).set_coords(variables.keys() & {SETTINGS, *ON_MAPS})
    return result.assign_attrs(_agreed(list(each.values())))


def _agreed(each: list[Facts]) -> Facts:
    """What can be said of all the fits. They are independent, so their deviances add."""
    attrs: Facts = {}
    for name in dict.fromkeys(name for facts in each for name in facts):
        values = [facts[name] for facts in each if name in facts]
        if name in ("converged", "dic"):
            attrs[name] = min(values) if name == "converged" else sum(values)
        elif len(set(values)) == 1 or isinstance(values[0], str):
            attrs[name] = values[0] if len(set(values)) == 1 else "mixed"
    return attrs
