"""Between labelled arrays and plain ones: axes, calendars, cells and missing values."""

from xr_changepoint.labels.covariates import align_lagged
from xr_changepoint.labels.dataset import read_variable, time_bounds
from xr_changepoint.labels.field import Field, read_field
from xr_changepoint.labels.space import Space, read_space
from xr_changepoint.labels.time.axis import TimeAxis
from xr_changepoint.labels.time.read import read_time

__all__ = [
    "Field",
    "Space",
    "TimeAxis",
    "align_lagged",
    "read_field",
    "read_space",
    "read_time",
    "read_variable",
    "time_bounds",
]
