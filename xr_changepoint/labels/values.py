"""Telling measurements from undeclared fill values, infinities and what is no number."""

from typing import Any

import numpy as np
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint._warn import warn_caller
from xr_changepoint.errors import InputError
from xr_changepoint.labels.time.calendars import holds_dates

_DURATIONS: dict[str, Any] = {"days": "D", "hours": "h", "minutes": "m", "seconds": "s"}
_NINES = [
    float("9" * whole + "." + "9" * decimals) for whole in range(1, 10) for decimals in range(5)
]
_FILL_SIZES = (
    *_NINES,
    *(888, 888.8, 8888, 88888, 7777, 6999, 32766, 32767, 32768, 65534, 65535, 2147483647),
    *(9.99e8, 1e9, 1e10, 1e12, 1e15, 9.9999999e14, 1e20, 9.999e20, 1e30, 1e31, 1e32, 1e33, 9e33),
    *(9.99e33, 1e34, 1e35, 1e36, 9.96921e36, 1e37, 1e38, 1.70141e38, 3.4e38, 4294967295),
    float(np.finfo(np.float32).max),
)
_USUAL_FILLS = np.array(
    [*_FILL_SIZES, *(-size for size in _FILL_SIZES), -127, -128, 254, 255, -1000, -10000],
    dtype=np.float32,
)
_USUAL_FILLS = _USUAL_FILLS[_USUAL_FILLS != 9]
#: A repeated value this many ranges from the rest is a fill, such as -999 after a change of units.
_FAR_BEYOND_DOUBT = 30


def as_numbers(data: xr.DataArray) -> xr.DataArray:
    """`data`, which must be a DataArray of real numbers, or of durations that are then counted."""
    if not isinstance(data, xr.DataArray):
        raise InputError(
            f"Expected an xarray DataArray; got {type(data).__name__}. "
            "From a Dataset, pick one variable, as in ds['tas']."
        )
    if names := {key: str(key) for key in (*data.dims, *data.coords) if not isinstance(key, str)}:
        raise InputError(f"Dimensions and coordinates need names of text. Use .rename({names}).")
    if data.dtype.kind == "m":
        # xarray makes durations of a file's numbers, and keeps their units in the encoding.
        units = str(data.encoding.get("units"))
        units = units if units in _DURATIONS else "days"
        counted = data.copy(deep=False, data=data.data / np.timedelta64(1, _DURATIONS[units]))
        return counted.drop_encoding().assign_attrs(units=units)
    if data.dtype.kind in "iufb":
        return data
    if data.dtype.kind == "M" or (data.chunks is None and holds_dates(data.values)):
        found, remedy = "dates", "Take their days of the year with .dt.dayofyear"
    elif data.dtype.kind == "c":
        found, remedy = "complex", "Take their abs(...), or one part with .real"
    else:
        found, remedy = str(data.dtype), "If they spell numbers, convert them with .astype(float)"
    raise InputError(f"The values must be real numbers; they are {found}. {remedy}.")


def clean(series: Array, *, warn: bool = True) -> Array:
    """A float64 copy of (..., n_steps) with NaN for infinities and undeclared fills.

    A customary fill value counts as one only where it lies far outside the rest of its own
    series, so that 999 hPa and 1e15 molecules stay data.
    """
    result = np.array(series, dtype=np.float64, order="C")
    if not result.size:
        return result
    values = result.reshape(-1, result.shape[-1])
    with np.errstate(over="ignore"):
        single = values.astype(np.float32)
    bad = np.isinf(single)
    lowest, highest = np.fmin.reduce(single, axis=None), np.fmax.reduce(single, axis=None)
    suspect = np.isin(single, _USUAL_FILLS[(lowest <= _USUAL_FILLS) & (highest >= _USUAL_FILLS)])
    rows = np.flatnonzero(suspect.any(axis=1))
    if len(rows):
        bad[rows] |= _customary_fills(values[rows], suspect[rows], np.isfinite(single[rows]))
    bad |= _isolated_repeats(np.where(bad, np.nan, values) if bad.any() else values)
    if warn and bad.any():
        found = ", ".join(f"{value:g}" for value in np.unique(values[bad])[:4])
        warn_caller(
            f"Values of {found} are treated as missing: they are infinite, or a fill value that "
            "was not decoded. Mask them with .where(...) to silence this."
        )
    values[bad] = np.nan
    return result


def _ranges_away(values: Array, ordinary: Array) -> Array:
    """How far each value lies outside the ordinary ones of its row, in multiples of their range."""
    low = values.min(axis=1, where=ordinary, initial=np.inf, keepdims=True)
    high = values.max(axis=1, where=ordinary, initial=-np.inf, keepdims=True)
    with np.errstate(invalid="ignore", divide="ignore"):
        # A range is taken to be at least a tenth of the level, lest a calm series reject its own.
        reach = np.maximum(high - low, 0.1 * np.maximum(np.abs(low), np.abs(high)))
        return np.maximum(low - values, values - high) / reach


def _customary_fills(values: Array, suspect: Array, finite: Array) -> Array:
    ordinary = finite & ~suspect
    # The more easily a number could be a measurement, the further out it must lie: 99 mm of rain
    # can fall in a dry place, but an index is hardly ever exactly -9.99.
    small = (values > 0) & (values < 99.5) | np.isin(values, [254, 255])
    short = (values < 0) & (values > -9.95) | np.isin(values, [-127, -128])
    needed = np.select([small, short | (values > 0)], [3, 1], 0.5)
    # Beside nothing, or beside one other value as in a dummy, only the unmistakable ones count.
    others = np.where(ordinary, values, np.nan)
    varied = (np.fmax.reduce(others, axis=1) > np.fmin.reduce(others, axis=1))[:, None]
    unmistakable = (values <= -99) & ~short | (values > 900)
    far = ~(_ranges_away(values, ordinary) <= needed)
    return suspect & far & (varied | unmistakable)


def _isolated_repeats(values: Array) -> Array:
    """The lowest or highest value of a row, if it is repeated and absurdly far from the rest."""
    found = np.zeros(values.shape, bool)
    for extreme in (np.fmin, np.fmax):
        ends = extreme.reduce(values, axis=1)
        same = values == ends[:, None]
        rows = np.flatnonzero((same.sum(axis=1) > 1) & ((ends < 0) | (ends > 900)))
        part, same = values[rows], same[rows]
        rest = np.isfinite(part) & ~same
        # A dummy, or a step without noise, has too few other values to judge by.
        changes = (np.diff(np.sort(np.where(rest, part, np.nan), axis=1), axis=1) > 0).sum(axis=1)
        judged = (changes >= 10)[:, None]
        found[rows] |= same & judged & (_ranges_away(part, rest) > _FAR_BEYOND_DOUBT)
    return found
