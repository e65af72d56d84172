"""A change in the variance of the white noise, as a lasting change in that noise's mean size."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from xr_changepoint.core import Event
from xr_changepoint.core.least_squares import residuals
from xr_changepoint.model.evidence.search import Search
from xr_changepoint.model.noise.context import NoiseContext
from xr_changepoint.model.noise.filling import filled
from xr_changepoint.model.noise.local_noise import whitened
from xr_changepoint.model.noise.markov import red_noises
from xr_changepoint.model.priors import VARIANCE_NEIGHBOURS


def variance_search(noise: NoiseContext, event: Event, rng: np.random.Generator) -> Search:
    """The size of what neither a place's past nor its neighbours explain.

    Unlike the field itself, that size has no trend and remembers no more than a season.
    """
    panel, year = noise.panel, noise.panel.steps_per_year
    white, points = whitened(residuals(panel.values, panel.terms())), panel.places.points
    if count := min(VARIANCE_NEIGHBOURS, len(points) - 1):
        near = KDTree(points).query(points, range(2, count + 2))[1]
        shared = np.nan_to_num(white)[near].mean(axis=1)
        slope = np.nansum(white * shared, axis=1) / np.maximum(np.sum(shared**2, axis=1), 1e-300)
        # Short of the whole, so that places which repeat each other keep their noise.
        white = whitened(white - 0.99 * slope[:, None] * shared)
    level = np.column_stack([panel.regressors, np.ones(panel.n_steps)])
    sizes = replace(
        panel, values=np.abs(white), regressors=level, drifts=False, noise_records=(), smoothed=1
    )
    brief = [one for one in red_noises(year, panel.n_steps) if one.memory <= max(year / 3, 4)]
    context = NoiseContext(sizes, noise.seen, noise.start, models=brief)
    return Search.of(filled(sizes, rng), context, event.origin_place, "step")
