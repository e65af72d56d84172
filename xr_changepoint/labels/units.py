"""What a ``units`` attribute means. Pint judges, and is loaded only when the text cannot tell."""

import math
import re
from functools import cache
from typing import Any

import xarray as xr

_DEGREES = r"(?:°|deg(?:rees?)?)[ _.]?"
#: Spellings in climate files, in any case, that pint lacks or takes for something else.
_SPELLINGS = {
    "degC": rf"{_DEGREES}(?:c|celsius|centigrade)|celsius|centigrade|℃|^c$",
    "degF": rf"{_DEGREES}(?:f|fahrenheit)|fahrenheit|℉|^f$",
    "K": rf"{_DEGREES}(?:k|kelvins?)|kelvins?|^k$",
    "hPa": "hpa|mb",
    "kPa": "kpa",
    "Pa": "pa",
    "m": "gpm",
    "1": r"none|unitless|dimensionless|fraction|^-$|^\(0 ?- ?1\)$",
    "1e-9": "ppb",
    "(umol/mol)": "ppmv",
    "(nmol/mol)": "ppbv",
    "(pmol/mol)": "pptv",
    "(mg/kg)": "ppm[mw]",
    "(ug/kg)": "ppb[mw]",
}
#: The scale with the same steps as each scale of temperature, and no offset.
_ABSOLUTE = {"K": "K", "degC": "K", "degF": "degR"}
_WORD = r"(?<![\d.])[^\W\d]+"


def same_units(first: str, second: str) -> bool:
    """Whether a number means the same in both units. Those that pint cannot read go by their text.

    A fraction by mass is not one by moles or by volume, though neither has a dimension.

    Examples
    --------
    >>> same_units("hPa", "mbar"), same_units("K", "degC"), same_units("mol mol-1", "kg kg-1")
    (True, False, False)
    """
    first, second = _respelt(first), _respelt(second)
    if first == second:
        return True
    ours, theirs = _in_base_units(first), _in_base_units(second)
    if ours is None or theirs is None:
        return first.casefold() == second.casefold()
    if ours.dimensionality != theirs.dimensionality:
        return False
    by_mass = {"[mass]" in ratio for ratio in map(_cancelled, (first, second)) if ratio}
    return len(by_mass) < 2 and math.isclose(ours.magnitude, theirs.magnitude, rel_tol=1e-6)


def measures_pressure(units: str) -> bool:
    """Whether these are units of pressure, such as Pa, bar, atm or Torr."""
    one = _in_base_units(_respelt(units))
    return one is not None and bool(one.check("[pressure]"))


def measures_temperature(units: str) -> bool:
    """Whether these are kelvin, or degrees Celsius or Fahrenheit."""
    return _respelt(units) in _ABSOLUTE


def difference_attrs(units: str) -> dict[str, str]:
    """The attributes of a difference of two values in `units`.

    A fall of 3 degrees Celsius is one of 3 K, and no converter must make it 270.15 K. Labels show
    ``display_units``, which is there if ``units`` is not the text that was given.

    Examples
    --------
    >>> difference_attrs("degC")
    {'units': 'K', 'units_metadata': 'temperature: difference', 'display_units': 'degC'}
    >>> difference_attrs("mm")
    {'units': 'mm'}
    """
    if not measures_temperature(units):
        return {"units": units}
    absolute = _ABSOLUTE[_respelt(units)]
    attrs = {"units": absolute, "units_metadata": "temperature: difference"}
    return attrs if absolute == units else attrs | {"display_units": units}


def _respelt(units: str) -> str:
    """In pint's syntax, where UDUNITS writes "W.m-2" and old Fortran programs "W/M2"."""
    text = " ".join(units.split())
    if text.isupper():
        text = re.sub(r"\b([CKM]?M|KG|S)(?![A-Z])", lambda word: word[0].lower(), text)
    text = re.sub(r"\b[A-Z]([a-z]{2,}|[A-Z]{2,})", lambda word: word[0].lower(), text)
    for name, spellings in _SPELLINGS.items():
        text = re.sub(rf"(?<![^\W\d])(?:{spellings})(?![^\W\d])", name, text, flags=re.IGNORECASE)
    text = re.sub(r"(?<=[\w)])\.(?=[A-Za-z])", " ", text).replace("%", "percent")
    return re.sub(r"(?<=[A-Za-z)])(?<![\d.][eE])(?=-?\d)", "**", text.replace("^", "**"))


@cache
def _registry() -> Any:
    import pint

    # Importing cf-xarray's registry would replace the one that the user's own quantities are in.
    return pint.UnitRegistry(autoconvert_offset_to_baseunit=True)


def _in_base_units(text: str) -> Any:
    """One of these units as a quantity; None if pint cannot read them."""
    if text not in _ABSOLUTE:
        # Within a product, as in "degC day-1", a degree is a difference.
        text = re.sub("deg[CF]", lambda match: _ABSOLUTE[match[0]], text)
    registry = _registry()
    try:
        return registry.Quantity(text or "1").to_base_units()
    except Exception:  # Free text fails in pint's tokenizer, parser and arithmetic in many ways.
        return None


def _cancelled(text: str) -> set[str]:
    """The dimensions that the words have and their product has not: what it is a ratio of."""
    words = (_in_base_units(word) for word in re.findall(_WORD, text) if word != "per")
    named = {name for word in words if word is not None for name in word.dimensionality}
    return named - set(_in_base_units(text).dimensionality)


def dequantify(data: xr.DataArray) -> xr.DataArray:
    """`data` with the units of any pint quantities moved to their attributes; lazy."""
    coords = data.coords.variables
    if plain := {name: _plain(one) for name, one in coords.items() if _is_quantity(one)}:
        data = data.drop_vars(list(plain)).assign_coords(plain)
    if _is_quantity(data.variable):
        values = _plain(data.variable)
        data = data.copy(deep=False, data=values.data).assign_attrs(values.attrs)
    return data


def _is_quantity(variable: xr.Variable) -> bool:
    # `.data` would read a file that was opened without dask, and a quantity is never such a one.
    return hasattr(variable._data, "magnitude") and hasattr(variable._data, "units")


def _plain(variable: xr.Variable) -> xr.Variable:
    # As UDUNITS spells them: it has no separate unit for a difference of temperatures.
    units = f"{variable.data.units:~C}".replace("Δ", "") or "1"
    return xr.Variable(variable.dims, variable.data.magnitude, variable.attrs | {"units": units})
