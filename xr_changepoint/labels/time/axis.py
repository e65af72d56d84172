"""A complete, regular time axis, and finding dates on it."""

import datetime
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint._warn import warn_caller
from xr_changepoint.errors import InputError
from xr_changepoint.labels.time import calendars
from xr_changepoint.labels.time.calendars import Dates
from xr_changepoint.labels.time.date_text import Date, is_number, parse_date, unwrap
from xr_changepoint.labels.time.decoding import decode_stamps, is_counter
from xr_changepoint.labels.time.steps import Steps
from xr_changepoint.labels.time.udunits import TimeUnits

# Far below a second in days or in months, and far above rounding error.
_TICK = 1e-7
_UNIT_NAMES: dict[str, dict[float, str]] = {
    "months": {1: "month", 3: "season", 12: "year"},
    "days": {1 / 24: "hour", 1: "day", 7: "week"},
}


@dataclass(frozen=True, eq=False, kw_only=True)
class TimeAxis(Steps):
    """`Steps` with their labels; the `positions` are in the input's order."""

    #: The label of each step: NumPy dates, cftime dates or numbers, with timedeltas in days.
    stamps: Array
    #: Attributes for the time coordinate of outputs; they keep what the bounds showed.
    attrs: dict[Any, Any]
    #: The input's time coordinate, which gives the meaning of a number.
    source: xr.Variable
    #: The one date from which lead times count, if the input gives it.
    issued: Dates | None

    @property
    def dim(self) -> str:
        """The time dimension."""
        return str(self.source.dims[0])

    @property
    def n_steps(self) -> int:
        """The number of steps, absent ones included."""
        return len(self.stamps)

    @property
    def middles(self) -> Array:
        """The middle of each step, in `measure`."""
        return (self.edges[:-1] + self.edges[1:]) / 2

    @property
    def coordinate(self) -> xr.Variable:
        """The time coordinate for outputs, which is read back as this same axis."""
        stamps = self.stamps
        if self.source.dtype.kind == "m":
            stamps = np.round(stamps * 86400e6).astype("timedelta64[us]").astype(self.source.dtype)
        return xr.Variable(self.dim, stamps, dict(self.attrs))

    @property
    def _counted(self) -> TimeUnits:
        """What the numbers of an axis without dates count, if its units or its name say."""
        named = self.dim if len(self.dim) > 3 or self.dim == "day" else ""
        units = "days" if self.source.dtype.kind == "m" else self.attrs.get("units")
        return TimeUnits.of(units or named)

    @property
    def unit(self) -> str:
        """What one step is called: "month", "season", "year", "day", "week", "hour" or "step"."""
        if self.measure == "number":
            return "month" if self.steps_per_month == 1 else "step"
        if self.measure == "months" and np.ptp(np.diff(self.edges)):
            return "season"
        return _UNIT_NAMES[self.measure].get(round(self.length * 1440) / 1440, "step")

    @property
    def steps_per_month(self) -> float | None:
        """Steps in a mean month; None for step numbers."""
        if self.measure == "days":
            return calendars.days_in_year(self.calendar) / 12 / self.length
        return 1 / self.length if self.measure == "months" or self._counted.months == 1 else None

    @property
    def steps_per_year(self) -> float:
        """Steps in a mean year; step numbers count as months."""
        return 12 * (self.steps_per_month or 1)

    @property
    def period(self) -> int | None:
        """Steps in a year; None when the steps cannot show a seasonal cycle."""
        if self.measure == "days" and self.length <= 1:
            return int(calendars.days_in_year(self.calendar)) * round(1 / self.length)
        period = round(12 * (self.steps_per_month or 0))
        fits = self.measure != "months" or self.first is not None
        return period if period >= 2 and fits else None

    @cached_property
    def season_index(self) -> Array | None:
        """The position of each step in its year, from 0 to `period` - 1."""
        if self.period is None:
            return None
        if self.measure == "number" or self.first is not None:
            return (np.arange(self.n_steps) + (self.first or 0)) % self.period
        januaries = Dates.at(self.middles + _TICK, self.calendar).months // 12 * 12
        begin, end = (calendars.month_start(januaries + n, self.calendar) for n in (0, 12))
        elapsed, year_length = self.middles - begin, end - begin
        if self.length > 1:
            return (elapsed / year_length * self.period).astype(int)
        if self.calendar != "all_leap":
            # 29 February shares the 28th's place, so that each date keeps its own.
            elapsed = elapsed - ((year_length == 366) & (elapsed >= 59))
        return (elapsed * round(1 / self.length) + _TICK).astype(int) % self.period

    def warn_if_cycle_stays(self) -> None:
        """Warn if these steps may hold a seasonal cycle that cannot be removed from them."""
        per_month = self.steps_per_month
        years = (1 / per_month if per_month else self.length * self._counted.months) / 12
        # Steps must be whole years, or a whole number of them must make one.
        ratio = max(years, 1 / years) if years else np.nan
        if not (abs(ratio - np.round(ratio)) < 0.01 or (self.period and self.measure == "days")):
            warn_caller(
                f"{self.dim!r} holds no dates, or its steps do not fit into a year, so any "
                "seasonal cycle stays in the data, where it can hide or mimic a change. Assign "
                "dates of days, months, seasons or years made with xr.date_range, or pass "
                "seasonal=None if there is no cycle."
            )

    @cached_property
    def _starts(self) -> Dates:
        """The dates that steps of days or hours are named for."""
        return Dates.at(self.edges[:-1] + (self.length >= 1) / 2, self.calendar)

    def label(self, step: int) -> str:
        """A step as text that `step_of` reads back, such as "1991-06".

        A step of several months is named for its first month, and a year for its number. A year
        that lies mostly in another than its stamp, as from October, is named for the stamp's month.
        """
        step = range(self.n_steps)[int(step)]
        if self.measure == "number":
            return f"{self.stamps[step]:.12g}"
        if self.measure == "days":
            day, seconds = divmod(round(self._starts.days[step] * 86400), 86400)
            month = calendars.year_and_month(int(self._starts.months[step]), self.calendar)
            return str(Date(*month, day + 1, seconds if self.length < 1 else None))
        named, offset = int(self.edges[step]), int(self.offset or 0)
        if self.length == 12:
            named += offset if 0 <= offset < 12 else 6
            # Five digits alone are not read as a year, since a spreadsheet's days have as many.
            if named // 12 == self.middles[step] // 12 < 10_000:
                return str(Date(calendars.year_and_month(named, self.calendar)[0]))
        return str(Date(*calendars.year_and_month(named, self.calendar)))

    def storable(self, date: Any) -> str | float:
        """A date, number or lead time as text or a number that means the same to `step_of`."""
        date = unwrap(date)
        if self.measure == "number":
            return self._number(date)
        if is_number(date) or _lead_in_days(date) is not None:
            return self.label(self.step_of(date))
        return str(parse_date(date))

    def step_of(self, date: Any) -> int:
        """The step that contains a date, a named event or a value of a numeric axis."""
        step = self._steps_covering(date)[0]
        if not 0 <= step < self.n_steps:
            raise self._outside(_name(date))
        return step

    def window(self, first: Any, last: Any) -> tuple[int, int]:
        """The first and last step of a period, clipped to the record; None leaves an end open."""
        start = 0 if first is None else self._steps_covering(first)[0]
        stop = self.n_steps - 1 if last is None else self._steps_covering(last)[1]
        period = f"The period from {_name(first)} to {_name(last)}"
        if start > stop and first is not None and last is not None:
            raise InputError(f"{period} ends before it begins. Give the earlier date first.")
        if start >= self.n_steps or stop < 0:
            raise self._outside(period)
        return max(start, 0), min(stop, self.n_steps - 1)

    def _outside(self, what: str) -> InputError:
        return InputError(
            f"{what} is outside the record, which runs from {self.label(0)} to {self.label(-1)}. "
            "Choose a date inside it, or pass a longer record."
        )

    def _steps_covering(self, date: Any) -> tuple[int, int]:
        """First and last step of the time that `date` names; -1 or n_steps when outside."""
        begin, end = self._span(unwrap(date))
        if end - begin < self.length - _TICK:
            instants = [begin + _TICK, max(end - _TICK, begin + _TICK)]
            first, last = np.searchsorted(self.edges, instants, side="right") - 1
            return int(first), int(last)
        # Steps need not line up with the period named, as December-to-November years do not.
        middles = np.r_[self.middles[0] - self.length, self.middles, self.middles[-1] + self.length]
        first, stop = np.searchsorted(middles, [begin - _TICK, end - _TICK]) - 1
        return int(min(first, self.n_steps)), int(max(stop - 1, -1))

    def _span(self, date: Any) -> Array:
        """Where the time that `date` names begins and ends, in `measure`."""
        if self.measure == "number":
            return np.full(2, self._number(date) + self.length * 1e-4)
        if is_number(date):
            ends = self._span_of_number(date)
        elif (lead := _lead_in_days(date)) is not None and self.issued:
            ends = Dates.at(self.issued.day_numbers[[0, 0]] + lead, self.calendar)
        else:
            ends = parse_date(date).span(self.calendar)
        return ends.day_numbers if self.measure == "days" else ends.month_numbers

    def _span_of_number(self, number: float) -> Dates:
        """A stamp or another value in the input's units; else a year, or a decimal one."""
        if not abs(number) < 1e19:
            raise InputError(f"{number} is not a date. Give one such as '1991-06'.")
        is_year = isinstance(number, int | np.integer) and self.stamps.dtype.kind in "iuf"
        if self.source.dtype.kind in "iuf" and not (is_year or is_counter(self.source)):
            apart = np.abs(self.source.values.astype(float) - number)
            if apart.min() < 2e-4:
                return parse_date(self.label(self.positions[apart.argmin()])).span(self.calendar)
        if not is_number(date := decode_stamps(np.array([number]), self.source.attrs)[0]):
            return parse_date(date).span(self.calendar)
        if number % 1 and self.measure == "days":
            days = calendars.from_years(np.full(2, number), self.calendar)
            return Dates.at(days + min(self.length, 1) / 4, self.calendar)
        year, month = divmod(int(np.floor(np.clip(number, -1e6, 1e6) * 12 + 0.1)), 12)
        return Date(year, month + 1 if number % 1 else None).span(self.calendar)

    def _number(self, date: Any) -> float:
        """Where `date` lies on an axis without dates."""
        try:
            value = float(date) if is_number(date) or isinstance(date, str) else np.nan
        except ValueError:
            value = np.nan
        if np.isnan(value) and self._counted.seconds:
            lead = _lead_in_days(date)
            if lead is None and self.issued and not is_number(date):
                ends = parse_date(date).span(self.issued.calendar)
                lead = (ends.day_numbers - self.issued.day_numbers)[0]
            value = np.nan if lead is None else float(lead * 86400 / self._counted.seconds)
        if not np.isfinite(value):
            held = "lead times in days" if self.source.dtype.kind == "m" else "plain numbers"
            raise InputError(
                f"{date!r} cannot be placed on {self.dim!r}, which holds {held} from "
                f"{self.label(0)} to {self.label(-1)}. Give one of those, or assign dates to it. "
                "Dates in a variable of the Dataset, such as WRF's, need ds.set_coords('Times')."
            )
        return value


def _lead_in_days(value: Any) -> float | None:
    """A timedelta, or text such as "36 hours", in days; None for anything else."""
    if isinstance(value, str):
        seconds = TimeUnits.of(value).seconds * value.strip()[:1].isdigit()
        return seconds / 86400 or None
    # NumPy's months and years have no length in days.
    in_days = isinstance(value, np.timedelta64) and np.datetime_data(value.dtype)[0] not in "YM"
    is_lead = (in_days or isinstance(value, datetime.timedelta)) and pd.notna(value)
    return pd.Timedelta(value) / pd.Timedelta(days=1) if is_lead else None


def _name(date: Any) -> str:
    date = unwrap(date)
    is_event = isinstance(date, str) and not any(letter.isdigit() for letter in date)
    return f"{date!r} ({parse_date(date)})" if is_event else str(date)
