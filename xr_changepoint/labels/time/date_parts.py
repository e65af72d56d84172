"""Dates that are held in parts: a year, a month and so on."""

import numpy as np
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint.errors import InputError
from xr_changepoint.labels.time import calendars
from xr_changepoint.labels.time.date_text import Date, DateColumnError, month_of

_PARTS = {
    "year": ("year", "years", "yr", "yyyy"),
    "month": ("month", "months", "mon", "mo", "mm"),
    "day": ("day", "days", "dy", "dd"),
    "dayofyear": ("dayofyear", "day_of_year", "doy"),
    "hour": ("hour", "hours", "hr", "hh"),
    "minute": ("minute", "minutes"),
}
PER_DAY = {"hour": 24, "minute": 1440, "second": 86400}


def name_parts(names: list[str]) -> dict[str, str]:
    """Which of `names` is which part of a date; empty unless there is more than a year."""
    found = {
        part: name for part, known in _PARTS.items() for name in names if name.lower() in known
    }
    return found if "year" in found and found.keys() & {"month", "dayofyear"} else {}


def parts_along(data: xr.DataArray, dim: str) -> dict[str, str]:
    """The coordinates along `dim` that together make dates."""
    return name_parts([str(name) for name in data.coords if data[name].dims == (dim,)])


def read_parts(data: xr.DataArray, names: dict[str, str], calendar: str) -> Array:
    """The dates that the coordinates `names` make together."""
    parts = {part: _whole_numbers(data[name], part) for part, name in names.items()}
    try:
        return calendars.to_dates(*join_parts(parts, calendar), calendar)
    except DateColumnError as error:
        raise InputError(
            f"{error} Months and days count from 1. If stacking made empty dates, drop them with "
            f".dropna({data[names['year']].dims[0]!r}, how='all')."
        ) from None


def parts_of(dates: list[Date]) -> dict[str, Array]:
    """The parts of dates that were read from text; a year or a month stands for its first day."""
    rows = [(d.year, d.month or 1, d.day or 1, round(d.seconds or 0)) for d in dates]
    return dict(zip(("year", "month", "day", "second"), np.array(rows).T, strict=True))


def join_parts(parts: dict[str, Array], calendar: str) -> tuple[Array, Array]:
    """The month number of each date, and the days since that month began, which may exceed it."""
    ones = np.ones_like(parts["year"])
    in_year = "dayofyear" in parts and not {"month", "day"} <= parts.keys()
    month = ones if in_year else parts.get("month", ones)
    day = parts.get("dayofyear" if in_year else "day", ones)
    months = calendars.month_count(parts["year"], month, calendar)
    first, last = (calendars.month_start(months + n, calendar) for n in (0, 12 if in_year else 1))
    wrong = (month < 1) | (month > 12) | (day < 1) | (day > last - first)
    if wrong.any():
        at = int(wrong.argmax())
        date = Date(parts["year"][at], None if in_year else month[at], day[at])
        raise DateColumnError(
            f"{date} names a day that its {'year' if in_year else 'month'} lacks on the "
            f"{calendar} calendar.",
            at,
        )
    return months, day - 1 + sum(parts.get(name, 0) / count for name, count in PER_DAY.items())


def _whole_numbers(coordinate: xr.DataArray, part: str) -> Array:
    values = coordinate.values
    if part == "month" and values.dtype.kind not in "iuf":
        values = np.array([month_of(str(value)) or value for value in values], dtype=object)
    try:
        numbers = values.astype(float)
    except (TypeError, ValueError):
        numbers = np.full(1, np.nan)
    if not np.all(numbers % 1 == 0):
        raise InputError(
            f"{coordinate.name!r} is a part of the dates, so it must hold whole numbers; it holds "
            f"{coordinate.values[:3].tolist()}, ... Correct it, or assign dates made with "
            "xr.date_range."
        )
    return numbers.astype(np.int64)
