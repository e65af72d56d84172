"""A complete, regular time axis, and finding dates on it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint._warn import warn_caller
from xr_changepoint.errors import InputError
from xr_changepoint.labels.time import calendars, udunits
from xr_changepoint.labels.time.date_text import Date, is_number, parse_date, unwrap
from xr_changepoint.labels.time.decoding import decode_stamps
from xr_changepoint.labels.time.lead_times import lead_in_days
from xr_changepoint.labels.time.restarts import Restarts

# Far below a second in days or in months, and far above rounding error.
_TICK = 1e-8


@dataclass(frozen=True, eq=False)
class TimeAxis:
    """The steps of a record, sorted, with absent ones filled in.

    Attributes
    ----------
    dim : str
        The time dimension.
    stamps : ndarray
        The label of each step: NumPy dates, cftime dates or numbers.
    positions : ndarray
        The step of each entry of the input's time coordinate.
    edges : ndarray
        Where each step begins, and where the last one ends, counted in `measure`.
    measure : {"months", "days", "number"}
        Calendar months, days, or the values of an axis that has no dates.
    length : float
        The length of a step, in `measure`; the mean, if steps restart each year or month.
    offset : float
        How far a stamp lies after the beginning of its step.
    calendar : str
        The CF calendar.
    attrs : dict
        Attributes for the time coordinate of outputs; they keep what the bounds showed.
    source_attrs : dict
        The input's attributes, which give the meaning of an undecoded number.
    restarts : Restarts or None
        The pattern of steps that begin anew each year or month.
    lead_dtype : dtype or None
        The type of an axis of timedeltas, whose `stamps` are numbers of days.
    issued : ndarray or None
        The one date from which lead times count, if the input gives it.
    source_numbers : ndarray or None
        The input's time coordinate, if it held numbers that were read as dates.
    """

    dim: str
    stamps: Array
    positions: Array
    edges: Array
    measure: Literal["months", "days", "number"]
    length: float
    offset: float
    calendar: str
    attrs: dict[Any, Any]
    source_attrs: dict[Any, Any]
    restarts: Restarts | None = None
    lead_dtype: Any = None
    issued: Array | None = None
    source_numbers: Array | None = None

    @property
    def n_steps(self) -> int:
        """The number of steps, absent ones included."""
        return len(self.stamps)

    @property
    def coordinate(self) -> xr.Variable:
        """The time coordinate for outputs, which is read back as this same axis."""
        stamps = self.stamps
        if self.lead_dtype is not None:
            stamps = np.round(stamps * 86400e6).astype("timedelta64[us]").astype(self.lead_dtype)
        return xr.Variable(self.dim, stamps, dict(self.attrs))

    @property
    def _counted(self) -> udunits.Duration | None:
        """What the numbers of an axis without dates count, if its units or its name say."""
        if self.lead_dtype is not None:
            return udunits.Duration(seconds=86400)
        named = self.dim if len(self.dim) > 3 or self.dim == "day" else ""
        return udunits.duration_of(self.attrs.get("units") or named)

    @property
    def unit(self) -> str:
        """What one step is called: "month", "season", "year", "day", "week", "hour" or "step"."""
        if self.measure == "number":
            return "month" if self.steps_per_month == 1 else "step"
        if self.measure == "months" and self.restarts is not None:
            return "season"
        if self.measure == "months":
            return {1: "month", 3: "season", 12: "year"}.get(round(self.length), "step")
        return {60: "hour", 1440: "day", 10080: "week"}.get(round(self.length * 1440), "step")

    @property
    def steps_per_month(self) -> float | None:
        """Steps in a mean month; None for step numbers."""
        if self.measure == "number":
            in_months = self._counted == udunits.Duration(months=1)
            return 1 / self.length if in_months else None
        month = 1 if self.measure == "months" else calendars.days_in_year(self.calendar) / 12
        return month / self.length

    @property
    def period(self) -> int | None:
        """Steps in a year; None when the steps cannot show a seasonal cycle."""
        if self.steps_per_month is None:
            return None
        if self.measure == "days" and self.length <= 1:
            return int(calendars.days_in_year(self.calendar)) * round(1 / self.length)
        period = round(12 * self.steps_per_month)
        return period if period >= 2 else None

    @cached_property
    def season_index(self) -> Array | None:
        """The position of each step in its year, from 0 to `period` - 1."""
        if self.period is None:
            return None
        if self.measure == "number":
            return np.arange(self.n_steps) % self.period
        if self.restarts is not None:
            return (self.restarts.first + np.arange(self.n_steps)) % self.period
        if self.measure == "months":
            return (self.middles % 12 / 12 * self.period + _TICK).astype(int) % self.period
        months, days = self.middle_dates()
        january = months - months % 12
        year_start = calendars.month_start(january, self.calendar)
        year_length = calendars.month_start(january + 12, self.calendar) - year_start
        elapsed = self.middles - year_start
        if self.length > 1:
            return (elapsed / year_length * self.period).astype(int)
        if self.calendar != "all_leap":
            # 29 February shares the 28th's place, so that each date keeps its own.
            elapsed = elapsed - ((year_length == 366) & (elapsed >= 59))
        per_day = round(1 / self.length)
        return (elapsed.astype(int) * per_day + (days % 1 * per_day).astype(int)) % self.period

    def warn_if_cycle_stays(self) -> None:
        """Warn if these steps may hold a seasonal cycle that cannot be removed from them."""
        if self.measure == "number":
            months = self.length * (self._counted.months if self._counted else 0)
        else:
            months = self.length if self.measure == "months" else 1 / (self.steps_per_month or 1)
        whole_years = months > 0 and abs(months / 12 - max(round(months / 12), 1)) < 0.01
        if whole_years or (self.period and (self.measure == "days" or _divides_a_year(months))):
            return
        if self.measure == "number" and not months:
            cause = f"{self.dim!r} holds no dates, so the length of a year on it is unknown"
            remedy = "Assign dates made with xr.date_range"
        else:
            cause = f"Steps of {months:.3g} months do not fit into a year"
            remedy = "Use months, seasons or years"
        warn_caller(
            f"{cause}, and any seasonal cycle stays in the data, where it can hide or mimic a "
            f"change. {remedy}, or pass seasonal=None if there is no cycle."
        )

    def edges_from(self, before: int) -> Array:
        """`edges`, preceded by the beginnings of `before` earlier steps."""
        steps = np.arange(-before, 0)
        if self.restarts is not None:
            return np.append(self.restarts.starts(steps), self.edges)
        return np.append(self.edges[0] + self.length * steps, self.edges)

    @property
    def middles(self) -> Array:
        """The middle of each step, in `measure`."""
        return (self.edges[:-1] + self.edges[1:]) / 2

    def middle_dates(self) -> tuple[Array, Array]:
        """Month number and days into the month of each middle, on an axis measured in days."""
        return calendars.split(calendars.from_day_number(self.middles, self.calendar))

    def label(self, step: int) -> str:
        """A step as text that `step_of` reads back, such as "1991-06".

        A step of several months is named for its first month, and a year for its number. A year
        that lies mostly in another than its stamp, as from October, is named for the stamp's month.
        """
        step = range(self.n_steps)[int(step)]
        if self.measure == "number":
            return f"{self.stamps[step]:.12g}"
        if self.measure == "days":
            start = self.edges[step : step + 1] + (0.5 if self.length >= 1 else 0)
            date = parse_date(calendars.from_day_number(start, self.calendar)[0])
            return str(date if self.length < 1 else date._replace(seconds=None))
        named = int(self.edges[step])
        if self.length == 12:
            named += int(self.offset) if 0 <= self.offset < 12 else 6
            # Five digits alone are not read as a year, since a spreadsheet's days have as many.
            if named // 12 == self.middles[step] // 12 < 10_000:
                return str(Date(calendars.year_and_month(named, self.calendar)[0]))
        return str(Date(*calendars.year_and_month(named, self.calendar)))

    def storable(self, date: Any) -> str | float:
        """A date, number or lead time as text or a number that means the same to `step_of`."""
        date = unwrap(date)
        if self.measure == "number":
            return self._number(date)
        if is_number(date) or lead_in_days(date) is not None:
            return self.label(self.step_of(date))
        return str(parse_date(date))

    def step_of(self, date: Any) -> int:
        """The step that contains a date, a named event or a value of a numeric axis."""
        step = self._steps_covering(date)[0]
        if not 0 <= step < self.n_steps:
            raise InputError(
                f"{self._name(date)} is outside the record, which runs from {self.label(0)} to "
                f"{self.label(-1)}. Choose a date inside it, or pass a longer record."
            )
        return step

    def window(self, first: Any, last: Any) -> tuple[int, int]:
        """The first and last step of a period, clipped to the record; None leaves an end open."""
        start = 0 if first is None else self._steps_covering(first)[0]
        stop = self.n_steps - 1 if last is None else self._steps_covering(last)[1]
        period = f"The period from {self._name(first)} to {self._name(last)}"
        if start > stop and first is not None and last is not None:
            raise InputError(f"{period} ends before it begins. Give the earlier date first.")
        if start >= self.n_steps or stop < 0:
            raise InputError(
                f"{period} is outside the record, which runs from {self.label(0)} to "
                f"{self.label(-1)}. Choose dates inside it."
            )
        return max(start, 0), min(stop, self.n_steps - 1)

    def _name(self, date: Any) -> str:
        date = unwrap(date)
        if isinstance(date, str) and not any(letter.isdigit() for letter in date):
            return f"{date!r} ({parse_date(date)})"
        return str(date)

    def _steps_covering(self, date: Any) -> tuple[int, int]:
        """First and last step of the time that `date` names; -1 or n_steps when outside."""
        begin, end = self._span(unwrap(date))
        first = int(np.searchsorted(self.edges, begin + _TICK, side="right")) - 1
        if end - begin < self.length - _TICK:
            last = int(np.searchsorted(self.edges, max(end - _TICK, begin + _TICK), "right")) - 1
            return first, last
        # Steps need not line up with the period named, as December-to-November years do not.
        ends = [self.middles[0] - self.length], [self.middles[-1] + self.length]
        middles = np.concatenate([ends[0], self.middles, ends[1]])
        first, stop = np.searchsorted(middles, [begin - _TICK, end - _TICK]) - 1
        return int(min(first, self.n_steps)), int(max(stop - 1, -1))

    def _span(self, date: Any) -> tuple[float, float]:
        """Where the time that `date` names begins and ends, in `measure`."""
        if self.measure == "number":
            value = self._number(date)
            return value + self.length * 1e-4, value + self.length * 1e-4
        if (lead := lead_in_days(date)) is not None and self.issued is not None:
            days = calendars.day_number(self.issued) + lead
            date = calendars.from_day_number(days, self.calendar)[0]
        if is_number(date) and self.source_numbers is not None:
            apart = np.abs(self.source_numbers - float(date))
            if apart.min() < 2e-4:
                middle = self.middles[self.positions[apart.argmin()]]
                return middle, middle
        if is_number(date):
            if not np.isfinite(date):
                raise InputError(f"{date} is not a date. Give one such as '1991-06'.")
            decoded = decode_stamps(np.array([date]), self.source_attrs)[0]
            fractional_axis = self.stamps.dtype.kind == "f" and self.length < 12
            if not is_number(decoded):
                date = decoded
            elif date % 1 and self.measure == "days":
                days = calendars.from_years([date], self.calendar)[0] + min(self.length, 1) / 4
                return days, days
            elif date % 1 or (fractional_axis and isinstance(date, float)):
                year, month = divmod(int(np.floor(date * 12 + 0.1)), 12)
                date = Date(year, month + 1)
            else:
                date = Date(int(date))
        return self._span_of_date(parse_date(date))

    def _number(self, date: Any) -> float:
        try:
            value = float(date) if is_number(date) or isinstance(date, str) else np.nan
        except ValueError:
            value = np.nan
        if np.isnan(value) and self._counted and self._counted.seconds:
            lead = lead_in_days(date)
            if lead is None and self.issued is not None and not is_number(date):
                dated = replace(self, measure="days", calendar=calendars.calendar_of(self.issued))
                lead = dated._span_of_date(parse_date(date))[0]
                lead -= calendars.day_number(self.issued)[0]
            value = np.nan if lead is None else float(lead * 86400 / self._counted.seconds)
        if not np.isfinite(value):
            held = "plain numbers" if self.lead_dtype is None else "lead times in days"
            raise InputError(
                f"{date!r} cannot be placed on {self.dim!r}, which holds {held} from "
                f"{self.label(0)} to {self.label(-1)}. Give one of those, or assign dates to it. "
                "Dates in a variable of the Dataset, such as WRF's, need ds.set_coords('Times')."
            )
        return value

    def _span_of_date(self, date: Date) -> tuple[float, float]:
        if date.year == 0 and not calendars.has_year_zero(self.calendar):
            raise InputError(
                f"{date} is not a date: this {self.calendar} calendar has no year 0. "
                "The year before 1 is -1."
            )
        month = calendars.month_count(date.year, date.month or 1, self.calendar)
        if date.day is None:
            months = np.array([month, month + (12 if date.month is None else 1)])
            if self.measure == "days":
                months = calendars.month_start(months, self.calendar)
            return float(months[0]), float(months[1])
        n_days = calendars.month_length([month], self.calendar)[0]
        if date.day > max(n_days, calendars.month_length([month], calendars.GREGORIAN)[0]):
            raise InputError(f"{date} is not a date: that month has no day {date.day}.")
        # A real date that a model's calendar lacks, such as 31 May, is the month's last day.
        begin = min(date.day, n_days) - 1 + (date.seconds or 0) / 86400
        end = begin + (date.seconds is None)
        if self.measure == "months":
            return month + begin / n_days, month + end / n_days
        start = calendars.month_start([month], self.calendar)[0]
        return start + begin, start + end


def _divides_a_year(months: float) -> bool:
    return months > 0 and abs(12 / months - round(12 / months)) < 0.01
