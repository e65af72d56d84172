"""The dates in a time coordinate that holds offsets, text, packed numbers or parts of a date."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint.errors import InputError
from xr_changepoint.labels.time import calendars, date_text
from xr_changepoint.labels.time.calendars import Dates
from xr_changepoint.labels.time.date_text import MONTH_NUMBERS, Date, DateColumnError, parse_dates
from xr_changepoint.labels.time.udunits import TimeUnits

_CALENDARS = {
    "standard": "|gregorian|standard",
    calendars.GREGORIAN: "proleptic(gregorian)?",
    "julian": "julian",
    "360_day": "360(days?)?",
    "noleap": "365(days?)?|noleap",
    "all_leap": "366(days?)?|allleap",
}
_BACKWARDS = re.compile(r"\b(?:before|ago|b\.?p|b2k|bce?)\b|^(?:yr|k[ay]r?)_?bp$|^k(?:a|yrs?)$")
#: Each part of a date: the names of a coordinate that holds it, and its range.
_PARTS = {
    "year": ("years?|yr|yyyy", 1, 9999),
    "month": ("months?|mon?|mm", 1, 12),
    "day": ("days?|dy|dd", 1, 31),
    "dayofyear": ("day_?of_?year|doy", 1, 366),
    "hour": ("hours?|hr|hh", 0, 24),
    "minute": ("minutes?", 0, 59),
    "second": ("seconds?", 0, 59),
}
_PER_DAY = {"hour": 24, "minute": 1440, "second": 86400}
#: A bare number is a packed date in the years 1000 to 2999, or in these, by the digits that follow.
#: Beyond 2300, seven digits are more likely a Julian day number than a year and a day.
_PACKED_YEARS = {3: (1500, 2300), 4: (1000, 9999)}


def read_stamps(coordinate: xr.DataArray) -> Array:
    """Dates or numbers, in the input's order."""
    name, dim = str(coordinate.name), str(coordinate.dims[0])
    zoned = isinstance(coordinate.dtype, pd.DatetimeTZDtype)
    values = coordinate.to_index().tz_localize(None).values if zoned else coordinate.values
    stacked = isinstance(coordinate.indexes.get(name), pd.MultiIndex) and name == dim
    parts = parts_along(coordinate)
    is_part = name in parts.values() and not calendars.holds_dates(values)
    remedy = "Check its attribute 'calendar', or assign dates made with xr.date_range."
    try:
        if parts and (stacked or is_part or is_counter(coordinate)):
            remedy = f"If stacking made empty dates, drop them with .dropna({dim!r}, how='all')."
            numbers = {part: _whole_numbers(coordinate[key]) for part, key in parts.items()}
            return from_parts(numbers, coordinate.attrs)
        if stacked:
            raise InputError(
                f"{dim!r} is stacked from {list(coordinate.indexes[dim].names)}, which do not make "
                "dates: that takes a year with a month or a dayofyear. Replace it with "
                f".reset_index({dim!r}, drop=True).assign_coords({dim}=dates)."
            )
        if missing := pd.isna(values).sum():
            raise InputError(
                f"The time coordinate has {missing} missing stamps. Give them dates, or drop those "
                f"steps with .isel({dim}=data[{name!r}].notnull().values)."
            )
        return decode_stamps(values, coordinate.attrs)
    except DateColumnError as error:
        raise InputError(f"{name!r} must hold dates or numbers. {error} {remedy}") from None


