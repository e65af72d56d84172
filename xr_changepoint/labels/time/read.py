"""Working out the regular steps behind a time coordinate."""

import numpy as np
import pandas as pd
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint.errors import InputError
from xr_changepoint.labels.discover import AXIS_MARK, find_time, is_counter
from xr_changepoint.labels.time import calendars
from xr_changepoint.labels.time.axis import TimeAxis
from xr_changepoint.labels.time.date_parts import parts_along, read_parts
from xr_changepoint.labels.time.day_spacing import fixed_steps, restarting_steps
from xr_changepoint.labels.time.decoding import calendar_in, decode_stamps
from xr_changepoint.labels.time.lead_times import issue_date
from xr_changepoint.labels.time.month_spacing import FIRST_MONTH, month_steps
from xr_changepoint.labels.time.number_spacing import number_steps
from xr_changepoint.labels.time.spacing import (
    OFFSET_MARK,
    STEP_MARK,
    IrregularStepsError,
    Steps,
    name_duplicates,
    step_text,
)
from xr_changepoint.labels.time.uneven_seasons import uneven_seasons

_STALE_ATTRS = (
    *("bounds", "climatology", "actual_range", "_FillValue", "missing_value", FIRST_MONTH),
    *("valid_range", "valid_min", "valid_max"),
)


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
    stamps = _read_stamps(data, coordinate)
    order = np.argsort(stamps, kind="stable")
    stamps = stamps[order]
    _refuse_equal_stamps(stamps, coordinate)
    attrs = {key: value for key, value in coordinate.attrs.items() if key not in _STALE_ATTRS}
    try:
        if calendars.holds_dates(stamps):
            limits = None if bounds is None else _read_bounds(bounds, data, coordinate)[order]
            steps, calendar = (
                _dated_steps(stamps, limits, coordinate),
                calendars.calendar_of(stamps),
            )
            attrs = {key: value for key, value in attrs.items() if key not in ("units", "calendar")}
            attrs |= {STEP_MARK: step_text(steps.length, steps.measure), OFFSET_MARK: steps.offset}
        else:
            steps, calendar = number_steps(stamps, coordinate)
    except IrregularStepsError as error:
        raise InputError(f"{error} {_way_to_regular_steps(stamps, coordinate)}") from None
    numeric = coordinate.dtype.kind in "iuf" and not is_counter(coordinate)
    decoded = numeric and (calendars.holds_dates(stamps) or steps.measure == "days")
    return TimeAxis(
        dim=str(coordinate.dims[0]),
        stamps=steps.stamps,
        positions=steps.positions[np.argsort(order)],
        edges=steps.edges,
        measure=steps.measure,
        length=steps.length,
        offset=steps.offset,
        calendar=calendar,
        attrs=attrs | {AXIS_MARK: "time"},
        source_attrs=dict(coordinate.attrs),
        restarts=steps.restarts,
        lead_dtype=coordinate.dtype if coordinate.dtype.kind == "m" else None,
        issued=issue_date(coordinate, stamps, order),
        source_numbers=coordinate.values.astype(float) if decoded else None,
    )


def _read_stamps(data: xr.DataArray, coordinate: xr.DataArray) -> Array:
    """Dates or numbers, in the input's order."""
    name, dim = str(coordinate.name), str(coordinate.dims[0])
    zoned = isinstance(coordinate.dtype, pd.DatetimeTZDtype)
    values = coordinate.to_index().tz_localize(None).values if zoned else coordinate.values
    stacked = name == dim and isinstance(data.indexes.get(dim), pd.MultiIndex)
    parts = parts_along(data, dim)
    is_part = name in parts.values() and not calendars.holds_dates(values)
    if parts and (stacked or is_part or is_counter(coordinate)):
        return read_parts(data, parts, calendar_in(coordinate.attrs, calendars.GREGORIAN))
    if stacked:
        raise InputError(
            f"{dim!r} is stacked from {list(data.indexes[dim].names)}, which do not make dates: "
            "that takes a year with a month or a dayofyear. Replace it with "
            f".reset_index({dim!r}, drop=True).assign_coords({dim}=dates)."
        )
    if pd.isna(values).any():
        raise InputError(
            f"The time coordinate has {pd.isna(values).sum()} missing stamps. Give them dates, "
            f"or drop those steps with .isel({dim}=data[{name!r}].notnull().values)."
        )
    return decode_stamps(values, coordinate.attrs)


