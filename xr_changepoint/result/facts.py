"""A copy of a result's attributes inside its data.

``xr.concat`` and ``xr.merge`` keep the first Dataset's attributes, so that a fit that has not
converged would pass for one that has, and take another's units. A variable is joined with the
rest, and so each fit keeps its own.
"""

import json
import zlib
from typing import Any

import numpy as np
import xarray as xr

FACTS = "fit_facts"
#: The attribute that tells which fit the other attributes describe.
_OWNER = "fit_facts_checksum"
_UNITS = ("units", "display_units")


def with_facts(result: xr.Dataset) -> xr.Dataset:
    """`result` with a copy of its attributes and units. Call it again after changing them."""
    places = set(result["cell_area"].dims)
    variables = {str(name): v for name, v in result.data_vars.variables.items() if name != FACTS}
    facts = {
        # Rounded, so that two results that agree to rounding error have the same text.
        "attrs": {
            name: float(f"{value:.7g}") if isinstance(value, float) else value
            for name, value in result.attrs.items()
            if name not in ("history", _OWNER)
        },
        "units": {
            name: units
            for name, variable in variables.items()
            if (units := [variable.attrs[k] for k in _UNITS if k in variable.attrs]) != ["1"]
        },
        "per_fit": [name for name, v in variables.items() if places and not places & set(v.dims)],
    }
    text = json.dumps(facts, sort_keys=True, separators=(",", ":"), default=lambda v: v.item())
    sizes = {dim: size for dim, size in result["tau"].sizes.items() if dim not in places}
    # At the first step and not as a scalar, since `Dataset.where` fails on a scalar of text.
    sizes |= {dim: size for dim, size in result["step_number"].sizes.items() if dim not in sizes}
    values = np.full(tuple(sizes.values()), "", object)
    values[..., 0] = text
    attrs = {"long_name": "attributes and units of this fit, as JSON", "units": "1"}
    copy = xr.Variable(sizes, values, attrs)
    return result.assign({FACTS: copy}).assign_attrs({_OWNER: _checksum(text)})


def distinct_facts(result: xr.Dataset) -> list[str]:
    """The text of each kind of fit that `result` holds; none in format 1."""
    found = dict.fromkeys(result[FACTS].values.ravel().tolist()) if FACTS in result else {}
    return [text for text in found if isinstance(text, str) and text]


def read_facts(text: str) -> dict[str, Any]:
    """The ``attrs``, the ``units``, and the variables that are ``per_fit`` and not per place."""
    return json.loads(text)


def with_own_attributes(fit: xr.Dataset, text: str) -> xr.Dataset:
    """One fit with the attributes in `text`, unless those that it has are already its own."""
    if fit.attrs.get(_OWNER) == _checksum(text):
        return fit
    facts, own = read_facts(text), fit.copy()
    own.attrs = facts["attrs"] | {_OWNER: _checksum(text)}
    for name, variable in own.data_vars.variables.items():
        kept = {key: value for key, value in variable.attrs.items() if key not in _UNITS}
        variable.attrs = kept | dict(zip(_UNITS, facts["units"].get(name, ["1"]), strict=False))
    return own


def _checksum(text: str) -> str:
    return f"{zlib.crc32(text.encode()):08x}"
