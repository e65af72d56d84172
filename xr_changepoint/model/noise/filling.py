"""Missing values, drawn from each place's own record, the other places and the event's effect.

This is multiple imputation, whose model must hold whatever is later estimated: Meng (1994),
Statistical Science 9, 538-558. Steps that are missing everywhere need none, and are left at zero.
"""

from collections.abc import Iterator

import numpy as np
from scipy.signal import lfilter

from xr_changepoint._types import Array
from xr_changepoint.core.courses import spanning_courses
from xr_changepoint.core.fields import noise_size, smooth_fields
from xr_changepoint.core.least_squares import masked_fit, orthonormal, principal
from xr_changepoint.core.panel import Panel
from xr_changepoint.core.sphere import Places, spread_out

#: Patterns of noise that the places share, and sweeps that learn them before any draw is kept.
_PATTERNS, _WARMUP = 10, 2
#: Where a place's own data do not tell, its effect is as large as elsewhere. These shares of that
#: variance are uniform, smooth, and the place's alone.
UNSEEN_EFFECT = (0.45, 0.45, 0.1)
#: The smooth part's length scale, as a share of the domain, and its knots.
_LENGTH, _KNOTS = 0.4, 24


def imputations(
    panel: Panel, seen: Array, start: int | None, rng: np.random.Generator
) -> Iterator[Array]:
    """(N, M) draws without end of the values at the `seen` steps, with any effect from `start`."""
    whole, span = np.nan_to_num(panel.values), slice(seen.argmax(), np.flatnonzero(seen)[-1] + 1)
    gaps, present = (panel.gaps & seen)[:, span], (np.isfinite(panel.values) & seen)[:, span]
    while not gaps.any():
        yield whole
    steps, used = np.arange(panel.n_steps), seen[span, None]
    terms = np.column_stack([panel.regressors, (steps - steps[seen].mean()) * panel.drifts])
    courses = terms[:, :0]
    if start is not None:
        pulses = spanning_courses(start, panel.n_steps, panel.steps_per_year)
        courses = np.column_stack([pulses, steps >= start, np.maximum(steps - start, 0)])
    terms, courses = orthonormal(terms[span] * used), orthonormal(courses[span] * used, 0.03)
    values = whole[:, span]
    fits = _fits(values, present, terms, courses, panel.places, rng)
    noise = _Factors(values - next(fits), present)
    for _ in range(_WARMUP):
        noise.draw(values - next(fits), rng)
    for fit in fits:
        drawn = whole.copy()
        drawn[:, span][gaps] = (fit + noise.draw(values - fit, rng))[gaps]
        yield drawn


def filled(panel: Panel, rng: np.random.Generator) -> Array:
    """One of the `imputations`, which knows of no event."""
    return next(imputations(panel, panel.seen, None, rng))


def _fits(
    values: Array,
    present: Array,
    terms: Array,
    courses: Array,
    places: Places,
    rng: np.random.Generator,
) -> Iterator[Array]:
    """Draws, in opposite pairs, of each place's regression on the `terms` and `courses`.

    The coefficients of the courses are a Gaussian process over the places.
    """
    count, free = np.maximum(present.sum(axis=1, keepdims=True), 1), terms.shape[1]
    level = np.sum(values * present, axis=1, keepdims=True) / count * bool(free)
    values, columns = (values - level) * present, np.hstack([terms, courses])
    rough = masked_fit(values, columns, present, 1 / len(columns))
    left = (values - rough @ columns.T) * present
    # A place with too few data to tell its noise has the whole of its scatter for one.
    scatter = np.sum(values**2, axis=1, keepdims=True) / count
    scatter = np.where(scatter > 0, scatter, scatter.mean() or 1)
    spare = np.maximum(count - columns.shape[1], 0)
    variance = (np.sum(left**2, axis=1, keepdims=True) + scatter / count) / (spare + 1 / count)
    unit = noise_size(places, left, 1)[1][:, None]
    weight = places.weight * (present @ np.sum(courses**2, axis=1) + 1e-9) ** 2
    sizes = rough[:, free:] / unit
    usual = (sizes.T * weight) @ sizes + np.eye(sizes.shape[1]) * (weight @ (variance / unit**2))
    columns[:, free:] = courses @ np.linalg.cholesky(usual / weight.sum())

    uniform, smooth, alone = UNSEEN_EFFECT
    points, pull = places.coordinates, 1 / (alone * unit**2)
    fields = smooth_fields(points, points[spread_out(points, _KNOTS)], _LENGTH)
    fields = unit * np.column_stack([np.full(len(points), uniform**0.5), smooth**0.5 * fields])
    prior = np.where(np.arange(columns.shape[1]) < free, 1 / (len(columns) * scatter), pull)
    root = _posterior_root(present, columns, variance, prior)
    covariance = root @ root.mT
    mean = _times(covariance, values @ columns / variance)
    # What each place says of the fields' weights, with its own coefficients integrated out.
    told = np.eye(sizes.shape[1]) - pull[..., None] * covariance[:, free:, free:]
    pairs = fields[:, :, None] * (pull * fields)[:, None]
    precision = np.tensordot(pairs, told, (0, 0)).transpose(0, 2, 1, 3)
    score = fields.T @ (pull * mean[:, free:])
    shared = np.linalg.inv(
        np.linalg.cholesky(precision.reshape(score.size, score.size) + np.eye(score.size))
    ).T
    while True:
        of_fields, of_places = rng.standard_normal(score.size), rng.standard_normal(mean.shape)
        for sign in (1, -1):
            weights = shared @ (score.ravel() @ shared + sign * of_fields)
            pooled = _times(covariance[..., free:], pull * fields @ weights.reshape(score.shape))
            yield level + (mean + pooled + sign * _times(root, of_places)) @ columns.T


