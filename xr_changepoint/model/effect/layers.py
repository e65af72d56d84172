"""The effect over heights, from overlapping layers as well as from the whole.

One process gives all heights the same course in time, which a plume that rises or sinks does not
have. So each level is also fitted with its neighbours alone, and those fits are blended by a
partition of unity. The two answers get equal shares of the draws, so the intervals span both.
"""

from dataclasses import replace

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.core import Event, Evidence
from xr_changepoint.core.curves import Curves
from xr_changepoint.model.effect.process import fit_process
from xr_changepoint.model.evidence.search import Search
from xr_changepoint.model.front.draws import Front
from xr_changepoint.model.noise.context import NoiseContext


def with_layers(
    whole: Curves,
    values: Array,
    shifts: list[Array],
    noise: NoiseContext,
    event: Event,
    evidence: Evidence,
    front: Front,
    rng: np.random.Generator,
) -> Curves:
    """`whole` is what `fit_process` made of the other arguments, and stands if levels are few."""
    places = noise.panel.places
    if places.height is None or not evidence.found:
        return whole
    level = np.unique(places.height, return_inverse=True)[1]
    shares = np.maximum(2 - np.abs(level - np.arange(level.max() + 1)[:, None]), 0)
    if shares.all(axis=1).any():
        return whole
    count, means = len(whole.weights) // 2, np.zeros((2, len(places), whole.weights.shape[2]))
    weights = np.zeros((2 * count, *means.shape[1:]), np.float32)
    means[0], weights[::2] = _mean_and_errors(whole, count)
    for share in shares / shares.sum(axis=0):
        rows = np.flatnonzero(share)
        part, origin = noise.among(rows), event.origin_place
        if origin is not None:
            origin = int(np.argmax(places.points[rows] @ places.points[origin]))
        search = Search.of(values[rows], part, origin)
        leading = search.leading(search.weigh(evidence.start)[2])
        layer = fit_process(
            values[rows],
            [shift[rows] for shift in shifts],
            part,
            replace(event, origin_place=origin),
            replace(evidence, leading=leading.weights, leading_odds=leading.log_odds),
            front,
            count,
            rng,
        )
        mean, errors = _mean_and_errors(layer, count)
        means[1, rows] += share[rows, None] * mean
        # Layers that overlap share their data, so blending them must not shrink their errors.
        weights[1::2, rows] += np.sqrt(share[rows, None]) * errors
    weights[::2] += means[0]
    weights[1::2] += means[1]
    return replace(whole, patterns=None, weights=weights)


def _mean_and_errors(curves: Curves, count: int) -> tuple[Array, Array]:
    """At each place, the (N, J) mean weights and (count, N, J) draws about zero."""
    assert curves.patterns is not None
    some = curves.weights[:count]
    errors = curves.patterns.astype(np.float32) @ (some - some.mean(axis=0))
    return curves.patterns @ curves.weights.mean(axis=0, dtype=float), errors