def decode_stamps(values: Array, attrs: Mapping[Any, Any]) -> Array:
    """NumPy or cftime dates wherever `values` stand for dates, else numbers; timedeltas in days."""
    if calendars.holds_dates(values):
        return values
    if values.dtype.kind == "m":
        return values / np.timedelta64(1, "D")
    if values.dtype.kind not in "iuf":
        # Only a whole record can explain text such as "1991166", so that is read as a number.
        digits = (re.fullmatch(r"(?!(\d\d){2,4}$)\d+", text) for text in values.astype(str))
        if not (all(digits) or all(map(date_text.is_number, values))):
            return from_parts(parts_of(parse_dates(values)), attrs)
        values = np.asarray(pd.to_numeric(values.astype(str)))
    units = attrs.get("units", "")
    if _BACKWARDS.search(str(units).lower().strip()):
        raise InputError(
            f"Time in {units!r} runs backwards. Assign calendar years in its place, such as "
            "1950 minus its .values, or numbers that grow with time."
        )
    if not TimeUnits.of(units).since:
        parts = unpack_dates(values, units)
        return from_parts(parts, attrs) if parts else values
    calendar = _calendar_in(attrs, "standard")
    try:
        return _from_offsets(values.astype(float), TimeUnits.of(units), calendar)
    except (ValueError, OverflowError) as error:
        raise InputError(
            f"Cannot decode time units {units!r} on calendar {calendar!r}: "
            f"{str(error).rstrip('.')}. Set the attribute 'units' to the form "
            "'days since 1850-01-01', or assign dates made with xr.date_range."
        ) from None


def is_counter(coordinate: xr.DataArray | xr.Variable) -> bool:
    """Whether a coordinate only numbers its entries, from 0 or from 1."""
    if coordinate.dtype.kind not in "iuf" or coordinate.ndim != 1 or not coordinate.size:
        return False
    counts = coordinate.values[0] in (0, 1) and bool(np.all(np.diff(coordinate.values) == 1))
    return counts and not TimeUnits.of(coordinate.attrs.get("units")).since


def name_parts(names: Iterable[Any]) -> dict[str, Any]:
    """Which of `names` is which part of a date; empty unless there is more than a year."""
    named = {str(name).lower(): name for name in names}
    found = {p: named[n] for p, row in _PARTS.items() for n in named if re.fullmatch(row[0], n)}
    return found if "year" in found and found.keys() & {"month", "dayofyear"} else {}


def parts_along(time: xr.DataArray) -> dict[str, Any]:
    """The coordinates beside `time` that together make dates."""
    return name_parts(name for name, other in time.coords.variables.items() if other.ndim)


def parts_of(dates: list[Date]) -> dict[str, Array]:
    """The parts of dates that were read from text; a year or a month stands for its first day."""
    rows = [(date.year, date.month or 1, date.day or 1, date.seconds or 0) for date in dates]
    return dict(zip(("year", "month", "day", "second"), np.array(rows).T, strict=True))


def from_parts(parts: dict[str, Array], attrs: Mapping[Any, Any], dtype: Any = None) -> Array:
    """The dates that years, months and so on make, on the calendar in `attrs`."""
    calendar, ones = _calendar_in(attrs, calendars.GREGORIAN), np.ones_like(parts["year"])
    in_year = "dayofyear" in parts and not {"month", "day"} <= parts.keys()
    month = ones if in_year else parts.get("month", ones)
    day = parts.get("dayofyear" if in_year else "day", ones)
    months = calendars.month_count(parts["year"], month, calendar)
    first, last = (calendars.month_start(months + n, calendar) for n in (0, 12 if in_year else 1))
    wrong = (month < 1) | (month > 12) | (day < 1) | (day > last - first)
    if wrong[at := int(wrong.argmax())]:
        date = Date(parts["year"][at], None if in_year else month[at], day[at])
        lacking = f"its {'year' if in_year else 'month'} lacks on the {calendar} calendar"
        raise DateColumnError(f"{date} names a day that {lacking}.", at)
    days = day - 1 + sum(parts.get(name, 0) / count for name, count in _PER_DAY.items())
    return Dates(months, days, calendar).stamps(dtype)


