"""Anomalies that earlier releases saved, which were in standard deviations beside their scale."""

from typing import Any

import numpy as np
import xarray as xr

from xr_changepoint._warn import warn_caller
from xr_changepoint.errors import InputError
from xr_changepoint.labels.units import difference_attrs


def upgrade(data: xr.DataArray, time: str | None) -> xr.DataArray:
    """Anomalies of formats 1 to 3 as the present format has them; anything else as it is."""
    old = [str(name) for name in data.coords if str(name).startswith("cpd_scale")]
    if not (old or _is_old(data)):
        return data
    settings = _settings(data, time)
    new = data.drop_vars(old)
    if settings is None:
        return new
    scale, removed = (data.coords.get(settings.get(key)) for key in ("cpd_scale", "cpd_removed"))
    gone = ("cpd_scale", "cpd_scaled", "cpd_removed", "cpd_seal", "cpd_digits", "cpd_token")
    kept = {key: value for key, value in settings.items() if key not in gone}
    kept["cpd_format_version"] = 4
    if "cpd_scaled" in data.attrs:  # Arithmetic hands this on from the scale.
        values = data.variable
    elif scale is None or not _is_whole(data.coords.get(settings.get("cpd_seal"))):
        warn_caller(
            "These saved anomalies have lost their scale, so sizes will be in standard "
            "deviations. For physical units, preprocess the original data again."
        )
        new.attrs = kept | {"units": "1", "cpd_units": "1", "cpd_transform": "none"}
        return new
    elif any(size > 1 and dim not in (time, *scale.dims) for dim, size in data.sizes.items()):
        raise InputError(
            "These saved anomalies were joined, and carry only one part's scale. Preprocess the "
            "original data again."
        )
    else:
        values = data.variable * scale.variable
    new = new.copy(data=values.data)
    log = kept.get("cpd_transform") == "log"
    new.attrs = kept | difference_attrs("1" if log else kept.get("cpd_units", ""))
    if removed is None:
        return new
    return new.assign_coords(cpd_input=values + removed.variable).assign_attrs(
        cpd_input="cpd_input"
    )


def _is_old(data: xr.DataArray) -> bool:
    return bool(data.attrs.get("cpd_format_version", 4) < 4)


def _settings(data: xr.DataArray, time: str | None) -> dict[Any, Any] | None:
    """From the attributes, or from the scale's copy of them after `Dataset.map`."""
    if _is_old(data):
        return data.attrs
    scale = data.coords.get(f"cpd_scale_{data.name}")
    if scale is None or time is None:
        return None
    # Unlike an original that was saved beside them, anomalies begin with a size near one.
    early = np.abs(data.isel({time: slice(6)}).values)
    early = early[np.isfinite(early)]
    settings = {key: value for key, value in scale.attrs.items() if key.startswith("cpd_")}
    return settings if early.size and 0.2 < early.mean() < 2 else None


def _is_whole(seal: xr.DataArray | None) -> bool:
    """Each place's seal ended in a perfect square, which an average over places spoils."""
    roots = np.zeros(1) if seal is None else np.sqrt(seal.values % 2**16)
    return not (np.abs(roots - roots.round()) > 1e-3).any()
