"""The result Dataset: building it, and reading it back."""

from importlib import import_module
from typing import Any

from xr_changepoint.result.build import build_result
from xr_changepoint.result.finish import check_names, finish_result, physical_scale
from xr_changepoint.result.input_units import background
from xr_changepoint.result.layout import FORMAT_VERSION, check_result
from xr_changepoint.result.views import posterior, residuals

__all__ = [
    "FORMAT_VERSION",
    "background",
    "build_result",
    "check_names",
    "check_result",
    "finish_result",
    "physical_scale",
    "posterior",
    "residuals",
]


def __getattr__(name: str) -> Any:
    """These are public here too, and their modules read this package."""
    homes = {"Summary": "report", "summary": "report", "regional_mean": "analysis.regions"}
    if name not in homes:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"xr_changepoint.{homes[name]}"), name)
