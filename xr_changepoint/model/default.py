"""The default model of one panel: pure functions of picklable arguments."""

import numpy as np

from xr_changepoint.core import Estimate, Event, Evidence, Panel, Settings
from xr_changepoint.model.effect import estimate
from xr_changepoint.model.evidence import weigh


def evidence(panel: Panel, events: list[Event], settings: Settings, seed: int) -> list[Evidence]:
    """Whether each event changed the panel. It is the evidence that `fit` gives."""
    return weigh(panel, events, settings, np.random.default_rng([seed, 0]))


def fit(
    panel: Panel, events: list[Event], settings: Settings, seed: int
) -> list[tuple[Evidence, Estimate]]:
    """The evidence for each event, and its effect."""
    weighed = evidence(panel, events, settings, seed)
    estimates = estimate(panel, events, weighed, settings, np.random.default_rng([seed, 1]))
    return list(zip(weighed, estimates, strict=True))
