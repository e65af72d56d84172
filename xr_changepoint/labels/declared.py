"""What an array's attributes declare of its values: packing, fills, a valid range and flags."""

import re

import numpy as np
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint._warn import warn_caller

_PACKING = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")
_RANGES = ("unpacked_valid_range", "valid_range")
_DECLARED = {*_PACKING, *_RANGES, "valid_min", "valid_max", "flag_values", "flag_meanings"}
#: Products use a handful of flags. More different values than this are measurements.
_MOST_FLAGS = 8
#: A stale range that cuts through the data, as zero cuts through anomalies, leaves this much out.
_LARGE_SHARE = 0.25
_SAMPLE = 200_000


def measured(data: xr.DataArray) -> xr.DataArray:
    """`data` unpacked, with NaN for the fills, flags and invalid values that it declares.

    It stays lazy, but a sample is read if it has a range or flags.
    """
    if not data.attrs.keys() & _DECLARED:
        return data
    packing = {key: data.attrs[key] for key in _PACKING if key in data.attrs}
    values = xr.decode_cf(xr.Dataset({"packed": (data.dims, data.data, packing)})).packed.variable
    limits, flags = _limits(data), _intervals(data, "flag_values")
    if values.size and (np.isfinite(limits).any() or len(flags)):
        values = _masked(values.astype(float), limits, flags)
    attrs = {key: value for key, value in data.attrs.items() if key not in _DECLARED}
    return xr.DataArray(values.data, data.coords, data.dims, data.name, attrs)


def _masked(values: xr.Variable, limits: Array, flags: Array) -> xr.Variable:
    # One verdict holds for the whole array, whatever its chunks: a place may be invalid throughout.
    rng = np.random.default_rng(0)
    share = min(_SAMPLE / values.size, 1) ** (1 / max(values.squeeze().ndim, 1))
    picks = {d: np.sort(rng.permutation(n)[: int(n * share) + 1]) for d, n in values.sizes.items()}
    sample = values.isel(picks).values
    sample = sample[np.isfinite(sample)]
    flagged = ((sample[:, None] >= flags[:, 0]) & (sample[:, None] <= flags[:, 1])).any(axis=1)
    if not _is_stale(sample[~flagged], *limits):
        values = values.where((values >= limits[0]) & (values <= limits[1]))
    # Where every value is a flag, the flags are classes, such as El Niño and La Niña.
    for low, high in [] if flagged.all() else flags:
        values = values.where((values < low) | (values > high))
    return values


def _limits(data: xr.DataArray) -> Array:
    """The lowest and highest valid value, in unpacked units."""
    for name in _RANGES:
        if len(ends := _intervals(data, name)) == 2:
            break
    else:
        far = np.inf * _packing(data, "scale_factor", 1)
        sides = {"valid_min": [-far, -far], "valid_max": [far, far]}
        ends = np.array([[*_intervals(data, key), none][0] for key, none in sides.items()])
    # A negative scale turns a packed range round.
    in_order = ends[0, 0] <= ends[1, 1] or _packing(data, "scale_factor", 1) < 0
    return np.array([ends.min(), ends.max()] if in_order else [-np.inf, np.inf])


def _intervals(data: xr.DataArray, name: str) -> Array:
    """(n, 2) the unpacked values that each of an attribute's numbers stands for, with rounding."""
    numbers = np.ravel(data.attrs.get(name, []))
    if numbers.dtype.kind not in "iuf":
        numbers = np.array(re.findall(r"[-+]?\d*\.?\d+(?:[eE][-+]?\d+)?", str(numbers)), float)
    stored, values = np.dtype(data.encoding.get("dtype", data.dtype)), numbers.astype(float)
    if str({**data.encoding, **data.attrs}.get("_Unsigned")).lower() == "true":
        values = values % 256.0**stored.itemsize if numbers.dtype.kind == "i" else values
    scale = _packing(data, "scale_factor", 1)
    # CF gives these numbers in packed units. NOAA's reanalyses do not, and write them as floats.
    if not name.startswith("unpacked") and (numbers.dtype.kind in "iu" or stored.kind == "f"):
        values = values * scale + _packing(data, "add_offset", 0)
    rounding = abs(scale) / 2 if scale != 1 and stored.kind in "iu" else 0
    slack = np.maximum(1e-6 * np.abs(np.nan_to_num(values)), rounding)
    return np.column_stack([values - slack, values + slack])


def _packing(data: xr.DataArray, name: str, default: float) -> float:
    return float(np.ravel(data.attrs.get(name, data.encoding.get(name, default)))[0])


def _is_stale(sample: Array, low: float, high: float) -> bool:
    """Whether the measurements themselves lie outside the range, or run on across its end.

    xarray keeps attributes through arithmetic, so the range may be that of kelvin on data that
    are now in Celsius, or anomalies. Invalid values, however many, stand apart from valid ones.
    """
    outside = (sample < low) | (sample > high)
    beyond, within = np.unique(sample[outside]), np.unique(sample[~outside])
    if not len(within) or not len(beyond):
        return len(beyond) > min(_MOST_FLAGS, outside.sum() / 2)
    apart = np.sort(np.maximum(within[0] - beyond, beyond - within[-1]))
    varied, declared = len(beyond) > _MOST_FLAGS, f"the declared range, {low:.4g} to {high:.4g},"
    runs_on = len(within) <= _MOST_FLAGS or apart[0] <= np.ptp(apart[: 2 * _MOST_FLAGS])
    remedy = "delete the attributes valid_range, valid_min and valid_max."
    if varied and runs_on and outside.mean() > _LARGE_SHARE:
        warn_caller(
            f"Many values outside {declared} vary like measurements, so they are kept: the range "
            "may date from before a change of units. Mask them with .where(...) if they are bad; "
            f"if not, {remedy}"
        )
        return True
    if (varied or 2 * len(beyond) > outside.sum()) and apart[0] < np.ptp(within) / 2:
        warn_caller(
            f"Values outside {declared} are treated as missing, though they lie close to the "
            f"rest. If the range no longer holds, as for anomalies, {remedy}"
        )
    return False
