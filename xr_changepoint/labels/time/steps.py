"""The steps of a record, and where those begin that are counted in days or parts of a day."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint._warn import warn_caller
from xr_changepoint.errors import InputError
from xr_changepoint.labels.discover import bounds_name
from xr_changepoint.labels.time.calendars import Dates, days_in_year, month_length, month_start

# Outputs carry these on their time coordinate, in place of bounds that a DataArray cannot hold.
STEP_MARK, OFFSET_MARK = "cpd_step", "cpd_stamp_offset"
_MAX_STEPS_PER_STAMP = 20
#: Stands for the last day of any month.
_MONTH_END = 30

Measure = Literal["months", "days", "number"]


class UnevenStepsError(Exception):
    """The sorted stamp at ``args[0]`` and the next share a step, or lie a part of one apart."""


@dataclass(frozen=True, eq=False)
class Steps:
    """The steps of a record, sorted, with absent ones filled in."""

    #: Calendar months, days, or the values of an axis that has no dates.
    measure: Measure
    calendar: str
    #: The mean length of a step, in `measure`.
    length: float
    #: The step of each stamp.
    positions: Array
    #: Where any steps begin, in `measure`, even before or after the record.
    starts: Callable[[Array], Array]
    #: How far a stamp lies into its step; None if the stamps would not be read back as these.
    offset: float | None = 0
    #: For steps that begin anew each year or month, how many lie between year 0 and the record.
    first: int | None = None

    def __post_init__(self) -> None:
        present, count = len(self.positions), self.positions.max() + 1
        if count > _MAX_STEPS_PER_STAMP * present:
            raise InputError(
                f"Only {present} of the {count} steps between the first and last time stamp are "
                "present. Look for a wrong stamp, or resample to longer steps."
            )

    @cached_property
    def edges(self) -> Array:
        """Where each step begins, and where the last one ends."""
        return self.starts(np.arange(self.positions.max() + 2)).astype(float)


def even_steps(starts: Array, measure: Measure, calendar: str, length: float = 0) -> Steps:
    """Steps of about one `length`, by default the usual gap, some of which begin at `starts`."""
    gaps = np.diff(starts)
    length = length or usual_gap(gaps)
    counts = np.round(gaps / length)
    refuse_gaps((np.abs(gaps / length - counts) > 0.25) | (counts < 1))
    positions = np.append(0, np.cumsum(counts)).astype(np.int64)
    return Steps(measure, calendar, length, positions, through(positions, starts, length))


def cycle_steps(
    measure: Measure,
    calendar: str,
    months: int,
    marks: Array,
    numbers: Array,
    by_date: bool = False,
) -> Steps:
    """Steps that begin at the same `marks`, in `measure`, in every cycle of so many `months`.

    `numbers` count the stamps' steps from year 0. Marks `by_date` skip 29 February.
    """

    def starts(steps: Array) -> Array:
        cycles, place = np.divmod(numbers[0] + steps, len(marks))
        if measure == "months":
            return cycles * months + marks[place]
        from_march = by_date & (marks[place] >= 59)
        return (
            month_start(cycles * months + 2 * from_march, calendar) + marks[place] - 59 * from_march
        )

    refuse_gaps(np.diff(numbers) <= 0)
    length = months / len(marks) * (1 if measure == "months" else days_in_year(calendar) / 12)
    first = None if 12 % months else numbers[0]
    return Steps(measure, calendar, length, numbers - numbers[0], starts, first=first)


def steps_of_months(starts: Array, cycle: int, calendar: str) -> Steps:
    """Steps that begin in the same months of every `cycle` of months as the `starts` do."""
    # A winter that begins in December is the first step of the next year.
    early = int(cycle > 1)
    cycles, passed = np.divmod(starts.astype(np.int64) + early, cycle)
    marks, place = np.unique(passed, return_inverse=True)
    return cycle_steps("months", calendar, cycle, marks - early, cycles * len(marks) + place)


def through(positions: Array, starts: Array, length: float) -> Callable[[Array], Array]:
    """The starts of any steps: between those that are known, and a `length` apart beyond them."""

    def interpolated(steps: Array) -> Array:
        return np.interp(steps, positions, starts) + length * (steps - steps.clip(0, positions[-1]))

    return interpolated


def refuse_gaps(wrong: Array) -> None:
    """Raise `UnevenStepsError` at the first gap between stamps that is `wrong`."""
    if wrong.any():
        raise UnevenStepsError(int(wrong.argmax()))


def usual_gap(gaps: Array) -> float:
    """The length of a step, from the gaps between stamps."""
    refuse_gaps(gaps <= 0)
    # The lower quartile is one step even when many are absent, and ignores a stray stamp.
    length = float(np.quantile(gaps, 0.25, method="lower"))
    return float(np.median(gaps[np.abs(gaps / length - 1) < 0.3]))


def remembered_offset(coordinate: xr.DataArray, length: float, measure: str) -> float | None:
    """How far into its step a stamp lies, if an earlier output recorded that."""
    size, _, unit = str(coordinate.attrs.get(STEP_MARK, "")).partition(" ")
    # After resampling, what was learnt about the old steps no longer holds. Steps that restart
    # each year have a mean length a little off their usual one.
    if unit == measure and abs(float(size) / length - 1) < (0.06 if measure == "days" else 1e-5):
        return float(coordinate.attrs[OFFSET_MARK])
    return None


def warn_of_lost_bounds(coordinate: xr.DataArray) -> None:
    """Warn if stamps that could be starts or ends came with bounds that are not at hand."""
    if bounds_name(coordinate) is not None:
        warn_caller(
            f"{coordinate.name!r} points to bounds {bounds_name(coordinate)!r}, which a DataArray "
            "cannot carry, and its stamps could mark the start or the end of each step. They are "
            "read as starts; if they are ends, as in CESM output, every date is one step late. "
            "Call ds.cpd.preprocess('NAME') on a Dataset that holds the bounds."
        )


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
    return replace(even_steps(starts, "days", dates.calendar, length), offset=stamps[0] - starts[0])


def restarting_steps(dates: Dates, bounds: list[Dates], coordinate: xr.DataArray) -> Steps | None:
    """Steps that begin anew each year or month, as composites, pentads and dekads do; or None."""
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
    return replace(steps, offset=None if bounds and np.ptp(offsets) > 0.01 else offsets[0])


def _find_cycle(day_numbers: Array, calendar: str, are_starts: bool) -> Steps | None:
    """Steps that begin the same numbers of days, their marks, into every month or year."""
    days, year = np.floor(day_numbers + 0.01), days_in_year(calendar)
    gaps = np.diff(days)
    usual = round(usual_gap(gaps)) if len(gaps) > 3 and gaps.min() > 0 else 0
    if not 2 < usual < 100 or not np.any(gaps % usual):
        return None
    dates = Dates.at(days, calendar)
    januaries = dates.months // 12 * 12
    in_year = days - month_start(januaries, calendar)
    by_date = in_year - (month_length(januaries + 1, calendar) == 29) * (in_year >= 60)
    for months, passed in (
        (1, dates.days),
        (1, np.where(dates.on_last_day & (not are_starts), _MONTH_END, dates.days)),
        (12, in_year),
        (12, by_date),
    ):
        marks = _marks(passed, usual, int(year) if months == 12 else None)
        if len(marks) > 1 and np.isin(passed, marks).all():
            numbers = dates.months // months * len(marks) + np.searchsorted(marks, passed)
            marks = marks if are_starts else _first_days(marks, months)
            return cycle_steps("days", calendar, months, marks, numbers, passed is by_date)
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


def _first_days(marks: Array, months: int) -> Array:
    """Where steps begin whose stamps may plainly be their middles or their last days."""
    if months == 1 and marks[-1] == _MONTH_END:
        return np.append(0, marks[:-1] + 1)
    # Yearly composites may really begin some days into January; monthly ones never do.
    last_day = marks[1] - marks[0] - 1
    return marks - marks[0] if months == 1 or marks[0] in (last_day / 2, last_day) else marks
