"""Bayesian spatially-varying changepoints for xarray. Importing this registers ``.cpd``."""

from xr_changepoint import accessor
from xr_changepoint.errors import ChangepointWarning, ConvergenceWarning, InputError
from xr_changepoint.events import events
from xr_changepoint.io import tutorial
from xr_changepoint.io.indices import read_index
from xr_changepoint.paper.model.distributions import InverseGamma, LogNormal, Normal, Uniform
from xr_changepoint.paper.model.priors import Priors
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
