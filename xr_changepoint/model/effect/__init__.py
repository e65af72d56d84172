"""How large was the change, and for how long? A Gaussian process in physical units. No xarray."""

from xr_changepoint.model.effect.estimation import estimate

__all__ = ["estimate"]
