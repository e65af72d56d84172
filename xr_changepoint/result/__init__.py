"""The result Dataset: building it, and reading it back."""

from xr_changepoint.result.finish import check_names, finish_result

__all__ = ["check_names", "finish_result"]
