"""The long names and units of a result's variables."""

from typing import Any

import xarray as xr

from xr_changepoint.labels.units import difference_attrs
from xr_changepoint.result.variables import VARIABLES

LOG_RATIO = "log ratio"
#: The facts that settle every variable's units.
UNIT_FACTS = ("effect_units", "size_units", "step_unit", "speed_unit", "has_level")
_UNIT_ATTRS = ("units", "display_units", "units_metadata")


def units_of(variable: xr.DataArray) -> dict[str, str]:
    """The attributes that give a variable's units; ``display_units`` is how a label puts them."""
    return {key: variable.attrs[key] for key in _UNIT_ATTRS if key in variable.attrs}


def units_in_words(variable: xr.DataArray) -> str:
    """Its units as a label puts them; empty for a pure number."""
    units = str(variable.attrs.get("display_units", variable.attrs.get("units", "")))
    return "" if units == "1" else units


def per(words: str, divisor: str) -> str:
    """Units in words, such as ``"K per month"``."""
    return f"{words} per {divisor}".removeprefix("1 ")


def difference_units(words: str, step: str = "", power: int = 0) -> dict[str, str]:
    """Attributes of a difference in `words`, summed over steps (`power` 1) or for each (-1)."""
    attrs = difference_attrs("1" if words == LOG_RATIO else words)
    shown = {0: words, 1: f"{words} {step}s".removeprefix("1 "), -1: per(words, step)}[power]
    if power and step not in ("step", "season"):  # UDUNITS knows neither, so they count as 1.
        attrs["units"] = f"{attrs['units']} {step}{'-1' * (power < 0)}".removeprefix("1 ")
    return attrs if shown == attrs["units"] else attrs | {"display_units": shown}


def covariate_units(size: str, divisors: list[str]) -> dict[str, str]:
    """Attributes of a change in `size` for one of each of the `divisors`; "1" if they differ."""
    divisor, *others = dict.fromkeys(divisors)
    attrs = {"units": "1"} if others else difference_units(size)
    if not others and divisor != "unit":
        # UDUNITS reads "per" as a division by the next word alone.
        below = difference_attrs(divisor)["units"]
        attrs["units"] += f" per {below if below.isalpha() else f'({below})'}"
    return attrs | {"display_units": "; ".join(per(size, one) for one in (divisor, *others))}


def describe_variables(result: xr.Dataset, facts: dict[str, Any]) -> None:
    """Give each data variable the ``long_name`` and units of its row, in place."""
    effect, size, step, speed, has_level = (facts[name] for name in UNIT_FACTS)
    absolute = has_level and effect != LOG_RATIO
    kinds = {
        "1": {"units": "1"},
        "data": {"units": effect} if absolute else difference_units(effect),
        "effect": difference_units(effect),
        "sum": difference_units(effect, step, 1),
        "size": difference_units(size),
        "trend": difference_units(size, step, -1),
        "speed": difference_units("degree", speed, -1) | {"display_units": per("degrees", speed)},
    }
    for name, variable in result.data_vars.variables.items():
        if row := VARIABLES.get(str(name)):
            stale = _UNIT_ATTRS if row.units in kinds else ()
            kept = {key: text for key, text in variable.attrs.items() if key not in stale}
            variable.attrs = kept | {"long_name": row.long_name} | kinds.get(row.units, {})
