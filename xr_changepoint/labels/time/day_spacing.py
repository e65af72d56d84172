"""Placing dates on steps that are counted in days or in parts of a day."""

import numpy as np
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint.labels.time import calendars
from xr_changepoint.labels.time.restarts import find_restarts
from xr_changepoint.labels.time.spacing import (
    Steps,
    count_gaps,
    count_steps,
    remembered_offset,
    usual_gap,
    warn_of_lost_bounds,
)


def restarting_steps(stamps: Array, limits: Array | None, coordinate: xr.DataArray) -> Steps | None:
    """Steps that begin anew each year or month; None if these are not such."""
    calendar, numbers = calendars.calendar_of(stamps), calendars.day_number(stamps)
    offset = remembered_offset(coordinate, usual_gap(np.diff(numbers)), "days")
    marks = numbers - (offset or 0) if limits is None else calendars.day_number(limits[:, 0])
    found = find_restarts(np.floor(marks + 0.01), calendar)
    if found is None and offset and limits is None:
        # Stamps on the last day of each step lie at no fixed distance from its start.
        offset, found = None, find_restarts(np.floor(numbers + 0.01), calendar)
    if found is None:
        return None
    stamped, positions = found
    restarts = stamped.from_first_day() if limits is None and offset is None else stamped
    every = np.arange(count_steps(positions) + 1)
    edges, days = restarts.starts(every), stamped.starts(every[:-1])
    delays = numbers - days[positions]
    # Outputs have no bounds, so stamps that could not be read back without them give way.
    kept = limits is None or np.ptp(delays) < 0.01
    complete = _dates_like(stamps, days + (delays[0] if kept else 0))
    if kept:
        complete[positions] = stamps
    length = calendars.days_in_year(calendar) / restarts.per_year
    offset = float(numbers[0] - edges[0]) if kept else 0.0
    return Steps("days", length, offset, positions, edges, complete, restarts)


def fixed_steps(stamps: Array, limits: Array | None, coordinate: xr.DataArray) -> Steps:
    """Steps of one length."""
    numbers = calendars.day_number(stamps)
    whole_days = np.median(np.diff(numbers)) > 0.9
    marks = numbers if limits is None else calendars.day_number(limits[:, 1])
    if whole_days and limits is None:
        # Stamps stored as float32 fall a little to either side of midnight.
        marks = np.floor(numbers + 0.01) if np.ptp((numbers + 0.01) % 1) < 0.02 else numbers // 1
    positions, length = count_gaps(marks, stamps)
    length = round(length * 1440) / 1440 or length
    offset = remembered_offset(coordinate, length, "days")
    if limits is not None:
        # An upper bound may be the step's last day or second, and not the next one's first.
        begins = calendars.day_number(limits[:, 0])
        starts = np.where(np.abs((marks - begins) / length - 0.75) <= 0.25, begins, marks - length)
    elif offset is not None:
        starts = np.round((numbers - offset) * 1440) / 1440
        starts = marks + np.round((starts[0] - marks[0]) * 1440) / 1440
    else:
        starts = marks
        if whole_days and not np.any(numbers % 1):
            warn_of_lost_bounds(coordinate)
    every = np.arange(count_steps(positions))
    edges = np.append(np.interp(every, positions, starts), starts[-1] + length)
    offset = float(numbers[0] - starts[0])
    complete = stamps[np.searchsorted(positions, every)]
    if len(absent := np.setdiff1d(every, positions)):
        complete[absent] = _dates_like(stamps, edges[absent] + offset)
    return Steps("days", length, offset, positions, edges, complete)


def _dates_like(stamps: Array, day_numbers: Array) -> Array:
    calendar = calendars.calendar_of(stamps)
    dates = calendars.from_day_number(day_numbers, calendar)
    return calendars.join(*calendars.split(dates), calendar, stamps.dtype)
