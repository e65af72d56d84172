"""Working out the regular steps behind a time coordinate."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint.errors import InputError
from xr_changepoint.labels.discover import AXIS_MARK, find_time
from xr_changepoint.labels.time import steps as stepping
from xr_changepoint.labels.time.axis import TimeAxis
from xr_changepoint.labels.time.calendars import Dates, days_in_year, holds_dates, month_start
from xr_changepoint.labels.time.decoding import decode_stamps, parts_along, read_stamps
from xr_changepoint.labels.time.month_steps import FIRST_MONTH, month_steps
from xr_changepoint.labels.time.number_steps import number_steps
from xr_changepoint.labels.time.steps import OFFSET_MARK, STEP_MARK, Steps, fixed_steps

_STALE_ATTRS = (
    *("bounds", "climatology", "actual_range", "_FillValue", "missing_value", FIRST_MONTH),
    *("valid_range", "valid_min", "valid_max"),
)
_ISSUE_NAMES = ("time", "init", "init_time", "reftime", "reference_time", "forecast_reference_time")


def read_time(
    data: xr.DataArray, time: str | None = None, bounds: xr.DataArray | None = None
) -> TimeAxis:
    """Find an array's time axis and make it complete and regular.

    Examples
    --------
    >>> dates = xr.date_range("1991-01", periods=12, freq="MS")
    >>> axis = read_time(xr.DataArray(np.zeros(12), {"time": dates}).drop_isel(time=3))
    >>> axis.n_steps, axis.unit, axis.label(axis.step_of("pinatubo"))
    (12, 'month', '1991-06')
    """
    coordinate = data[find_time(data, time)]
    if coordinate.size < 2:
        raise InputError(
            f"The time axis {coordinate.name!r} has {coordinate.size} step(s). Pass a whole "
            "record; if you selected dates, check that the record covers them."
        )
    first = coordinate.values[0] if isinstance(coordinate.dtype, pd.PeriodDtype) else None
    if isinstance(first, pd.Period) and first.freqstr.startswith("Y"):
        coordinate = coordinate.assign_attrs({FIRST_MONTH: first.start_time.month})
    given = read_stamps(coordinate)
    order = np.argsort(given, kind="stable")
    stamps = given[order]
    attrs = {key: value for key, value in coordinate.attrs.items() if key not in _STALE_ATTRS}
    try:
        stepping.refuse_gaps(stamps[1:] == stamps[:-1])
        if holds_dates(stamps):
            dates = Dates.of(stamps)
            sides = [] if bounds is None else _read_bounds(bounds, data, coordinate, order)
            steps = _dated_steps(dates, sides, coordinate)
            complete = _complete_dates(stamps, dates, steps)
            attrs = {key: value for key, value in attrs.items() if key not in ("units", "calendar")}
            attrs[STEP_MARK] = f"{steps.length:g} {steps.measure}"
            attrs[OFFSET_MARK] = steps.offset or 0
        else:
            steps = number_steps(stamps.astype(float), coordinate)
            complete = _complete_numbers(stamps, steps)
    except stepping.UnevenStepsError as error:
        raise _irregular(stamps, error.args[0], coordinate) from None
    return TimeAxis(
        **vars(replace(steps, positions=steps.positions[np.argsort(order)])),
        stamps=complete,
        attrs=attrs | {AXIS_MARK: "time"},
        source=coordinate.variable.copy(deep=False),
        issued=_issue_date(coordinate, given),
    )


def _issue_date(coordinate: xr.DataArray, stamps: Array) -> Dates | None:
    """The one date of lead time zero, if the coordinates beside these `stamps` give it."""
    others = coordinate.coords.variables
    for leads in others.values():
        if leads.ndim and leads.dtype.kind == "m" and holds_dates(stamps):
            dates = Dates.of(stamps)
            if np.ptp(zero := dates.day_numbers - decode_stamps(leads.values, {})) < 1e-4:
                return Dates.at(zero[:1], dates.calendar)
    for name, other in others.items():
        named = {str(name).lower(), other.attrs.get("standard_name")} & set(_ISSUE_NAMES)
        if named and not other.ndim and holds_dates(date := other.values.reshape(1)):
            return Dates.of(date)
    return None


def _read_bounds(
    bounds: Any, data: xr.DataArray, coordinate: xr.DataArray, order: Array
) -> list[Dates]:
    """The beginnings and the ends of the stamps' steps, in `order`."""
    dim = coordinate.dims[0]
    if not isinstance(bounds, xr.DataArray):
        raise InputError(f"bounds must be a DataArray, such as ds['time_bnds']; got {bounds!r}.")
    # Joining Datasets along members repeats the bounds for each.
    bounds = bounds.isel({other: 0 for other in data.dims if other != dim}, missing_dims="ignore")
    fits = bounds.sizes.get(dim) == coordinate.size == bounds.size / 2
    if fits and not bounds.isnull().any():
        attrs = coordinate.encoding | coordinate.attrs | bounds.attrs
        if holds_dates(ends := decode_stamps(bounds.transpose(dim, ...).values.ravel(), attrs)):
            return [Dates.of(side) for side in np.sort(ends.reshape(-1, 2)[order]).T]
    raise InputError(
        f"The time bounds, of sizes {dict(bounds.sizes)}, need two dates for each of the "
        f"{coordinate.size} steps of {dim!r}, none missing. Decode them and select the same steps "
        f"from both, or drop them with ds.drop_vars({bounds.name!r})."
    )


