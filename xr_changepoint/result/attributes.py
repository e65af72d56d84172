"""The long names and units of a result's variables, and its global attributes."""

from collections.abc import Mapping
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from xr_changepoint.errors import InputError
from xr_changepoint.labels import Field
from xr_changepoint.prepare import Record
from xr_changepoint.prepare.conventions import CONVENTIONS
from xr_changepoint.prepare.quantities import quantity_units
from xr_changepoint.result.layout import FORMAT_VERSION
from xr_changepoint.result.onsets import DATES
from xr_changepoint.result.variables import VARIABLES, Variable

# xarray can reopen a variable with these units as a time span; UDUNITS reads the singular alike.
_TIME_SPANS = ("days", "hours", "minutes", "seconds", "milliseconds", "microseconds")


def size_units(field: Field, record: Record | None, undo_log: bool = False) -> str:
    """The units of a change with the standardisation undone, in words.

    With `undo_log` they are the input's, if the anomalies hold the way back from a log.
    """
    if (
        record is not None
        and record.transform == "log"
        and (record.removed is None or not undo_log)
    ):
        return "log ratio"
    given = quantity_units(field.data) or field.data.attrs.get("units")
    units = str((given if record is None else record.units) or "1")
    return units[:-1] if units in _TIME_SPANS else units


def per(units: str, divisor: str) -> str:
    """Units in words, such as ``"K per month"``."""
    return f"per {divisor}" if units == "1" else f"{units} per {divisor}"


def _rate(units: str, step: str) -> str:
    """Units for each step. UDUNITS knows no "step" or "season", which count as pure numbers."""
    if step in ("step", "season"):
        return units
    return f"{step}-1" if units == "1" else f"{units} {step}-1"


def _ratio(words: str) -> dict[str, str]:
    """Attributes for units in words, such as ``"K per m s-1"``; "1" if they list several."""
    size, _, divisor = f" {words}".rpartition(" per ")
    size = "1" if size.strip() in ("", "log ratio") else size.strip()
    if "; " in words:
        units = "1"
    elif divisor == "unit":
        units = size
    else:
        # UDUNITS reads "per" as a division by the next word alone.
        units = f"{size} per {divisor if divisor.isalpha() else f'({divisor})'}"
    return {"units": units} | ({} if units == words else {"display_units": words})


def _units(field: Field, record: Record | None) -> dict[str, dict[str, str]]:
    """Attributes for each kind of unit; ``display_units`` is how a label should put it."""
    words, step = size_units(field, record), field.time.unit
    size = "1" if words == "log ratio" else words
    period = "month" if field.time.steps_per_month else "step"
    effect = size_units(field, record, undo_log=True)
    plain = "1" if effect == "log ratio" else effect
    summed = f"{step}s" if effect == "1" else f"{effect} {step}s"
    pairs = {
        "effect": (plain, effect),
        "sum": (
            plain if step in ("step", "season") else f"{plain} {step}".removeprefix("1 "),
            summed,
        ),
        "1": ("1", "1"),
        "degree": ("degree", "degree"),
        "size": (size, words),
        "trend": (_rate(size, step), per(words, step)),
        "fitted": (size, words) if record is None else ("1", "standard deviations"),
        "speed": (_rate("degree", period), f"degrees per {period}"),
    }
    return {
        kind: {"units": units} | ({} if shown == units else {"display_units": shown})
        for kind, (units, shown) in pairs.items()
    }


def describe_variables(result: xr.Dataset, field: Field, record: Record | None) -> None:
    """Give each variable its ``long_name`` and ``units``, in place."""
    units = _units(field, record)
    for name, variable in result.data_vars.variables.items():
        if name not in VARIABLES and "long_name" in variable.attrs:
            continue
        row = VARIABLES.get(str(name), Variable(str(name).replace("_", " ")))
        named = {"long_name": row.long_name}
        if row.units == "covariate":
            variable.attrs = named | _ratio(variable.attrs["units"])
        elif row.units == "given" or DATES in variable.attrs:
            variable.attrs = variable.attrs | named
        else:
            variable.attrs = named | units[row.units]


def flat_attributes(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """Attributes that netCDF and Zarr both return unchanged; None and NaN are left out."""
    flat: dict[str, Any] = {}
    for name, given in attrs.items():
        value = given.item() if isinstance(given, np.number | np.bool_) else given
        if isinstance(value, float) and np.isnan(value):
            continue  # JSON has no NaN, and some Zarr releases return it as text.
        if isinstance(value, int) and abs(value) < 2**63:
            flat[name] = int(value)
        elif isinstance(value, float | str):
            flat[name] = value
        elif isinstance(value, list | tuple | np.ndarray):
            flat[name] = ", ".join(map(str, value))
        elif value is not None:
            flat[name] = str(value)
    return flat


def global_attributes(field: Field, record: Record | None, given: Mapping[str, Any]) -> dict:
    """What a result says of its data and its making, under the `given` attributes."""
    data = field.data
    name = (data.attrs.get("long_name") if record is None else record.long_name) or data.name
    made = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ} xr-changepoint {version('xr-changepoint')}"
    attrs = {
        "Conventions": CONVENTIONS,
        "title": f"Changepoints in {name or 'the data'}",
        "source_name": name,
        "history": "\n".join(filter(None, [str(data.attrs.get("history", "")), made])),
        "step_unit": field.time.unit,
        "transform": "none",
    }
    if record is not None:
        attrs |= _baseline_attributes(field, record)
    fixed = {"n_steps": field.time.n_steps, "format_version": FORMAT_VERSION}
    return flat_attributes({**attrs, **given, **fixed})


def _baseline_attributes(field: Field, record: Record) -> dict[str, Any]:
    try:
        first_after: int | None = field.time.step_of(record.baseline_end)
    except InputError:
        first_after = None  # The anomalies were cut in time after preprocessing.
    return {
        "event_step": first_after,
        "transform": record.transform or "none",
        "seasonal": record.seasonal or "none",
        "detrend": str(record.detrend),
        "event": record.event,
        "event_name": record.event_name,
        "baseline_end": record.baseline_end,
        "baseline_estimated": record.event is None,
    }
