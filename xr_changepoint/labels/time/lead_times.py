"""Time counted from the start of a forecast."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint.labels.time.calendars import Dates, holds_dates
from xr_changepoint.labels.time.udunits import duration_of

_ISSUE_NAMES = ("time", "init", "init_time", "reftime", "reference_time", "forecast_reference_time")


def lead_in_days(value: Any) -> float | None:
    """A timedelta, or text such as "36 hours", in days; None for anything else."""
    if isinstance(value, datetime.timedelta | np.timedelta64):
        try:
            return None if pd.isna(value) else float(pd.Timedelta(value) / pd.Timedelta(days=1))
        except ValueError:
            # NumPy's months and years have no length in days.
            return None
    is_text = isinstance(value, str) and re.match(r"\s*\d", value)
    return (duration_of(value).seconds / 86400 or None) if is_text else None


def issue_date(coordinate: xr.DataArray, stamps: Array) -> Dates | None:
    """The one date of lead time zero, if the coordinates beside these `stamps` give it."""
    others = coordinate.coords.variables
    for leads in others.values() if holds_dates(stamps) else ():
        if leads.ndim and leads.dtype.kind == "m":
            dates = Dates.of(stamps)
            zero = dates.day_numbers - leads.values / np.timedelta64(1, "D")
            if np.ptp(zero) < 1e-4:
                return Dates.at(zero[:1], dates.calendar)
    for name, other in others.items():
        named = {str(name).lower(), other.attrs.get("standard_name")} & set(_ISSUE_NAMES)
        if named and not other.ndim and holds_dates(date := other.values.reshape(1)):
            return Dates.of(date)
    return None
