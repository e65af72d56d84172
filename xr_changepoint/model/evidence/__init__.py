"""Is there a change? Bayes factors on a few large patterns. No xarray."""

from xr_changepoint.model.evidence.weighing import weigh

__all__ = ["weigh"]
