"""Where steps of calendar months begin: months, seasons of any lengths, and years."""

from calendar import month_name
from dataclasses import replace
from itertools import accumulate

import numpy as np
import pandas as pd
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint._warn import warn_caller
from xr_changepoint.errors import InputError
from xr_changepoint.labels.discover import bounds_name
from xr_changepoint.labels.time import steps
from xr_changepoint.labels.time.calendars import Dates
from xr_changepoint.labels.time.date_text import is_number
from xr_changepoint.labels.time.steps import Steps, refuse_gaps, remembered_offset, steps_of_months
from xr_changepoint.labels.time.udunits import TimeUnits

#: An attribute of the time coordinate by which a user says in which month the years begin.
FIRST_MONTH = "cpd_first_month"

_MOST_SEASONS = 6


def month_steps(dates: Dates, bounds: list[Dates], coordinate: xr.DataArray) -> Steps:
    """Steps of one or more calendar months."""
    if bounds:
        starts, cycle = _bounded_starts(
            *(np.round(side.month_numbers).astype(int) for side in bounds)
        )
    elif (uneven := _uneven_starts(dates, coordinate)) is not None:
        starts, cycle = uneven, 12
    else:
        # Stamps 30.44 days apart fall on either side of the 1st, and belong to its month.
        nearest = np.round(dates.month_numbers).astype(np.int64)
        drift = dates.month_numbers - nearest
        if -0.15 < drift.min() < 0 < drift.max() < 0.15:
            dates = replace(dates, months=nearest)
        starts, cycle = _even_starts(dates, coordinate)
    found, offsets = steps_of_months(starts, cycle, dates.calendar), dates.months - starts
    # Outputs have no bounds. Only its first day says for certain where an uneven season begins, or
    # a step of joined files that were stamped in different ways.
    if found.length < cycle:
        doubtful = offsets.any() or dates.days.max() >= 1
    else:
        doubtful = np.ptp(offsets) and (bounds or cycle == 3)
    return replace(found, offset=None if doubtful else int(offsets[0]))


def _bounded_starts(begins: Array, ends: Array) -> tuple[Array, int]:
    """The first month of each step, and the months after which such steps recur."""
    firsts, season = np.unique(begins % 12, return_inverse=True)
    lengths = np.diff(firsts, append=firsts[0] + 12)
    if np.ptp(lengths) and np.array_equal(ends - begins, lengths[season]):
        return begins, 12
    return ends - _common_length(ends), _common_length(ends)


def season_starts(dates: Dates) -> Array:
    """The first month of each stamp's season: a 1st begins it, and a month's last day ends it."""
    return dates.months - np.select([dates.days < 1, dates.on_last_day], [0, 2], 1)


def _common_length(months: Array) -> int:
    refuse_gaps(np.diff(months) <= 0)
    return int(np.gcd.reduce(np.diff(months)))


