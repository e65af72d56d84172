"""Whether a record is a running mean, whose steps are far fewer observations than they seem."""

from dataclasses import replace

import numpy as np

from xr_changepoint.core import Event, Panel
from xr_changepoint.core.least_squares import orthonormal, residuals
from xr_changepoint.model.priors import ECHO, ECHO_ERRORS, ECHO_SAMPLED


def as_smoothed(event: Event, width: int) -> Event:
    """In a running mean of this `width`, which shows a change half of it early if it is centred."""
    prior, (first, last) = event.start_prior, event.window
    # No further back than the prior goes: an earlier event or a given window is a wall.
    lead = min(width // 2, first - int(np.argmax(prior > 0)))
    if lead <= 0:
        return event
    centred = np.pad(prior[first:], (first - lead, lead))
    prior = prior + centred
    return replace(event, window=(first - lead, last), start_prior=prior / prior.sum())


def running_width(panel: Panel) -> int:
    """The steps in the running mean that the values are, or 1.

    Each shock leaves a running mean as it came, one width later, so second differences correlate
    by minus a half at that lag. They are clipped, or a short event would be its own echo.
    """
    some = panel.values[:: -(-len(panel.values) // ECHO_SAMPLED)]
    left = residuals(some, orthonormal(panel.regressors))
    # A running mean's jumps have at most twice its variance over its width.
    roughness = np.nansum(np.diff(left) ** 2) / (np.nansum(left**2) + 1e-300)
    lags = np.arange(3, int(min(panel.n_steps / 6, 3 / (roughness + 1e-9))) + 1)
    if not len(lags):
        return 1
    bends = np.diff(left, 2)
    present, bends = np.isfinite(bends), np.nan_to_num(bends)
    usual = np.quantile(np.abs(bends), 0.9, axis=1, keepdims=True) + 1e-300
    bends = np.clip(bends / usual, -1, 1)
    echoes = [np.vdot(bends[:, lag:], bends[:, :-lag]) for lag in lags]
    products = bends @ bends.T
    # Places that move together count as fewer (Satterthwaite).
    places = products.trace() ** 2 / (np.sum(products**2) + 1e-300)
    least = max(ECHO, ECHO_ERRORS / np.sqrt(places * present.sum(axis=1).max() + 1))
    return int(lags[np.argmin(echoes)]) if -min(echoes) > least * products.trace() else 1