def _times(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]


def _posterior_root(present: Array, columns: Array, variance: Array, prior: Array) -> Array:
    """(N, R, R) roots of the covariance of each row's coefficients, given their prior precision."""
    count = columns.shape[1]
    pairs = (columns[:, :, None] * columns[:, None]).reshape(len(columns), -1)
    gram = (present @ pairs / variance).reshape(len(present), count, count)
    return np.linalg.inv(np.linalg.cholesky(gram + prior[..., None] * np.eye(count))).mT


class _Factors:
    """A Gibbs sampler of noise that is a few shared patterns plus red noise at each place."""

    def __init__(self, noise: Array, present: Array) -> None:
        self.present, self.count = present, present.sum(axis=1, keepdims=True) + 1
        size = np.sqrt(np.sum(noise**2 * present, axis=1, keepdims=True) / self.count)
        self.size = np.where(size > 0, size, np.median(size) or 1)
        rank = np.clip(min(len(noise) // 3, noise.shape[1] // 8), 1, _PATTERNS)
        patterns, power = principal(noise * present / self.size, rank)
        self.loadings = patterns * np.sqrt(power / self.count.mean() / present.mean())
        self.variance = np.full(self.size.shape, 0.3)
        self.steps = nearest_present(present)

    def draw(self, noise: Array, rng: np.random.Generator) -> Array:
        """The noise in the gaps, given its values where they are present."""
        present, rank = self.present, self.loadings.shape[1]

        def regression(rows: Array, mask: Array, on: Array, variance: Array, prior: int) -> Array:
            root = _posterior_root(mask, on, variance, np.full(rank, prior))
            half = _times(root.mT, rows @ on / variance)
            return _times(root, half + rng.standard_normal(half.shape))

        noise, spread = noise * present / self.size, np.sqrt(self.variance)
        scores = regression((noise / spread).T, present.T, self.loadings / spread, np.ones(1), 1)
        self.loadings = regression(noise, present, scores, self.variance, rank)
        shared = self.loadings @ scores.T
        rest = (noise - shared) * present
        self.variance = (np.sum(rest**2, axis=1, keepdims=True) + 0.1) / self.count
        return self.size * (shared + np.sqrt(self.variance) * self._bridged(rest, rng))

    def _bridged(self, rest: Array, rng: np.random.Generator) -> Array:
        """Unit red noise between the values of `rest` on either side of each gap."""
        rest, pairs = rest / np.sqrt(self.variance), self.present[:, 1:] & self.present[:, :-1]
        memory = np.clip(np.sum(rest[:, 1:] * rest[:, :-1]) / (pairs.sum() + 10), 0, 0.99)
        shocks = rng.standard_normal(rest.shape)
        shocks[:, 1:] *= np.sqrt(1 - memory**2)
        path, steps = lfilter([1], [1, -memory], shocks), np.arange(rest.shape[1])
        a, b = (memory ** np.abs(side - steps) * (side >= 0) for side in self.steps)
        before, after = (np.take_along_axis(rest - path, side, axis=1) for side in self.steps)
        return path + (a * (1 - b**2) * before + b * (1 - a**2) * after) / (1 - (a * b) ** 2)


def nearest_present(present: Array) -> tuple[Array, Array]:
    """(N, M) the last step with data before each step, and the first after it; -1 if none."""

    def earlier(mask: Array) -> Array:
        latest = np.maximum.accumulate(np.where(mask, np.arange(mask.shape[1]), -1), axis=1)
        return np.pad(latest[:, :-1], ((0, 0), (1, 0)), constant_values=-1)

    later = earlier(present[:, ::-1])[:, ::-1]
    return earlier(present), np.where(later < 0, -1, present.shape[1] - 1 - later)
