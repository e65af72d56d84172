"""Arithmetic on arrays of dates that is the same for every CF calendar.

A date is held as two numbers: its month, counted from January of year 0, and the days
that have passed in that month. In that count year 0 is the one before year 1, whatever the
calendar calls it.
"""

import datetime
from typing import Any

import cftime
import numpy as np

from xr_changepoint._types import Array

GREGORIAN = "proleptic_gregorian"
_EPOCH = "days since 2000-01-01"
_NUMPY_EPOCH_MONTH = 1970 * 12


class Calendar(str):
    """The CF name of a calendar, and whether its dates call the year before 1 "0" or "-1"."""

    has_year_zero: bool


def has_year_zero(calendar: str) -> bool:
    """Whether there is a year 0: as the dates had it, or else as CF has it."""
    return getattr(calendar, "has_year_zero", calendar not in ("standard", "julian"))


def month_count(year: Any, month: Any, calendar: str) -> Any:
    """The number of each month that is given as the calendar writes it."""
    return (year + (year < 0) * (not has_year_zero(calendar))) * 12 + month - 1


def year_and_month(count: int, calendar: str) -> tuple[int, int]:
    """The inverse of `month_count`."""
    year, month = divmod(count, 12)
    return year - (year < 1 and not has_year_zero(calendar)), month + 1


def holds_dates(values: Array) -> bool:
    """Whether an array holds NumPy or cftime dates."""
    if values.dtype.kind == "O":
        return any(isinstance(value, cftime.datetime) for value in values.flat[:2])
    return values.dtype.kind == "M"


def calendar_of(dates: Array) -> str:
    """The CF name of the calendar of an array of dates."""
    if dates.dtype.kind == "M":
        return GREGORIAN
    calendar = Calendar(dates.flat[0].calendar)
    calendar.has_year_zero = dates.flat[0].has_year_zero
    return calendar


def days_in_year(calendar: str) -> float:
    """The mean length of a year."""
    return {"360_day": 360.0, "noleap": 365.0, "all_leap": 366.0}.get(calendar, 365.25)


def split(dates: Array) -> tuple[Array, Array]:
    """The month number of each date, and the days since that month began."""
    if dates.dtype.kind == "M":
        months = dates.astype("datetime64[M]")
        days = (dates - months) / np.timedelta64(1, "D")
        return months.astype(np.int64) + _NUMPY_EPOCH_MONTH, days
    years, months = np.array([(date.year, date.month) for date in dates], np.int64).T
    months = month_count(years, months, calendar_of(dates))
    seconds = [(d.day - 1) * 86400 + d.hour * 3600 + d.minute * 60 + d.second for d in dates]
    return months, np.array(seconds) / 86400


def join(months: Array, days: Array, calendar: str, dtype: Any = object) -> Array:
    """The inverse of `split`, as cftime dates or as the NumPy `dtype`."""
    seconds = np.round(np.asarray(days) * 86400).astype(np.int64)
    if np.dtype(dtype).kind == "M":
        firsts = (months - _NUMPY_EPOCH_MONTH).astype("datetime64[M]")
        return (firsts + seconds.astype("timedelta64[s]")).astype(dtype)
    firsts = from_day_number(month_start(months, calendar), calendar)
    return firsts + np.array([datetime.timedelta(seconds=int(s)) for s in seconds], dtype=object)


def month_start(months: Any, calendar: str) -> Array:
    """The day number on which each month begins."""
    unique, inverse = np.unique(np.asarray(months, dtype=np.int64), return_inverse=True)
    kind: dict[str, Any] = {"calendar": str(calendar), "has_year_zero": has_year_zero(calendar)}
    firsts = [cftime.datetime(*year_and_month(m, calendar), 1, **kind) for m in unique.tolist()]
    if not firsts:
        return np.empty(0)
    return np.asarray(cftime.date2num(firsts, _EPOCH, **kind), dtype=float)[inverse]


def month_length(months: Any, calendar: str) -> Array:
    """The number of days in each month."""
    return month_start(np.asarray(months) + 1, calendar) - month_start(months, calendar)


def day_number(dates: Array) -> Array:
    """Days since a fixed date of the dates' own calendar."""
    months, days = split(dates)
    return month_start(months, calendar_of(dates)) + days


def month_number(dates: Array) -> Array:
    """Months since January of year 0, with the part of the month that has passed."""
    months, days = split(dates)
    return months + days / month_length(months, calendar_of(dates))


def from_day_number(numbers: Array, calendar: str) -> Array:
    """The inverse of `day_number`, as cftime dates to the nearest second."""
    seconds = np.round(np.asarray(numbers) * 86400).astype(np.int64)
    since, year_zero = _EPOCH.replace("days", "seconds"), has_year_zero(calendar)
    return np.asarray(cftime.num2date(seconds, since, str(calendar), has_year_zero=year_zero))


def from_years(years: Any, calendar: str) -> Array:
    """The day numbers of decimal years."""
    first, last = (month_start(12 * (np.floor(years) + n), calendar) for n in (0, 1))
    return np.asarray(first + np.mod(years, 1) * (last - first))


def to_dates(months: Array, days: Array, calendar: str) -> Array:
    """NumPy dates where they can hold the record, as xarray's own decoding gives."""
    ordinary = calendar in ("standard", GREGORIAN)
    fits = ordinary and months.min() >= 1678 * 12 and months.max() < 2262 * 12
    return join(months, days, calendar, "datetime64[ns]" if fits else object)
