"""Superposed epoch analysis: the mean of several events' effects, by steps since each."""

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.core import Estimate, Panel, Settings
from xr_changepoint.core.curves import Curves
from xr_changepoint.core.measures import Measures
from xr_changepoint.core.sphere import Places
from xr_changepoint.model.effect.description import describe
from xr_changepoint.model.noise.local_noise import support, whitened


def superposed(
    places: Places,
    curves: Curves,
    measures: Measures,
    left: Array,
    chance: float,
    recovers: bool,
    fraction: float,
) -> tuple[Panel, Estimate]:
    """From the mean curves and the (N, M) mean residuals `left`; `recovers` if any event does."""
    data = left + measures.mean
    panel = Panel(data, places, np.empty((curves.n_steps, 0)))
    return panel, describe(
        panel,
        curves,
        measures,
        measures,
        probability=chance,
        support=support(left, data),
        starts=np.zeros(len(curves.weights)),
        onsets=None,
        origin=None,
        background=np.zeros(data.shape),
        whitened=whitened(left),
        settings=Settings(fraction, response="pulse" if recovers else None),
        rng=np.random.default_rng(0),
    )