def _even_starts(dates: Dates, coordinate: xr.DataArray) -> tuple[Array, int]:
    """The first month and the length of each stamp's step, where no bounds give them."""
    months, length = dates.months, _common_length(dates.months)
    gaps, seasons = np.diff(months), season_starts(dates)
    if length < 12 and gaps.min() >= 11 and np.diff(months // 12).min() > 0:
        return months - months % 12, 12
    if length == 1 and np.median(gaps) == 3 and np.diff(seasons).all() and not np.ptp(seasons % 3):
        return seasons, 3
    return months - _month_offset(dates, length, coordinate), length


def _month_offset(dates: Dates, length: int, coordinate: xr.DataArray) -> int:
    """How many months after the beginning of its step a stamp lies."""
    month = int(dates.months[0] % 12)
    at_start, at_end = dates.days.max() < 1, bool(dates.on_last_day.all())
    if length % 12 == 0 and (first := _declared_first_month(coordinate)):
        return (month + 1 - first) % 12 + (length - 12) * at_end
    if (remembered := remembered_offset(coordinate, length, "months")) is not None:
        return round(remembered)
    # 1 June, 30 June and 1 July also stand for the middle of a year, and 1 December for its end.
    # Noon on a 1st is the middle of some years.
    doubtful = at_start and (month in (5, 6, 11) or (month > 0 and dates.days.max() >= 0.5))
    if length == 12 and (doubtful or (at_end and month == 5)):
        if _are_calendar_years(month, at_end, dates.calendar, coordinate):
            return month
    elif not dates.days.any():
        steps.warn_of_lost_bounds(coordinate)
    if at_start or at_end:
        return (length - 1) * at_end
    return month if length % 12 == 0 else length // 2


def _declared_first_month(coordinate: xr.DataArray) -> int | None:
    """The month in which the attributes say that the years begin."""
    first, units = coordinate.attrs.get(FIRST_MONTH), TimeUnits.of(coordinate.attrs.get("units"))
    if first is not None:
        if not is_number(first) or first not in range(1, 13):
            raise InputError(f"{FIRST_MONTH} must be a month from 1 to 12; got {first!r}.")
        return int(first)
    return 1 if units.months == 12 and units.since and units.reference.month in (None, 1) else None


def _are_calendar_years(month: int, at_end: bool, calendar: str, coordinate: xr.DataArray) -> bool:
    """The likelier reading of annual stamps that have two, with a warning."""
    has_bounds = bounds_name(coordinate) is not None
    if has_bounds and (calendar, month) == ("360_day", 6):
        # The exact middle of a calendar year, where producers that write bounds put the stamp.
        return True
    freq = getattr(coordinate.indexes.get(coordinate.name), "freq", None)
    resampled = isinstance(freq, pd.offsets.YearBegin | pd.offsets.YearEnd)
    first = month + 1 + at_end
    shifted = f"years that begin in {month_name[first]}"
    by_bounds = ", or call ds.cpd.preprocess('NAME') to use the Dataset's bounds" * has_bounds
    warn_caller(
        f"Annual stamps on {30 if at_end else 1} {month_name[month + 1]} could stand for calendar "
        f"years or for {shifted}. They are read as {shifted if resampled else 'calendar years'}; "
        "if that is wrong, an event may be placed a year off. Say which with "
        f"data[{coordinate.name!r}].attrs[{FIRST_MONTH!r}] = 1 or {first} (on a pandas Series, in "
        f"its own .attrs){by_bounds}."
    )
    return not resampled


def _uneven_starts(dates: Dates, coordinate: xr.DataArray) -> Array | None:
    """The first months of seasons such as DJF, MAM, JJAS and ON; None for equal steps."""
    months = dates.months
    used, season, counts = np.unique(months % 12, return_inverse=True, return_counts=True)
    gaps = np.diff(used, append=used[0] + 12)
    # Annual stamps that drift across the end of a month fall in two months, but once a year.
    recur = len(months) > 0.6 * len(used) * (np.ptp(months) / 12) and counts.min() > 1
    if not (recur and np.ptp(gaps) and len(used) <= _MOST_SEASONS and np.diff(months).all()):
        return None
    # A selection of months, or of equal seasons, has mostly neighbours.
    length = int(np.gcd.reduce(gaps))
    neighbours = np.mean(gaps == length)
    selected = neighbours >= 0.5 if length in (1, 3) else neighbours > 0.5
    if selected and remembered_offset(coordinate, 12 / len(used), "months") is None:
        if length > 1 and remembered_offset(coordinate, length, "months") is None:
            warn_caller(
                f"{coordinate.name!r} is read as steps of {length} months, some of which are "
                "absent every year. If they are rather seasons of unequal length, give their time "
                "bounds, and call ds.cpd.preprocess('NAME') on the Dataset that holds them."
            )
        return None
    if dates.days.max() < 1:
        return months
    if dates.on_last_day.all():
        return months + 1 - np.roll(gaps, 1)[season]
    # Each middle mirrors one edge into the next. Of the edges that close, take the most even.
    middles = used + np.bincount(season, dates.month_numbers - months) / counts
    mirrors, firsts = np.round(2 * middles).astype(int), used[0] - np.arange(6, -1, -1)
    options = np.array(list(accumulate(mirrors, lambda edge, twice: twice - edge, initial=firsts)))
    closed = [e for e in options.T if e[-1] == e[0] + 12 and np.diff(e).min() > 0]
    best = min(closed, key=lambda e: np.diff(e).var())[:-1] if closed else None
    return months - (np.roll(gaps, 1) // 2 if best is None else used - best)[season]
