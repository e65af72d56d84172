"""Placing plain numbers on steps: years, decimal years, lead times and counters."""

import re

import numpy as np
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint.labels.time import calendars
from xr_changepoint.labels.time.spacing import Steps, count_gaps, count_steps

#: Words in the name of an axis that counts something other than years.
_COUNTS = re.compile("step|index|count|iter|record|sample|frame|lead|month|week|day|hour")


def number_steps(stamps: Array, coordinate: xr.DataArray) -> tuple[Steps, str]:
    """The steps, with dates if the numbers are years, and their calendar."""
    values = stamps.astype(float)
    are_years = _holds_years(values, coordinate)
    parts = _parts_of_years(values) if are_years else None
    positions, length, centred = parts or (*count_gaps(_marks(values, are_years), stamps), False)
    every = np.arange(count_steps(positions) + 1.0)
    filled = np.interp(every[:-1], positions, values)
    complete = (filled if stamps.dtype.kind == "f" else np.round(filled)).astype(stamps.dtype)
    complete[positions] = stamps
    edges = np.append(filled, filled[-1] + length)
    if not are_years:
        return Steps("number", length, 0, positions, edges, complete), calendars.GREGORIAN
    if parts is None:
        length = np.ptp(values) / positions[-1]
    months = round(length * 12)
    if months and abs(length * 12 - months) < min(0.15, 0.04 * months):
        first = int(np.floor(values[0] * 12 / min(months, 12) + 0.1)) * min(months, 12)
        steps = Steps("months", months, 0, positions, first + months * every, complete)
        return steps, calendars.GREGORIAN
    edges, length, calendar = _edges_in_days(edges, positions, length, centred)
    return Steps("days", length, 0, positions, edges, complete), calendar


def _marks(values: Array, are_years: bool) -> Array:
    """What to count steps in: days, where rounding has made daily decimal years uneven."""
    if are_years and 0.7 < 365 * np.median(np.diff(values)) < 1.3:
        days = np.floor(calendars.from_years(values, calendars.GREGORIAN) + 0.25)
        if np.ptp(np.diff(values)) > 1e-6 and np.diff(days).min() == 1:
            return days
    return values


def _parts_of_years(years: Array) -> tuple[Array, float, bool] | None:
    """If each year is cut alike: the steps, their length, and whether stamps are their middles.

    Unlike the gaps between neighbours, this survives rounding to half a step.
    """
    gaps = np.diff(years)
    usual = np.quantile(gaps, 0.4, method="lower")
    per_year = round(1 / gaps[gaps < 1.6 * usual].mean())
    phase = np.angle(np.exp(2j * np.pi * per_year * years).mean()) / (2 * np.pi)
    steps = np.round(years * per_year - phase)
    if np.abs(years * per_year - phase - steps).max() > 0.3 or np.diff(steps).min() != 1:
        return None
    return (steps - steps[0]).astype(np.int64), 1 / per_year, bool(abs(phase) > 0.25)


def _edges_in_days(
    years: Array, positions: Array, length: float, centred: bool
) -> tuple[Array, float, str]:
    """The edges and length of steps in days, on the calendar that makes them even, if one does."""
    starts, every = years - centred * length / 2, np.arange(len(years))
    for calendar in (calendars.GREGORIAN, "noleap", "360_day", "all_leap"):
        per_day = max(round(1 / (length * calendars.days_in_year(calendar))), 1)
        stamps = years if calendar == calendars.GREGORIAN else starts
        # A stamp may mark a day's start or its noon, and may have been rounded down.
        ticks = np.floor(calendars.from_years(stamps[positions], calendar) * per_day + 0.25)
        apart = (ticks[-1] - ticks[0]) // positions[-1]
        if apart and np.array_equal(ticks - ticks[0], apart * positions):
            return (ticks[0] + apart * every) / per_day, apart / per_day, calendar
    days = calendars.from_years(starts, calendars.GREGORIAN)
    length *= calendars.days_in_year(calendars.GREGORIAN)
    if length > 1.5:
        return np.floor(days + 0.25), length, calendars.GREGORIAN
    # Days counted as 365.25 to the year, and parts of them.
    length = round(length * 1440) / 1440 or length
    return (np.floor(days[0] / length + 0.25) + every) * length, length, calendars.GREGORIAN


def _holds_years(values: Array, coordinate: xr.DataArray) -> bool:
    units = str(coordinate.attrs.get("units", "")).lower()
    name = str(coordinate.name).lower()
    # Years on both sides of zero are counted from an event, unless they span centuries.
    relative = values[0] < 1 and values[-1] >= 0 and np.abs(values).max() < 200
    if relative or coordinate.dtype.kind == "m" or re.search("since|after", units):
        return False
    if re.match(r"(decimal[ _]|common_|calendar[ _])?(year|yr)", units):
        return "lead" not in name
    if name in ("year", "years", "yr"):
        return True
    return (
        units in ("", "1") and not _COUNTS.search(name) and values[0] >= 800 and values[-1] <= 2500
    )