def _refuse_equal_stamps(stamps: Array, coordinate: xr.DataArray) -> None:
    repeats = stamps[1:] == stamps[:-1]
    if not repeats.any():
        return
    name, dim = str(coordinate.name), str(coordinate.dims[0])
    dated = calendars.holds_dates(coordinate.values)
    parts = [] if dated else list(parts_along(coordinate, dim).values())
    if isinstance(coordinate.indexes.get(dim), pd.MultiIndex) or (name == dim and not parts):
        remedy = f".drop_duplicates({dim!r})"
    else:
        labels = ", ".join(f"data[{key!r}].values" for key in parts or [name])
        remedy = f".isel({dim}=~pd.MultiIndex.from_arrays([{labels}]).duplicated())"
    raise InputError(
        f"{name_duplicates(stamps, repeats)} Files may overlap; keep one of each with {remedy}."
    )


def _way_to_regular_steps(stamps: Array, coordinate: xr.DataArray) -> str:
    name = coordinate.name
    if not calendars.holds_dates(stamps):
        return (
            "If the numbers stand for dates, assign those, as made by xr.date_range. Otherwise "
            f"interpolate to even steps with .interp({name}=...)."
        )
    usual = np.median(np.diff(calendars.day_number(stamps)))
    longest = {"min": 1 / 1000, "h": 1 / 20, "D": 1.5, "MS": 45, "QS-DEC": 135, "YS": np.inf}
    freq = next(freq for freq, days in longest.items() if usual < days)
    decoded = calendars.holds_dates(coordinate.values)
    return (
        f"{'Put' if decoded else 'Assign the stamps as real dates, then put'} the data on regular "
        f"steps with .sortby({name!r}).resample({name}={freq!r}).mean()."
    )


def _read_bounds(bounds: xr.DataArray, data: xr.DataArray, coordinate: xr.DataArray) -> Array:
    dim = coordinate.dims[0]
    if not isinstance(bounds, xr.DataArray):
        raise InputError(f"bounds must be a DataArray, such as ds['time_bnds']; got {bounds!r}.")
    # Joining Datasets along members repeats the bounds for each.
    bounds = bounds.isel({other: 0 for other in data.dims if other != dim}, missing_dims="ignore")
    if (
        bounds.ndim != 2
        or bounds.sizes.get(dim) != coordinate.size
        or bounds.size != 2 * len(coordinate)
    ):
        raise InputError(
            f"The time bounds have sizes {dict(bounds.sizes)}; they need two values for each of "
            f"the {coordinate.size} steps of {dim!r}. Select the same steps from both."
        )
    keys = ("units", "calendar")
    encoding = {key: coordinate.encoding[key] for key in keys if key in coordinate.encoding}
    values = bounds.transpose(dim, ...).values.ravel()
    if pd.isna(values).any():
        raise InputError(
            f"The time bounds have missing values. Drop them with ds.drop_vars({bounds.name!r})."
        )
    limits = decode_stamps(values, encoding | coordinate.attrs | bounds.attrs)
    if not calendars.holds_dates(limits):
        raise InputError("The time bounds are plain numbers. Decode them, or drop them.")
    return np.sort(limits.reshape(-1, 2), axis=1)


def _dated_steps(stamps: Array, limits: Array | None, coordinate: xr.DataArray) -> Steps:
    gaps = np.diff(calendars.day_number(stamps))
    typical = np.median(gaps)
    if limits is not None:
        widths = calendars.day_number(limits[:, 1]) - calendars.day_number(limits[:, 0])
        if np.median(widths) < min(0.45 * typical, 27):
            # Bounds of a snapshot say nothing of where its step begins, so the stamp must.
            limits, coordinate = None, coordinate.copy(deep=False).drop_encoding()
            coordinate.attrs = {k: v for k, v in coordinate.attrs.items() if k != "bounds"}
    mean_months = typical / (calendars.days_in_year(calendars.calendar_of(stamps)) / 12)
    # Stamps that were rounded to days are only even to within one, as some months are too.
    off_months, spread = abs(mean_months - round(mean_months)), np.ptp(gaps)
    even = (spread < 0.01 and off_months > 0.01) or (spread < 1.01 and off_months > 0.05)
    # Composites of 32 days are evenly spaced within each year, which calendar months are not.
    alike = np.mean(np.abs(gaps - typical) < 0.01) > 0.8 and typical % 30 > 0.01 and typical < 50
    if (typical < 27 or alike) and (restarting := restarting_steps(stamps, limits, coordinate)):
        return restarting
    if typical < 27 or (even and len(gaps) > 3 and typical < 360):
        return fixed_steps(stamps, limits, coordinate)
    return uneven_seasons(stamps, limits, coordinate) or month_steps(stamps, limits, coordinate)