def _dated_steps(dates: Dates, bounds: list[Dates], coordinate: xr.DataArray) -> Steps:
    gaps = np.diff(dates.day_numbers)
    typical = np.median(gaps)
    widths = bounds[1].day_numbers - bounds[0].day_numbers if bounds else np.inf
    if np.median(widths) < min(0.45 * typical, 27):
        # Bounds of a snapshot say nothing of where its step begins, so the stamp must.
        bounds, coordinate = [], coordinate.drop_encoding().assign_attrs(bounds=None)
    mean_months = typical / (days_in_year(dates.calendar) / 12)
    # Stamps that were rounded to days are only even to within one, as some months are too.
    off_months, spread = abs(mean_months - round(mean_months)), np.ptp(gaps)
    even = (spread < 0.01 and off_months > 0.01) or (spread < 1.01 and off_months > 0.05)
    # Composites of 32 days are evenly spaced within each year, which calendar months are not.
    alike = np.mean(np.abs(gaps - typical) < 0.01) > 0.8 and typical % 30 > 0.01 and typical < 50
    may_restart = typical < 27 or alike
    if may_restart and (restarting := stepping.restarting_steps(dates, bounds, coordinate)):
        return restarting
    in_days = typical < 27 or (even and len(gaps) > 3 and typical < 360)
    return (fixed_steps if in_days else month_steps)(dates, bounds, coordinate)


def _complete_dates(stamps: Array, dates: Dates, steps: Steps) -> Array:
    """A date for every step. An absent one lies in its step, or its month, as the others do."""
    if steps.offset is not None and len(stamps) == len(steps.edges) - 1:
        return stamps
    first, last = steps.edges[:-1], steps.edges[1:]
    if steps.measure == "months":
        first, last = (month_start(first + (steps.offset or 0) + n, steps.calendar) for n in (0, 1))
    after, before = (dates.day_numbers - edge[steps.positions] for edge in (first, last))
    if steps.offset is None:
        days = first
    elif np.all((before < 0) & (before >= -1)):
        days = last + before[0]
    elif steps.measure == "months":
        days = first + np.clip(np.median(after) // 1, 0, last - first - 1)
    else:
        days = first + steps.offset
    complete = Dates.at(days, steps.calendar).stamps(stamps.dtype)
    if steps.offset is not None:
        complete[steps.positions] = stamps
    return complete


def _complete_numbers(stamps: Array, steps: Steps) -> Array:
    filled = np.interp(np.arange(len(steps.edges) - 1), steps.positions, stamps)
    complete = (filled if stamps.dtype.kind == "f" else np.round(filled)).astype(stamps.dtype)
    complete[steps.positions] = stamps
    return complete


def _irregular(stamps: Array, at: int, coordinate: xr.DataArray) -> InputError:
    """The refusal of the sorted stamp `at` and the next, with the code that mends them."""
    name, dim, decoded = coordinate.name, coordinate.dims[0], holds_dates(coordinate.values)
    pair = stamps[at : at + 2].astype("datetime64[s]" if stamps.dtype.kind == "M" else object)
    first, second = (str(stamp).replace("T", " ").removesuffix(" 00:00:00") for stamp in pair)
    if stamps[at] == stamps[at + 1]:
        parts = [] if decoded else parts_along(coordinate).values()
        labels = ", ".join(f"data[{key!r}].values" for key in parts or [name])
        remedy = f".isel({dim}=~pd.MultiIndex.from_arrays([{labels}]).duplicated())"
        return InputError(
            f"The time axis has duplicate steps: {first} is one. Files may overlap; keep one of "
            f"each with {f'.drop_duplicates({dim!r})' if name == dim and not parts else remedy}."
        )
    remedy = f"Assign dates made with xr.date_range, or make them even with .interp({name}=...)."
    if holds_dates(stamps):
        usual = np.median(np.diff(Dates.of(stamps).day_numbers))
        longest = {"min": 1 / 1000, "h": 1 / 20, "D": 1.5, "MS": 45, "QS-DEC": 135, "YS": np.inf}
        freq = next(freq for freq, days in longest.items() if usual < days)
        remedy = (
            f"{'Put' if decoded else 'Assign the stamps as real dates, then put'} the data on "
            f"regular steps with .sortby({name!r}).resample({name}={freq!r}).mean()."
        )
    return InputError(f"The time axis has duplicate or uneven steps: {first}, {second}. {remedy}")
