"""The result Dataset: building it, and reading it back."""

from xr_changepoint.result.build import build_result
from xr_changepoint.result.finish import check_names, finish_result
from xr_changepoint.result.layout import check_result
from xr_changepoint.result.variables import FORMAT_VERSION
from xr_changepoint.result.views import background, posterior, residuals

__all__ = [
    "FORMAT_VERSION",
    "background",
    "build_result",
    "check_names",
    "check_result",
    "finish_result",
    "posterior",
    "residuals",
]
