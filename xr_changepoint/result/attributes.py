"""The long names and units of a result's variables, and its facts."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xr_changepoint.errors import InputError
from xr_changepoint.labels import Field
from xr_changepoint.labels.units import difference_attrs
from xr_changepoint.prepare import Record
from xr_changepoint.prepare.quantities import quantity_units
from xr_changepoint.result.variables import FORMAT_VERSION, VARIABLES

Facts = dict[str, Any]
#: The attributes of a variable that give its units; ``display_units`` is how a label puts them.
UNIT_ATTRS = ("units", "display_units", "units_metadata")
#: The facts that settle every variable's units.
UNIT_FACTS = ("effect_units", "size_units", "step_unit", "speed_unit", "has_level")

# xarray can reopen a variable with these units as a time span; UDUNITS reads the singular alike.
_TIME_SPANS = ("days", "hours", "minutes", "seconds", "milliseconds", "microseconds")
_LOG = "log ratio"


def units_of(variable: xr.Variable | xr.DataArray) -> dict[str, str]:
    """The attributes that give a variable's units."""
    return {key: variable.attrs[key] for key in UNIT_ATTRS if key in variable.attrs}


def _difference(words: str, shown: str = "", factor: str = "") -> dict[str, str]:
    """Attributes of a difference in `words`, times the unit `factor`, and to be `shown` so."""
    attrs = difference_attrs("1" if words == _LOG else words)
    units = f"{attrs['units']} {factor}".removeprefix("1 ").strip() if factor else attrs["units"]
    shown = shown or words
    return attrs | {"units": units} | ({} if shown == units else {"display_units": shown})


def per(words: str, divisor: str) -> str:
    """Units in words, such as ``"K per month"``."""
    return f"per {divisor}" if words == "1" else f"{words} per {divisor}"


def summed_units(words: str, step: str) -> dict[str, str]:
    """Attributes of a sum over steps. UDUNITS knows no step or season, so these count as 1."""
    shown = f"{step}s" if words == "1" else f"{words} {step}s"
    return _difference(words, shown, "" if step in ("step", "season") else step)


def _rate_units(words: str, step: str) -> dict[str, str]:
    return _difference(words, per(words, step), "" if step in ("step", "season") else f"{step}-1")


def covariate_units(size: str, divisors: list[str]) -> dict[str, str]:
    """Attributes of a change in `size` for one of each of the `divisors`; "1" if they differ."""
    divisor, *others = dict.fromkeys(divisors)
    shown = "; ".join(per(size, one) for one in (divisor, *others))
    if others:
        return {"units": "1", "display_units": shown}
    attrs = _difference(size, shown)
    if divisor != "unit":
        # UDUNITS reads "per" as a division by the next word alone.
        divisor = difference_attrs(divisor)["units"]
        attrs["units"] += f" per {divisor if divisor.isalpha() else f'({divisor})'}"
    return attrs


def describe_variables(result: xr.Dataset, facts: Facts) -> None:
    """Give each data variable its ``long_name`` and units, in place."""
    effect, size, step, speed, has_level = (facts[name] for name in UNIT_FACTS)
    kinds = {
        "1": {"units": "1"},
        "data": {"units": effect} if has_level and effect != _LOG else _difference(effect),
        "effect": _difference(effect),
        "sum": summed_units(effect, step),
        "size": _difference(size),
        "trend": _rate_units(size, step),
        "speed": _rate_units("degree", speed) | {"display_units": f"degrees per {speed}"},
    }
    for name, variable in result.data_vars.variables.items():
        if row := VARIABLES.get(str(name)):
            others = {key: text for key, text in variable.attrs.items() if key not in UNIT_ATTRS}
            units = units_of(variable) if row.units == "given" else kinds[row.units]
            variable.attrs = others | {"long_name": row.long_name} | units


def flat_attributes(attrs: Mapping[str, Any]) -> Facts:
    """Attributes that netCDF and Zarr both return unchanged; None and NaN are left out."""
    flat: Facts = {}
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


def as_settings(facts: Facts) -> str:
    """JSON, rounded so that two fits that agree to rounding error have the same text."""
    rounded = {k: float(f"{v:.7g}") if isinstance(v, float) else v for k, v in facts.items()}
    return json.dumps(rounded, sort_keys=True, separators=(",", ":"))


def facts_of_data(field: Field, record: Record | None) -> Facts:
    """What a result says of its data and their preprocessing."""
    data, time = field.data, field.time
    name = (data.attrs.get("long_name") if record is None else record.long_name) or data.name
    given = (quantity_units(data) or data.attrs.get("units")) if record is None else record.units
    units = str(given or "1")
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
        "effect_units": _LOG if logged and not has_level else units,
        "size_units": _LOG if logged else units,
        "has_level": has_level,
        "transform": "log" if logged else "none",
    }
    if record is None:
        return facts
    try:
        first_after = None if record.baseline_end is None else time.step_of(record.baseline_end)
    except InputError:
        first_after = None  # The anomalies were cut in time after preprocessing.
    return facts | {
        "event_step": first_after,
        "seasonal": record.seasonal or "none",
        "detrend": str(record.detrend),
        "event": record.event,
        "event_name": record.event_name,
        "baseline_end": record.baseline_end,
        "baseline_estimated": record.event is None,
    }
