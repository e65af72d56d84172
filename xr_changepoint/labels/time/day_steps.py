"""Where steps begin that are counted in days, or in parts of a day."""

from dataclasses import replace

import numpy as np
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint.labels.time.calendars import Dates, days_in_year, month_length, month_start
from xr_changepoint.labels.time.steps import (
    Steps,
    cyclic_steps,
    even_steps,
    remembered_offset,
    usual_gap,
    warn_of_lost_bounds,
)

#: Stands for the last day of any month.
_MONTH_END = 30


def fixed_steps(dates: Dates, bounds: list[Dates], coordinate: xr.DataArray) -> Steps:
    """Steps of one length."""
    stamps = starts = dates.day_numbers
    whole_days = np.median(np.diff(stamps)) > 0.9
    if bounds:
        starts = bounds[1].day_numbers
    elif whole_days:
        # Stamps stored as float32 fall a little to either side of midnight.
        starts = np.floor(stamps + 0.01 * (np.ptp((stamps + 0.01) % 1) < 0.02))
    length = usual_gap(np.diff(starts))
    length = round(length * 1440) / 1440 or length
    if bounds:
        # An upper bound may be the step's last day or second, and not the next one's first.
        begins, ends = (side.day_numbers for side in bounds)
        starts = np.where(np.abs((ends - begins) / length - 0.75) <= 0.25, begins, ends - length)
    elif (offset := remembered_offset(coordinate, length, "days")) is not None:
        starts = starts + np.round((stamps[0] - offset - starts[0]) * 1440) / 1440
    elif whole_days and not np.any(stamps % 1):
        warn_of_lost_bounds(coordinate)
    return even_steps(starts, "days", dates.calendar, length, float(stamps[0] - starts[0]))


def restarting_steps(dates: Dates, bounds: list[Dates], coordinate: xr.DataArray) -> Steps | None:
    """Steps that begin anew each year or month; None if these are not such."""
    stamps, calendar = dates.day_numbers, dates.calendar
    offset = remembered_offset(coordinate, usual_gap(np.diff(stamps)), "days")
    if bounds:
        steps = _find_cycle(bounds[0].day_numbers, calendar, are_starts=True)
    else:
        steps = None if offset is None else _find_cycle(stamps - offset, calendar, are_starts=True)
        # Stamps on the last day of each step lie at no fixed distance from its start.
        steps = steps or _find_cycle(stamps, calendar, are_starts=False)
    if steps is None:
        return None
    offsets = stamps - steps.edges[steps.positions]
    return steps if bounds and np.ptp(offsets) > 0.01 else replace(steps, offset=float(offsets[0]))


def _find_cycle(day_numbers: Array, calendar: str, are_starts: bool) -> Steps | None:
    days = np.floor(day_numbers + 0.01)
    gaps = np.diff(days)
    usual = round(usual_gap(gaps)) if len(gaps) > 3 and gaps.min() > 0 else 0
    if not 2 < usual < 100 or not np.any(gaps % usual):
        return None
    dates = Dates.at(days, calendar)
    years = dates.months // 12
    in_year = days - month_start(12 * years, calendar)
    by_date = in_year - (month_length(12 * years + 1, calendar) == 29) * (in_year >= 60)
    for kind, cycles, passed in (
        ("month", dates.months, dates.days),
        ("month", dates.months, np.where(dates.on_last_day, _MONTH_END, dates.days)),
        ("year", years, in_year),
        ("dates", years, by_date),
    ):
        marks = _marks(passed, usual, None if kind == "month" else int(days_in_year(calendar)))
        if len(marks) > 1 and np.isin(passed, marks).all():
            numbers = cycles * len(marks) + np.searchsorted(marks, passed)
            starts = marks if are_starts else _first_days(marks, kind)
            return cyclic_steps(kind, starts, calendar, numbers)
    return None


def _marks(passed: Array, usual: int, year: int | None) -> Array:
    """The days of a `year` of so many, or else of a month, that are about `usual` days apart."""
    if year is None:
        marks = np.unique(passed)
        even = np.all(np.abs(np.diff(marks, append=marks[0] + 30.5) / usual - 1) < 0.45)
        return marks if even and len(passed) >= 2 * len(marks) else marks[:0]
    marks = np.arange(passed[0] % usual, year, usual)
    # A stub of a step at the end of the year is joined to the one before, unless it is stamped.
    return marks[:-1] if year - marks[-1] < usual / 2 and marks[-1] not in passed else marks


def _first_days(marks: Array, kind: str) -> Array:
    """Where steps begin whose stamps may plainly be their middles or their last days."""
    if kind == "month" and marks[-1] == _MONTH_END:
        return np.append(0, marks[:-1] + 1)
    # Yearly composites may really begin some days into January; monthly ones never do.
    last_day = marks[1] - marks[0] - 1
    return marks - marks[0] if kind == "month" or marks[0] in (last_day / 2, last_day) else marks
