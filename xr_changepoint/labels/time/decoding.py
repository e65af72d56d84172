"""Turning a time coordinate that xarray left undecoded into dates."""

import re
import warnings
from collections.abc import Mapping
from typing import Any

import cftime
import numpy as np
import pandas as pd

from xr_changepoint._types import Array
from xr_changepoint.errors import InputError
from xr_changepoint.labels.time import calendars, udunits
from xr_changepoint.labels.time.date_parts import join_parts, parts_of, unpack_dates
from xr_changepoint.labels.time.date_text import is_number, parse_dates

_CALENDARS = {
    "standard": "|gregorian|standard",
    calendars.GREGORIAN: "proleptic(gregorian)?",
    "julian": "julian",
    "360_day": "360(days?)?",
    "noleap": "365(days?)?|noleap",
    "all_leap": "366(days?)?|allleap",
}


def decode_stamps(values: Array, attrs: Mapping[Any, Any]) -> Array:
    """NumPy or cftime dates wherever `values` stand for dates, else numbers; timedeltas in days."""
    if calendars.holds_dates(values):
        return values
    if values.dtype.kind == "m":
        return values / np.timedelta64(1, "D")
    if values.dtype.kind not in "iuf":
        if not all(is_number(value) or _is_digits(value) for value in values):
            return from_parts(parts_of(parse_dates(values)), attrs)
        values = np.asarray(pd.to_numeric(values.astype(str)))
    units = attrs.get("units", "")
    if udunits.counts_backwards(units):
        raise InputError(
            f"Time in {units!r} runs backwards. Assign calendar years in its place, such as "
            "1950 minus its .values, or numbers that grow with time."
        )
    if not udunits.counts_from_a_date(units):
        parts = unpack_dates(values, units)
        return from_parts(parts, attrs) if parts else values
    calendar = _calendar_in(attrs, "standard")
    try:
        return _from_offsets(values.astype(float), units, calendar)
    except (ValueError, OverflowError) as error:
        raise InputError(
            f"Cannot decode time units {units!r} on calendar {calendar!r}: "
            f"{str(error).rstrip('.')}. Set the attribute 'units' to the form "
            "'days since 1850-01-01', or assign dates made with xr.date_range."
        ) from None


def from_parts(parts: dict[str, Array], attrs: Mapping[Any, Any]) -> Array:
    """The dates that years, months and so on make, on the calendar in `attrs`."""
    calendar = _calendar_in(attrs, calendars.GREGORIAN)
    return calendars.join(*join_parts(parts, calendar), calendar)


def _calendar_in(attrs: Mapping[Any, Any], default: str) -> str:
    given = str(attrs.get("calendar", attrs.get("calendar_type", default)))
    for name, spellings in _CALENDARS.items():
        if re.fullmatch(spellings, re.sub(r"[\W_]", "", given.lower())):
            return name
    raise InputError(
        f"The calendar {given!r} is unknown. Set the time coordinate's attribute 'calendar' "
        f"to one of {list(_CALENDARS)}."
    )


def _is_digits(value: Any) -> bool:
    """Whether text is a packed date that only a whole record can explain, such as "1991166"."""
    return isinstance(value, str | bytes) and value.isdigit() and len(value) not in (4, 6, 8)


def _from_offsets(values: Array, units: Any, calendar: str) -> Array:
    unit, (start, zone) = udunits.duration_of(units), udunits.reference_of(units)
    month, day = start.month or 1, start.day or 1
    if unit.months:
        whole = np.floor(values * unit.months + 0.02)
        months = calendars.month_count(start.year, month, calendar) + whole.astype(np.int64)
        days = day - 1 + np.round(30 * (values * unit.months - whole).clip(0))
        days = calendars.month_length(months, calendar) - 1 if day > 29 else days.clip(max=27)
        return calendars.join(months, days, calendar)
    if not unit.seconds:
        raise InputError("what it counts is not a known unit of time.")
    seconds = np.round(values * unit.seconds + (start.seconds or 0) - zone).astype(np.int64)
    since = f"seconds since {start.year:04d}-{month:02d}-{day:02d}"
    with warnings.catch_warnings():
        # Julian day numbers count from a year before 1, which CF frowns on.
        warnings.simplefilter("ignore", cftime.CFWarning)
        dates = calendars.Dates.of(cftime.num2date(seconds, since, calendar))
    return calendars.join(dates.months, dates.days, calendar)
