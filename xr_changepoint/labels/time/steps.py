"""The steps of a record, and how they are counted from where each stamp's step begins."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint._warn import warn_caller
from xr_changepoint.errors import InputError
from xr_changepoint.labels.discover import bounds_name
from xr_changepoint.labels.time.calendars import days_in_year, month_length, month_start

# Outputs carry these on their time coordinate, in place of bounds that a DataArray cannot hold.
STEP_MARK = "cpd_step"
OFFSET_MARK = "cpd_stamp_offset"

_MAX_STEPS_PER_STAMP = 20

Measure = Literal["months", "days", "number"]


class UnevenStepsError(Exception):
    """The sorted stamp at ``args[0]`` and the next share a step, or lie a part of one apart."""


@dataclass(frozen=True, eq=False)
class Cycle:
    """Steps that begin anew each year or month: composites, pentads, dekads and uneven seasons.

    Each begins `marks` days into the "month" or "year"; with "dates", into a year without 29
    February. With "seasons" the marks are months. The record begins `first` steps after year 0 did.
    """

    kind: str
    marks: Array
    calendar: str
    first: int

    def starts(self, steps: Array) -> Array:
        """The day or month number at which each step of the record begins."""
        cycles, place = np.divmod(self.first + steps, len(self.marks))
        marks, months = self.marks[place], cycles * (1 if self.kind == "month" else 12)
        if self.kind == "seasons":
            return months + marks
        if self.kind == "month":
            marks = np.minimum(marks, month_length(months, self.calendar) - 1)
        if self.kind == "dates":
            marks = marks + (month_length(months + 1, self.calendar) == 29) * (marks >= 59)
        return month_start(months, self.calendar) + marks


@dataclass(frozen=True, eq=False)
class Steps:
    """The steps of a record, sorted, with absent ones filled in.

    Attributes
    ----------
    measure : {"months", "days", "number"}
        Calendar months, days, or the values of an axis that has no dates.
    calendar : str
        The CF calendar.
    length : float
        The length of a step, in `measure`; the mean, if they follow a `cycle`.
    positions : ndarray
        The step of each stamp.
    edges : ndarray
        Where each step begins, and where the last one ends, in `measure`.
    offset : float or None
        How far a stamp lies into its step; None if the stamps would not be read back as these.
    cycle : Cycle or None
    """

    measure: Measure
    calendar: str
    length: float
    positions: Array
    edges: Array
    offset: float | None
    cycle: Cycle | None


def even_steps(
    starts: Array, measure: Measure, calendar: str, length: float = 0, offset: float | None = 0
) -> Steps:
    """Steps of one `length`, by default the usual gap, some of which begin at `starts`."""
    gaps = np.diff(starts)
    length = length or usual_gap(gaps)
    counts = np.round(gaps / length)
    refuse_gaps((np.abs(gaps / length - counts) > 0.25) | (counts < 1))
    positions = np.append(0, np.cumsum(counts)).astype(np.int64)
    edges = np.interp(_every_edge(positions), positions, starts, right=starts[-1] + length)
    return Steps(measure, calendar, length, positions, edges, offset, None)


def cyclic_steps(kind: str, marks: Array, calendar: str, numbers: Array) -> Steps:
    """The steps of a `Cycle`, some of which have these `numbers`, counted from year 0."""
    cycle, positions = Cycle(kind, marks, calendar, int(numbers[0])), numbers - numbers[0]
    edges = cycle.starts(_every_edge(positions)).astype(float)
    if kind == "seasons":
        return Steps("months", calendar, 12 / len(marks), positions, edges, None, cycle)
    length = days_in_year(calendar) / len(marks) / (12 if kind == "month" else 1)
    return Steps("days", calendar, length, positions, edges, None, cycle)


def _every_edge(positions: Array) -> Array:
    if positions[-1] >= _MAX_STEPS_PER_STAMP * len(positions):
        raise InputError(
            f"Only {len(positions)} of the {positions[-1] + 1} steps between the first and last "
            "time stamp are present. Look for a wrong stamp, or resample to longer steps."
        )
    return np.arange(positions[-1] + 2)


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
