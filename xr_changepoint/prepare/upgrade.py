"""Anomalies that earlier releases saved, which were in standard deviations beside their scale."""

from typing import Any

import numpy as np
import xarray as xr

from xr_changepoint._warn import warn_caller
from xr_changepoint.errors import InputError
from xr_changepoint.labels.units import difference_attrs

_PARTS = ("cpd_scale", "cpd_removed", "cpd_seal", "cpd_digits")
_REMEDY = "Preprocess the original data again."


def upgrade(data: xr.DataArray, time: str | None) -> xr.DataArray:
    """Anomalies of formats 1 to 3 as format 4 has them; anything else as it is."""
    settings = _settings(data, time)
    new = data.drop_vars([name for name in data.coords if str(name).startswith("cpd_scale")])
    if settings is None:
        return new
    scale, removed, seal, digits = (data.coords.variables.get(settings.get(k)) for k in _PARTS)
    kept = {k: v for k, v in settings.items() if k not in (*_PARTS, "cpd_scaled", "cpd_token")}
    new = new.drop_attrs(deep=False).assign_attrs(kept, cpd_format_version=4)
    # A place's seal was a code for the settings and a perfect square, which averaging spoils.
    codes, squares = np.divmod(np.zeros(1) if seal is None else seal.values, 2**16)
    values = data.variable
    if "cpd_scaled" not in data.attrs:  # A product with the scale took this from it.
        if scale is None or (np.sqrt(squares) % 1 > 0).any():
            warn_caller(f"These saved anomalies are in standard deviations of no scale. {_REMEDY}")
            return new.assign_attrs(units="1", cpd_units="1", cpd_transform="none")
        unscaled = any(n > 1 and dim not in (time, *scale.dims) for dim, n in data.sizes.items())
        if unscaled or np.nanmax(codes) > np.nanmin(codes):
            raise InputError(f"These saved anomalies are a join of unlike parts. {_REMEDY}")
        if digits is not None and digits.dtype.kind == "i" and _changed(values, scale, digits):
            warn_caller(
                f"These saved anomalies were changed, and their scale may not fit. {_REMEDY}"
            )
        values = values * scale
    log = kept.get("cpd_transform") == "log"
    new = new.copy(data=values.data)
    new.attrs |= difference_attrs("1" if log else kept.get("cpd_units", ""))
    if removed is None:
        return new
    return new.assign_coords(cpd_input=values + removed).assign_attrs(cpd_input="cpd_input")


def _settings(data: xr.DataArray, time: str | None) -> dict[Any, Any] | None:
    """From the attributes, or from the scale's copy of them after `Dataset.map`."""
    if "cpd_format_version" in data.attrs:
        return data.attrs if data.attrs["cpd_format_version"] < 4 else None
    scale = data.coords.get(f"cpd_scale_{data.name}")
    if scale is None or time is None:
        return None
    # Unlike an original that was saved beside them, anomalies have about one standard deviation.
    early = data.isel({time: slice(12)}).values
    early = early[np.isfinite(early)]
    if not (early.size and abs(early.mean()) < 2 and 0.3 < early.std() < 2 and early.min() < 0):
        return None
    return {key: value for key, value in scale.attrs.items() if key.startswith("cpd_")}


def _changed(values: xr.Variable, scale: xr.Variable, digits: xr.Variable) -> bool:
    """Whether most values differ from their digits: in units set by the scale, modulo 127."""
    excess = values * (24 + 8 * np.sin(1000 * np.log(scale))) - digits
    return bool(((excess + 1.5) % 127 > 3).sum() > values.count() / 2)
