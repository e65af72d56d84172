"""The averages of a field in which a change is sought."""

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.core.least_squares import principal, running_means
from xr_changepoint.core.sphere import Places, spread_out
from xr_changepoint.model.fields import bumps, land, noise_size, waves
from xr_changepoint.model.priors import (
    PATCHES,
    PATTERN_FINGERPRINT_ODDS,
    PATTERN_MOST_MODES,
    PATTERN_ODDS,
)


def averages(
    places: Places, residual: Array, window: int, origin: int | None
) -> tuple[Array, Array]:
    """(K, N) weights and their log prior odds, given the places' `residual` from the background.

    Each pattern is weighted by area over the noise's variance. It comes a second time as an optimal
    fingerprint, which discounts the noise's leading modes. Those are taken from differences in
    time, which an event hardly affects. See Hasselmann (1993), Journal of Climate 6, 1957-1971.
    """
    if len(places) == 1:
        return np.ones((1, 1)), np.zeros(1)
    size, unit = noise_size(places, residual, window)
    root = (np.sqrt(places.weight) / size)[:, None]
    kinds = {name: part * unit[:, None] * root for name, part in _shapes(places, origin).items()}
    relative = (size / unit)[:, None]
    kinds["uniform"] = kinds["uniform"] * relative ** np.arange(3)
    if "land and sea" in kinds:
        kinds["land and sea"] *= relative
    kinds["noise's own"] = principal(running_means(residual, window)[:, ::window] * root, 4)[0]
    kinds = {name: part[:, part.any(axis=0)] for name, part in kinds.items() if part.any()}
    patterns = np.hstack(list(kinds.values()))
    odds = np.concatenate(
        [np.full(part.shape[1], PATTERN_ODDS[name] / part.shape[1]) for name, part in kinds.items()]
    )
    count = min(len(places), residual.shape[1]) // 3
    modes, power = principal(np.diff(residual, axis=1) * root, min(count, PATTERN_MOST_MODES) + 1)
    if len(power) > 1:
        fingerprints = patterns - modes * (1 - power[-1] / power) @ (modes.T @ patterns)
        patterns = np.hstack([patterns, fingerprints])
        odds = np.append((1 - PATTERN_FINGERPRINT_ODDS) * odds, PATTERN_FINGERPRINT_ODDS * odds)
    weights = (patterns * root).T
    return weights / np.abs(weights).sum(axis=1, keepdims=True), np.log(odds / odds.sum())


def _shapes(places: Places, origin: int | None) -> dict[str, Array]:
    section, points = places.section, places.coordinates
    belts = section[spread_out(section, 12 * section.shape[1] ** 2)]
    sides = np.tanh(6 * (section - places.weight @ section))
    shapes = {
        "uniform": np.ones((len(places), 1)),
        "broad belts": np.hstack([bumps(section, belts[: len(belts) // 2], 0.3), sides]),
        "narrow belts": bumps(section, belts, 0.1),
    }
    if not places.is_zonal:
        share = land(places)
        shapes["land and sea"] = np.column_stack([share, 1 - share, 2 * share - 1])
        shapes["waves"] = waves(places)
        centres = points[spread_out(points, max(PATCHES.values()))]
        wide = list(PATCHES.items())[1:]
        shapes["patches"] = np.hstack([bumps(points, centres[:n], radius) for radius, n in wide])
    if origin is not None:
        column = points[places.above(origin)]
        centres = column[spread_out(column, 5)]
        shapes["origin"] = np.hstack([bumps(points, centres, radius) for radius in PATCHES])
    return shapes
