"""Telling anomalies from other data when their attributes no longer say.

`Dataset.map` gives anomalies the attributes of the original, and in a Dataset every variable
picks up its neighbours' coordinates. So neither proves anything, and the values must decide.
"""

import re

import dask
import numpy as np
import xarray as xr

from xr_changepoint._warn import warn_caller
from xr_changepoint.labels.field import SCALE_PREFIX
from xr_changepoint.prepare.provenance.checksums import INTACT, agreement, some_steps
from xr_changepoint.prepare.provenance.parts import (
    SCALED,
    TRACE,
    VERSION,
    Parts,
    Settings,
    attached_names,
    time_dim,
)
from xr_changepoint.prepare.quantities import dequantify

# One variable of many in a joined array holds few of the places; by chance almost none agree.
_SHARE_OF_PLACES = 0.01
_EARLY_STEPS = 24
_LABELS = ("units", "long_name")


def name_ending(data: xr.DataArray) -> str:
    """What ends the names of an array's own coordinates."""
    return "" if data.name is None else "_" + re.sub(r"\W", "_", str(data.name))


def as_given(data: xr.DataArray) -> xr.DataArray:
    """`data` with attributes that describe its values, whatever pint or `Dataset.map` did.

    The original's packing and valid range would be wrong for its anomalies.

    Examples
    --------
    >>> from xr_changepoint.prepare import preprocess
    >>> values = 280 + np.random.default_rng(0).normal(size=40)
    >>> original = xr.Dataset({"T": ("year", values, {"units": "K"})}, {"year": range(1970, 2010)})
    >>> mapped = original.map(preprocess, args=("pinatubo",))["T"]
    >>> mapped.units, as_given(mapped).units
    ('K', '1')
    """
    data = dequantify(data)
    if not isinstance(data, xr.DataArray) or VERSION in data.attrs:
        return data
    settings = find_settings(data)
    if settings is None:
        return data
    own = {
        key: value for key, value in settings.items() if key.startswith("cpd_") and key != SCALED
    }
    kept = {key: data.attrs[key] for key in ("history", SCALED) if key in data.attrs}
    relabelled = data.copy(deep=False)
    relabelled.attrs = {"long_name": "standardised anomaly", "units": "1"} | kept | own
    return relabelled


def find_settings(data: xr.DataArray) -> Settings | None:
    """The settings that `data` were preprocessed with; None if they are not anomalies."""
    if VERSION in data.attrs:
        return dict(data.attrs)
    names = attached_names(data)
    offered = {name: dict(data[name].attrs) for name in names if VERSION in data[name].attrs}
    shares = {name: _shares(Parts.of(data, settings)) for name, settings in offered.items()}
    if any(original > max(own - 0.1, 0.5) for own, original in shares.values()):
        return None
    best = max(shares, key=shares.__getitem__, default=None)
    if best is not None and shares[best][0] > _SHARE_OF_PLACES:
        return offered[best]
    own = [name for name in names if name == SCALE_PREFIX + name_ending(data)]
    own = own or (list(offered) if data.name is None else [])
    if len(own) == 1 and own[0] in offered and not data.attrs:
        warn_caller(
            f"The array has no attributes, but its coordinate {own[0]!r} comes from preprocess, "
            f"so it is read as anomalies. If it is not, call .drop_vars({own[0]!r})."
        )
        return offered[own[0]]
    if (own or _may_be_renamed(data, offered)) and _looks_standardised(data):
        warn_caller(
            "These look like anomalies from preprocess that have lost their attributes, as "
            "happens in Dataset.map and with keep_attrs=False, and the way back to physical "
            "units with them. If so, sizes will be in standard deviations whatever their units "
            "say: average, resample and join the original data, and call preprocess last."
        )
    return None


def _may_be_renamed(data: xr.DataArray, offered: dict[str, Settings]) -> bool:
    """Whether `data` bear a trace of `preprocess` that a mere neighbour of anomalies would not."""
    if not offered:
        return any(TRACE in coordinate.encoding for coordinate in data.coords.variables.values())
    return any(
        all(data.attrs[key] == settings.get(f"cpd_{key}") for key in _LABELS if key in data.attrs)
        for settings in offered.values()
    )


def _shares(parts: Parts) -> tuple[float, float]:
    """The shares of the places that hold these anomalies, and that hold their original."""
    dim = parts.time_dim
    if dim is None or parts.scale is None or parts.digits is None or parts.removed is None:
        return 0.0, 0.0
    values, digits, removed, scale = dask.compute(
        *(some_steps(part, dim) for part in (parts.values, parts.digits, parts.removed)),
        parts.scale.isel({dim: 0}, missing_dims="ignore"),
    )

    def intact(reading: xr.Variable) -> float:
        share = xr.apply_ufunc(
            agreement,
            reading,
            digits,
            scale,
            input_core_dims=[[dim], [dim], []],
            kwargs={"offset": False},
        ).values
        return float((share > INTACT).sum() / max(np.isfinite(share).sum(), 1))

    # Under a log the original is nothing like the anomalies, so it needs no test.
    return max(intact(values), intact(values / scale)), intact((values - removed) / scale)


def _looks_standardised(data: xr.DataArray) -> bool:
    """Whether the record begins near zero, and varies about as anomalies or their means do."""
    dim = time_dim(data)
    if dim is None or data.dtype.kind != "f":
        return False
    early = data.variable.isel({dim: slice(max(min(_EARLY_STEPS, data.sizes[dim] // 4), 2))}).values
    early = early[np.isfinite(early)]
    return bool(early.size and np.median(np.abs(early)) < 2 and early.std() > 0.01)
