"""Bayesian spatially-varying changepoints for xarray. Importing this registers ``.cpd``."""

from xr_changepoint import accessor
from xr_changepoint.errors import ChangepointWarning, ConvergenceWarning, InputError
from xr_changepoint.events import events
from xr_changepoint.io import tutorial
from xr_changepoint.io.indices import read_index
from xr_changepoint.paper.distributions import InverseGamma, LogNormal, Normal, Uniform
from xr_changepoint.paper.priors import Priors
from xr_changepoint.score import score
from xr_changepoint.simulate import simulate

__version__ = "0.1.0"

__all__ = [
    "ChangepointWarning",
    "ConvergenceWarning",
    "InputError",
    "InverseGamma",
    "LogNormal",
    "Normal",
    "Priors",
    "Uniform",
    "accessor",
    "events",
    "read_index",
    "score",
    "simulate",
    "tutorial",
]


def __getattr__(name: str) -> type:
    """`Summary`, whose module loads on first use."""
    if name != "Summary":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from xr_changepoint.report import Summary

    return Summary
