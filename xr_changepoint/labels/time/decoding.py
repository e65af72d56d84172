"""Turning a time coordinate that xarray left undecoded into dates."""

import warnings
from collections.abc import Mapping
from typing import Any

import cftime
import numpy as np
import pandas as pd

from xr_changepoint._types import Array
from xr_changepoint.errors import InputError
from xr_changepoint.labels.time import calendars, udunits
from xr_changepoint.labels.time.date_parts import join_parts, parts_of
from xr_changepoint.labels.time.date_text import is_number, parse_dates
from xr_changepoint.labels.time.packed_dates import unpack_dates

_CALENDAR_ALIASES = {
    **dict.fromkeys(("360", "360day", "360days"), "360_day"),
    **dict.fromkeys(("365", "365day", "365days", "noleap"), "noleap"),
    **dict.fromkeys(("366", "366day", "366days", "allleap"), "all_leap"),
    **dict.fromkeys(("", "gregorian", "standard"), "standard"),
    **dict.fromkeys(("proleptic", "prolepticgregorian"), calendars.GREGORIAN),
    "julian": "julian",
}


def calendar_in(attrs: Mapping[Any, Any], default: str = "standard") -> str:
    """The CF name of the calendar that a coordinate's attributes give."""
    given = str(attrs.get("calendar", attrs.get("calendar_type", default)))
    key = "".join(filter(str.isalnum, given.lower()))
    if key not in _CALENDAR_ALIASES:
        raise InputError(
            f"The calendar {given!r} is unknown. Set the time coordinate's attribute 'calendar' "
            f"to one of {sorted(set(_CALENDAR_ALIASES.values()))}."
        )
    return _CALENDAR_ALIASES[key]


def decode_stamps(values: Array, attrs: Mapping[Any, Any]) -> Array:
    """Dates (NumPy or cftime) wherever `values` stand for dates, else plain numbers.

    Lead times become numbers of days.
    """
    if calendars.holds_dates(values):
        return values
    if values.dtype.kind == "m":
        return values / np.timedelta64(1, "D")
    if values.dtype.kind not in "iuf":
        if not all(is_number(value) or _is_digits(value) for value in values):
            return _from_objects(values, attrs)
        values = np.asarray(pd.to_numeric(values.astype(str)))
    units = attrs.get("units", "")
    if udunits.counts_backwards(units):
        raise InputError(
            f"Time in {units!r} runs backwards. Assign calendar years in its place, such as "
            "1950 minus its .values, or numbers that grow with time."
        )
    if udunits.counts_from_a_date(units):
        return _from_offsets(values, units, calendar_in(attrs))
    parts = unpack_dates(values, units)
    return values if parts is None else _from_parts(parts, attrs)


def _is_digits(value: Any) -> bool:
    """Whether text is a packed date that only a whole record can explain, such as "1991166"."""
    return isinstance(value, str | bytes) and value.isdigit() and len(value) not in (4, 6, 8)


def _from_offsets(values: Array, units: Any, calendar: str) -> Array:
    try:
        unit = udunits.duration_of(units)
        if unit is None:
            raise InputError("what it counts is not a known unit of time.")
        start, zone = udunits.reference_of(units)
        month, day = start.month or 1, start.day or 1
        if unit.months:
            elapsed = values.astype(float) * unit.months
            whole = np.floor(elapsed + 0.02)
            months = calendars.month_count(start.year, month, calendar) + whole.astype(np.int64)
            days = day - 1 + np.round(30 * (elapsed - whole).clip(0))
            last_days = calendars.month_length(months, calendar) - 1
            return calendars.to_dates(
                months, last_days if day > 29 else days.clip(max=27), calendar
            )
        seconds = np.round(values.astype(float) * unit.seconds + (start.seconds or 0) - zone)
        since = f"seconds since {start.year:04d}-{month:02d}-{day:02d}"
        with warnings.catch_warnings():
            # Julian day numbers count from a year before 1, which CF frowns on.
            warnings.simplefilter("ignore", cftime.CFWarning)
            dates = np.asarray(cftime.num2date(seconds.astype(np.int64), since, calendar))
        return calendars.to_dates(*calendars.split(dates), calendar)
    except (ValueError, OverflowError) as error:
        raise InputError(
            f"Cannot decode time units {units!r} on calendar {calendar!r}: "
            f"{str(error).rstrip('.')}. Set the attribute 'units' to the form "
            "'days since 1850-01-01', or assign dates made with xr.date_range."
        ) from None


def _from_objects(values: Array, attrs: Mapping[Any, Any]) -> Array:
    try:
        dates = parse_dates(values)
    except InputError as error:
        raise InputError(f"The time coordinate must hold dates or numbers. {error}") from None
    return _from_parts(parts_of(dates), attrs)


def _from_parts(parts: dict[str, Array], attrs: Mapping[Any, Any]) -> Array:
    calendar = calendar_in(attrs, calendars.GREGORIAN)
    try:
        return calendars.to_dates(*join_parts(parts, calendar), calendar)
    except InputError as error:
        raise InputError(
            f"{error} Set the time coordinate's attribute 'calendar', as to '360_day', or assign "
            "dates made with xr.date_range."
        ) from None
