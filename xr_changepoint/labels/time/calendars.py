"""Calendar arithmetic, the same for NumPy and cftime dates.

Months are numbered from January of year 0, which is the year before 1 whatever the calendar calls
it. Days are numbered from 1 March of that year, so that a leap day is the last of its year.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cftime
import numpy as np

from xr_changepoint._types import Array

GREGORIAN = "proleptic_gregorian"
_EPOCH_MONTH = 1970 * 12
#: The standard calendar turns Gregorian in October 1582, whose 15th follows its 4th.
_REFORM = 1582 * 12 + 9


class Calendar(str):
    """The CF name of a calendar, and whether its dates call the year before 1 "0" or "-1"."""

    has_year_zero: bool


@dataclass(frozen=True, eq=False)
class Dates:
    """Dates as the number of their month, and the days that have passed in it."""

    months: Array
    days: Array
    calendar: str

    @classmethod
    def of(cls, dates: Array) -> "Dates":
        """From an array of NumPy or cftime dates."""
        if dates.dtype.kind == "M":
            months = dates.astype("datetime64[M]")
            days = (dates - months) / np.timedelta64(1, "D")
            return cls(months.astype(np.int64) + _EPOCH_MONTH, days, GREGORIAN)
        calendar = Calendar(dates[0].calendar)
        calendar.has_year_zero = dates[0].has_year_zero
        rows = [(d.year, d.month, d.day, d.hour * 3600 + d.minute * 60 + d.second) for d in dates]
        year, month, day, seconds = np.array(rows).T
        return cls(month_count(year, month, calendar), day - 1 + seconds / 86400, calendar)

    @classmethod
    def at(cls, day_numbers: Array, calendar: str) -> "Dates":
        """From day numbers, to the nearest second."""
        seconds = np.round(day_numbers * 86400)
        months = np.zeros(seconds.shape, np.int64)
        # Mean months lead to within one of the true month, from however far.
        for length in [days_in_year(calendar) / 12] * 2:
            months += ((day_numbers - month_start(months, calendar)) // length).astype(np.int64)
        months += sum(seconds >= 86400 * month_start(months + n, calendar) for n in (0, 1)) - 1
        days = seconds / 86400 - month_start(months, calendar)
        return cls(months, days + _skipped(months, days, calendar), calendar)

    def stamps(self, dtype: Any = None) -> Array:
        """NumPy or cftime dates; without a `dtype`, the kind that xarray's own decoding gives."""
        calendar, epoch = self.calendar, month_start(_EPOCH_MONTH, self.calendar)
        seconds = np.round((self.day_numbers - epoch) * 86400).astype(np.int64)
        if dtype is None:
            fits = self.months.min() >= 1678 * 12 and self.months.max() < 2262 * 12
            dtype = "datetime64[ns]" if fits and calendar in ("standard", GREGORIAN) else object
        if np.dtype(dtype).kind == "M":
            return seconds.astype("datetime64[s]").astype(dtype)
        since, zero = "seconds since 1970-01-01", has_year_zero(calendar)
        return cftime.num2date(seconds, since, str(calendar), has_year_zero=zero)

    @cached_property
    def day_numbers(self) -> Array:
        """The number of each day, with the part of it that has passed."""
        passed = self.days - _skipped(self.months, self.days, self.calendar)
        return month_start(self.months, self.calendar) + passed

    @property
    def month_numbers(self) -> Array:
        """The number of each month, with the part of it that has passed."""
        return self.months + self.days / month_length(self.months, self.calendar)

    @cached_property
    def on_last_day(self) -> Array:
        """Whether each date is the last of its month."""
        return self.days >= month_length(self.months, self.calendar) - 1


def _skipped(months: Array, days: Array, calendar: str) -> Array:
    return 10 * ((calendar == "standard") & (months == _REFORM) & (days >= 4))


def holds_dates(values: Array) -> bool:
    """Whether an array holds NumPy or cftime dates."""
    if values.dtype.kind == "O":
        return any(isinstance(value, cftime.datetime) for value in values.flat[:2])
    return values.dtype.kind == "M"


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


def days_in_year(calendar: str) -> float:
    """The mean length of a year."""
    return {"360_day": 360.0, "noleap": 365.0, "all_leap": 366.0}.get(calendar, 365.25)


def month_start(months: Any, calendar: str) -> Array:
    """The day number on which each month begins."""
    years, month = np.divmod(np.asarray(months, np.int64) - 2, 12)
    if calendar == "360_day":
        return 360.0 * years + 30 * month
    julian, gregorian = years // 4 - 2, years // 4 - years // 100 + years // 400
    standard = np.where(months <= _REFORM, julian, gregorian)
    leap_days = {"noleap": 0, "all_leap": years, "julian": julian, "standard": standard}
    # From March on, every five months have 153 days.
    return 365.0 * years + leap_days.get(calendar, gregorian) + (153 * month + 2) // 5


def month_length(months: Any, calendar: str) -> Array:
    """The number of days in each month."""
    return month_start(months + 1, calendar) - month_start(months, calendar)


def from_years(years: Any, calendar: str) -> Array:
    """The day numbers of decimal years."""
    first, last = (month_start(12 * (np.floor(years) + n), calendar) for n in (0, 1))
    return first + years % 1 * (last - first)
