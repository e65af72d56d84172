"""Is there a change? Bayes factors on a few large patterns. No xarray."""

from xr_changepoint.model.evidence.weighing import clearest_start, weigh

__all__ = ["clearest_start", "weigh"]
