"""The result Dataset: building it, and reading it back."""

from xr_changepoint.result.build import build_result
from xr_changepoint.result.finish import check_names, finish_result
from xr_changepoint.result.views import background, posterior, residuals

__all__ = ["background", "build_result", "check_names", "finish_result", "posterior", "residuals"]
