"""Values outside the `valid_range`, `valid_min` or `valid_max` that an array declares."""

import re
from typing import Any

import numpy as np
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint._warn import warn_caller

ATTRIBUTES = ("valid_range", "valid_min", "valid_max", "unpacked_valid_range")

#: Products use a handful of flags. More different values than this, at more than a small share
#: of the steps, are measurements.
_MOST_FLAGS = 8
_SMALL_SHARE = 0.05


def valid_limits(data: xr.DataArray) -> tuple[float, float] | None:
    """The lowest and highest valid value, in unpacked units; None if none is declared."""
    attrs, packing = data.attrs, {**data.encoding, **data.attrs}
    unpacked = _numbers(attrs.get("unpacked_valid_range"))
    both = unpacked if len(unpacked) == 2 else _numbers(attrs.get("valid_range"))
    given = (
        [both[:1], both[1:]]
        if len(both) == 2
        else [_numbers(attrs.get(key))[:1] for key in ("valid_min", "valid_max")]
    )
    if not any(map(len, given)):
        return None
    if str(packing.get("_Unsigned", "")).lower() == "true":
        given = [end.view(f"u{end.itemsize}") if end.dtype.kind == "i" else end for end in given]
    ends = np.array(
        [float(e[0]) if len(e) else s * np.inf for e, s in zip(given, (-1, 1), strict=True)]
    )
    if not ends[0] <= ends[1]:
        return None
    # CF gives the limits of packed data in packed units. NOAA's reanalyses do not, and show it
    # by writing them as floats.
    stored = np.dtype(data.encoding.get("dtype", data.dtype))
    packed = all(end.dtype.kind in "iu" or stored.kind == "f" for end in given if len(end))
    scale = float(np.ravel(packing.get("scale_factor", 1))[0])
    if packed and len(unpacked) != 2:
        ends = np.sort(ends * scale + float(np.ravel(packing.get("add_offset", 0))[0]))
    rounding = abs(scale) / 2 if "scale_factor" in packing and stored.kind in "iu" else 0
    slack = np.maximum(1e-6 * np.abs(ends), rounding)
    return float(ends[0] - slack[0]), float(ends[1] + slack[1])


def _numbers(value: Any) -> Array:
    if isinstance(value, str):
        return np.array(re.findall(r"[-+]?\d*\.?\d+(?:[eE][-+]?\d+)?", value), dtype=float)
    numbers = np.ravel(value)
    return numbers if numbers.dtype.kind in "iuf" else np.empty(0)


def mask_invalid(block: Array, limits: tuple[float, float]) -> Array:
    """A float64 copy with NaN outside `limits`, judging each series along the last axis.

    xarray keeps attributes through arithmetic, so the limits may be those of kelvin on data that
    are now in Celsius, or anomalies. A series that plainly does not heed them is left whole.
    """
    values = np.array(block, dtype=np.float64, order="C")
    series = values.reshape(-1, values.shape[-1])
    finite = np.isfinite(series)
    outside = finite & ((series < limits[0]) | (series > limits[1]))
    kept = doubtful = False
    for row in np.flatnonzero(outside.any(axis=1)):
        beyond, within = series[row, outside[row]], series[row, finite[row] & ~outside[row]]
        distinct = np.unique(beyond)
        if not len(within):
            if len(distinct) > min(_MOST_FLAGS, len(beyond) / 2):
                continue
        elif len(distinct) > _MOST_FLAGS and len(beyond) > _SMALL_SHARE * finite[row].sum():
            kept = True
            continue
        elif 2 * len(distinct) > len(beyond):
            apart = np.maximum(within.min() - distinct, distinct - within.max())
            doubtful |= bool(apart.min() < np.ptp(within) / 2)
        series[row, outside[row]] = np.nan
    declared = f"the declared valid range, {limits[0]:.4g} to {limits[1]:.4g},"
    if kept:
        warn_caller(
            f"Many values outside {declared} vary like measurements, so they are kept: the range "
            "may date from before a change of units. Mask them with .where(...) if they are bad; "
            "if not, delete the attributes valid_range, valid_min and valid_max."
        )
    if doubtful:
        warn_caller(
            f"A few values outside {declared} are treated as missing, though they lie close to "
            "the rest. If the range no longer holds, as for anomalies, delete the attributes "
            "valid_range, valid_min and valid_max."
        )
    return values
