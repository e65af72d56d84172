"""Whether a record was smoothed, so that its steps are far fewer observations than they seem."""

from dataclasses import replace

import numpy as np

from xr_changepoint.core import Event, Panel
from xr_changepoint.core.least_squares import orthonormal, residuals
from xr_changepoint.model.priors import ECHO, ECHO_ERRORS, ECHO_SAMPLED, SHORT_ECHO


def as_smoothed(events: list[Event], width: int) -> list[Event]:
    """In data smoothed over `width` steps, which may show them half or all of that early."""
    shown = []
    for event in events:
        prior, (first, last) = event.start_prior, event.window
        # No further back than the prior goes: an earlier event or a given window is a wall.
        room = max(first - int(np.argmax(prior > 0)), 0)
        leads = min(width // 2, room), min(width - 1, room)
        prior = prior + sum(np.pad(prior[first:], (first - lead, lead)) for lead in leads)
        early = replace(event, window=(first - leads[1], last), start_prior=prior / prior.sum())
        shown.append(early if leads[1] else event)
    return shown


def smoothing_width(panel: Panel) -> int:
    """The steps in the running mean that the values are, or are like; or 1.

    Each shock leaves a running mean as it came, one width later, so second differences correlate
    by minus a half at that lag. Other low-pass filters do the same. The differences are clipped, or
    a short event would be its own echo.
    """
    some = panel.values[:: -(-len(panel.values) // ECHO_SAMPLED)]
    left = residuals(some, orthonormal(panel.regressors))
    # A running mean's jumps have at most twice its variance over its width.
    roughness = np.nansum(np.diff(left) ** 2) / (np.nansum(left**2) + 1e-300)
    lags = np.arange(2, int(min(panel.n_steps / 6, 3 / (roughness + 1e-9))) + 1)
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
    width, chance = int(lags[np.argmin(echoes)]), (places * present.sum(axis=1).max() + 1) ** -0.5
    least = max(ECHO, SHORT_ECHO / width, ECHO_ERRORS * chance)
    return width if -min(echoes) > least * products.trace() else 1