def unpack_dates(values: Array, units: Any) -> dict[str, Array] | None:
    """The parts of the dates, if every one of `values` spells a date, as 19910615.25 does."""
    if not (values.size and np.all((values > 100) & (values < 1e14))):
        return None
    # As decimal years, 1991.01 to 1991.12 would all fall before March.
    hundredths = np.round(values * 100.0)
    exact = np.abs(values * 100.0 - hundredths).max() < 0.02
    dotted = exact and _digits(hundredths, 2, (100, 2999))
    if dotted and len(np.unique(dotted["month"])) > 3 and np.ptp(dotted["year"]):
        return dotted
    # Units such as CDO's "day as %Y%m%d.%f", or "YYYYDDD", vouch for any year.
    codes = re.search(r"(?:%y|yyyy)((?:%[mdhs]|[a-z])+)", str(units).lower().replace("%j", "doy"))
    count = len(str(int(values.max()))) - 4
    declared = _digits(values, len(codes[1]), (1, 9999)) if codes else None
    return declared or _digits(values, count, _PACKED_YEARS.get(count, (1000, 2999)))


def _digits(values: Array, count: int, years: tuple[int, int]) -> dict[str, Array] | None:
    """The year, and the parts in the `count` digits after it; None if any is out of its range."""
    if count not in (2, 3, 4, 6, 8, 10):
        return None
    pairs = ["month", "day", "hour", "minute", "second"][: count // 2]
    names, rest, parts = ["dayofyear"] if count == 3 else pairs, values.astype(np.int64), {}
    for name in reversed(names):
        rest, part = np.divmod(rest, 1000 if count == 3 else 100)
        # Some models stamp a monthly mean with day 0.
        parts[name] = part = part + (name == "day" and not part.any())
        if part.min() < _PARTS[name][1] or part.max() > _PARTS[name][2]:
            return None
    # What follows the point is a share of the last part. An hour written as .0417 is three seconds
    # late, which would put it in the next step.
    minutes = values % 1 * 1440 / _PER_DAY.get(names[-1], 1 / 28 if count == 2 else 1)
    minutes = np.round(minutes) if np.abs(minutes - np.round(minutes)).max() < 0.1 else minutes
    parts |= {"year": rest, "minute": parts.get("minute", 0) + minutes}
    return parts if years[0] <= rest.min() and rest.max() <= years[1] else None


def _whole_numbers(part: xr.DataArray) -> Array:
    values = [MONTH_NUMBERS.get(text.strip(" .").lower(), text) for text in part.values.astype(str)]
    numbers = pd.to_numeric(values, errors="coerce")
    if not np.all(numbers % 1 == 0):
        raise InputError(
            f"{part.name!r} is a part of the dates, so it must hold whole numbers. Correct it, or "
            "assign dates made with xr.date_range."
        )
    return numbers.astype(np.int64)


def _calendar_in(attrs: Mapping[Any, Any], default: str) -> str:
    given = str(attrs.get("calendar", attrs.get("calendar_type", default)))
    for name, spellings in _CALENDARS.items():
        if re.fullmatch(spellings, re.sub(r"[\W_]", "", given.lower())):
            return name
    raise InputError(
        f"The calendar {given!r} is unknown. Set the time coordinate's attribute 'calendar' "
        f"to one of {list(_CALENDARS)}."
    )


def _from_offsets(values: Array, units: TimeUnits, calendar: str) -> Array:
    if not (units.months or units.seconds):
        raise InputError("what it counts is not a known unit of time.")
    zero = (start := units.reference).span(calendar)
    if units.seconds:
        if zero.days[0] < (start.day or 1) - 1:
            raise InputError(f"the calendar has no {start}.")
        days = zero.day_numbers[0] + (values * units.seconds - start.zone) / 86400
        return Dates.at(days, calendar).stamps()
    whole = np.floor(values * units.months + 0.02)
    months, day = zero.months[0] + whole.astype(np.int64), zero.days[0] // 1
    days = day + np.round(30 * (values * units.months - whole).clip(0))
    days = calendars.month_length(months, calendar) - 1 if day > 28 else days.clip(max=27)
    return Dates(months, days, calendar).stamps()
