"""Superposed epoch analysis: the mean of several events' effects, by steps since each."""

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.core import Estimate, Panel
from xr_changepoint.core.curves import Curves
from xr_changepoint.core.measures import Measures
from xr_changepoint.model.effect.significance import judge


def superposed(panel: Panel, curves: Curves, measures: Measures, probability: float) -> Estimate:
    """From the events' mean `curves`, and a `panel` of the mean of their departures."""
    significant, reached = judge(curves, panel.places.weight, probability)
    arrivals, p_change = measures.draws["arrival"].astype(int), probability * reached[:, None]
    onsets: Array = np.array([np.bincount(one, minlength=panel.n_steps) for one in arrivals.T])
    return Estimate(
        curves=curves,
        measures=measures,
        probability=probability,
        start=0.0,
        onset_probability=np.hstack([p_change * onsets / len(arrivals), 1 - p_change]),
        significant=significant,
        signal=measures.mean,
        background=np.zeros(panel.values.shape),
    )
