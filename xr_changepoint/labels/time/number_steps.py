"""Where steps begin that are stamped with plain numbers: years, lead times and counters."""

import re

import numpy as np
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint.labels.time.calendars import GREGORIAN, days_in_year, from_years
from xr_changepoint.labels.time.steps import Steps, even_steps, steps_of_months, through

#: Words in the name of an axis that counts something other than years.
_COUNTS = re.compile("step|index|count|iter|record|sample|frame|lead|month|week|day|hour")


def number_steps(values: Array, coordinate: xr.DataArray) -> Steps:
    """The steps, with dates if the numbers are years."""
    if not _holds_years(values, coordinate):
        return even_steps(values, "number", GREGORIAN)
    positions, length, centred = _count_in_years(values)
    months = round(length * 12)
    if months and abs(length * 12 - months) < min(0.15, 0.04 * months):
        first = np.floor(values[0] * 12 / min(months, 12) + 0.1) * min(months, 12)
        return steps_of_months(first + months * positions, months, GREGORIAN)
    starts = values - centred * length / 2
    for calendar in (GREGORIAN, "noleap", "360_day", "all_leap"):
        per_day = max(round(1 / (length * days_in_year(calendar))), 1)
        # A stamp may mark a day's start or its noon, and may have been rounded down.
        days = from_years(values if calendar == GREGORIAN else starts, calendar)
        ticks = np.floor(days * per_day + 0.25)
        apart = (ticks[-1] - ticks[0]) // positions[-1]
        if apart and np.array_equal(ticks - ticks[0], apart * positions):
            return even_steps(ticks / per_day, "days", calendar, apart / per_day)
    every = np.arange(positions[-1] + 2)
    days = from_years(through(positions, starts, length)(every), GREGORIAN)
    if (length := length * days_in_year(GREGORIAN)) > 1.5:
        edges = np.floor(days + 0.25)
    else:  # Days counted as 365.25 to the year, and parts of them.
        length = round(length * 1440) / 1440 or length
        edges = (np.floor(days[0] / length + 0.25) + every) * length
    return Steps("days", GREGORIAN, length, positions, through(every, edges, length))


def _count_in_years(years: Array) -> tuple[Array, float, bool]:
    """The steps of rounded decimal years, their length, and whether stamps are their middles."""
    gaps = np.diff(years)
    # Where each year is cut alike, the phase of the cuts survives rounding to half a step.
    per_year = round(1 / gaps[gaps < 1.6 * np.quantile(gaps, 0.4, method="lower")].mean())
    phase = np.angle(np.exp(2j * np.pi * per_year * years).mean()) / (2 * np.pi)
    cuts = np.round(years * per_year - phase)
    if np.abs(years * per_year - phase - cuts).max() <= 0.3 and np.diff(cuts).min() == 1:
        return even_steps(cuts, "number", GREGORIAN, 1).positions, 1 / per_year, abs(phase) > 0.25
    days = np.floor(from_years(years, GREGORIAN) + 0.25)
    daily = 0.7 < 365 * np.median(gaps) < 1.3 and np.ptp(gaps) > 1e-6 and np.diff(days).min() == 1
    positions = even_steps(days if daily else years, "number", GREGORIAN).positions
    return positions, np.ptp(years) / positions[-1], False


def _holds_years(values: Array, coordinate: xr.DataArray) -> bool:
    units, name = str(coordinate.attrs.get("units", "")).lower(), str(coordinate.name).lower()
    # Years on both sides of zero are counted from an event, unless they span centuries.
    relative = values[0] < 1 and values[-1] >= 0 and np.abs(values).max() < 200
    if relative or coordinate.dtype.kind == "m" or re.search("since|after", units):
        return False
    if re.match(r"(decimal[ _]|common_|calendar[ _])?(year|yr)", units):
        return "lead" not in name
    unnamed = units in ("", "1") and not _COUNTS.search(name)
    return name in ("year", "years", "yr") or (unnamed and values[0] >= 800 and values[-1] <= 2500)
