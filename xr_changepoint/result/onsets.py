"""From step numbers to the time stamps of onsets."""

from typing import Any

import numpy as np
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint.labels import TimeAxis

# Outside these years xarray reopens NumPy dates as cftime dates, which cannot be missing.
_NANOSECOND_RANGE = np.datetime64("1678-01-01", "s"), np.datetime64("2262-01-01", "s")
# xarray decodes by way of a span in nanoseconds, which cannot be longer than this.
_LONGEST_SPAN_YEARS = 290


def onset_stamps(steps: xr.Variable, time: TimeAxis) -> xr.Variable:
    """The time stamp of each of the `steps`; missing for NaN or a step beyond the record.

    Dates that only cftime can hold are given as ISO text, with NaN where missing. xarray cannot
    write a missing cftime date, and reads a missing number of days back as the reference date.
    The result is lazy if `steps` is.
    """
    table = lookup_table(time.coordinate.values)

    def look_up(steps: Array) -> Array:
        index = np.fmin(steps, time.n_steps).astype(int)
        return table[index.ravel()].reshape(index.shape)

    stamps = xr.apply_ufunc(
        look_up, steps, dask="parallelized", output_dtypes=[table.dtype], keep_attrs=False
    )
    if table.dtype == object:
        stamps.attrs = {"units": "1", "comment": f"ISO 8601 date, {time.calendar} calendar"}
    elif table.dtype.kind == "f":
        stamps.attrs = {"units": str(time.attrs.get("units", "1")).replace(" since ", " after ")}
    return stamps


def date_encoding(time: TimeAxis) -> dict[str, Any]:
    """How to save what `onset_stamps` gives, so that any reader can tell a missing date."""
    table = lookup_table(time.coordinate.values)
    if table.dtype == object:
        # Zarr refuses a _FillValue on text; both formats honour missing_value.
        return {"missing_value": "none"}
    if table.dtype.kind != "M":
        return {}
    dates = table[:-1]
    unit = "days" if (dates == dates.astype("datetime64[D]")).all() else "seconds"
    first, last = (dates[[0, -1]].astype("datetime64[Y]").astype(int) + 1970).tolist()
    # With use_cftime=True xarray reads a missing date as the reference, so that should be a date
    # which nobody could take for an onset.
    earliest = max(last + 1 - _LONGEST_SPAN_YEARS, 1678)
    year = next((y for y in ((first // 100 - 1) * 100, first - 1) if y >= earliest), None)
    if year is None:
        # No such date can be decoded. As integers, use_cftime=True fails and does not mislead.
        stored = {"dtype": "int64", "_FillValue": np.iinfo(np.int64).min + 2}
        year = (first + last + 1) // 2
    else:
        stored = {"dtype": "float64", "_FillValue": -9999.0}
    return stored | {"units": f"{unit} since {year}-01-01", "calendar": "proleptic_gregorian"}


def lookup_table(stamps: Array) -> Array:
    """The stamps, followed by a missing value."""
    if stamps.dtype.kind in "iuf":
        return np.append(stamps.astype(float), np.nan)
    if stamps.dtype.kind == "m":
        return np.append(stamps, np.array("NaT", stamps.dtype))
    dates: list[Any]
    if stamps.dtype.kind == "M":
        first, last = stamps[[0, -1]].astype("datetime64[s]")
        if _NANOSECOND_RANGE[0] <= first and last < _NANOSECOND_RANGE[1]:
            return np.append(stamps, np.array("NaT", stamps.dtype))
        dates = np.datetime_as_string(stamps, "s").tolist()
    else:
        dates = [stamp.isoformat() for stamp in stamps]
    if all(date.endswith("T00:00:00") for date in dates):
        dates = [date.removesuffix("T00:00:00") for date in dates]
    return np.array([*dates, np.nan], dtype=object)
