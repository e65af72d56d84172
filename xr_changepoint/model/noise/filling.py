"""Missing values, drawn from each place's own record, the other places and the event's effect.

This is multiple imputation, whose model must hold whatever is later estimated: Meng (1994),
Statistical Science 9, 538-558. Steps that are missing everywhere need none, and are left at zero.
"""

from collections.abc import Iterator
from itertools import count

import numpy as np
from scipy.signal import lfilter

from xr_changepoint._types import Array
from xr_changepoint.core.curves import hats
from xr_changepoint.core.least_squares import masked_fit, orthonormal, principal
from xr_changepoint.core.panel import Panel
from xr_changepoint.core.sphere import Places, spread_out
from xr_changepoint.model.fields import noise_size, smooth_fields
from xr_changepoint.model.priors import (
    GAP_KNOTS,
    GAP_LENGTH,
    GAP_PATTERNS,
    GAP_PER_FOLD,
    GAP_SWEEPS,
    GAP_WARMUP,
    UNSEEN_EFFECT,
)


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
        last = max(span.stop - start, 1)
        ages = np.geomspace(1, last, 1 + int(GAP_PER_FOLD * np.log(last))).round().astype(int)
        courses = hats(start - 1 + np.unique(ages), panel.n_steps)
    terms, courses = orthonormal(terms[span] * used), orthonormal(courses[span] * used, 0.03)
    values = whole[:, span]
    fits = _Regressions(values, present, terms, courses, panel.places)
    noise = _Factors(values - fits.draw(values, np.zeros(fits.n_shocks)), present)
    for turn in count(-1 - round(GAP_WARMUP * gaps.mean())):
        # In opposite pairs, so that few draws give the mean.
        for shocks in np.outer([1, -1], rng.standard_normal(fits.n_shocks)):
            fit = fits.draw(values - noise.shared, shocks)
            guess = fit + noise.draw(values - fit, rng)
            if turn >= 0:
                drawn = whole.copy()
                drawn[:, span][gaps] = guess[gaps]
                yield drawn
        if turn < -1:
            fits = _Regressions(values - noise.shared, present, terms, courses, panel.places)


def filled(panel: Panel, rng: np.random.Generator) -> Array:
    """One of the `imputations`, which knows of no event."""
    return next(imputations(panel, panel.seen, None, rng))


class _Regressions:
    """Each place's regression on terms and courses. The courses' sizes are a Gaussian process."""

    def __init__(
        self, values: Array, present: Array, terms: Array, courses: Array, places: Places
    ) -> None:
        seen, free = np.maximum(present.sum(axis=1, keepdims=True), 1), terms.shape[1]
        self.level = np.sum(values * present, axis=1, keepdims=True) / seen * bool(free)
        values, columns = (values - self.level) * present, np.hstack([terms, courses])
        # What a place's data leave open is shrunk to the mean of all places, and not to zero.
        mean = values.sum(axis=0) / np.maximum(present.sum(axis=0), 1)
        rough = np.linalg.lstsq(columns, mean, 1e-3)[0]
        rough = rough + masked_fit(values - columns @ rough, columns, present, 1 / len(columns))
        left = (values - rough @ columns.T) * present
        # A place with too few data to tell its noise has the whole of its scatter for one.
        scatter = np.sum(values**2, axis=1, keepdims=True) / seen
        scatter = np.where(scatter > 0, scatter, scatter.mean() or 1)
        spare = np.maximum(seen - columns.shape[1], 0) + 1 / seen
        self.variance = (np.sum(left**2, axis=1, keepdims=True) + scatter / seen) / spare
        unit = noise_size(places, left, 1)[1][:, None]
        weight = places.weight * (present @ np.sum(courses**2, axis=1) + 1e-9) ** 2
        sizes, identity = rough[:, free:] / unit, np.eye(courses.shape[1])
        usual = (sizes.T * weight) @ sizes + identity * (weight @ (self.variance / unit**2))
        columns[:, free:] = courses @ np.linalg.cholesky(usual / weight.sum())
        self.columns, self.present, self.free = columns, present, free

        uniform, smooth, alone = UNSEEN_EFFECT
        points, tie = places.coordinates, 1 / (alone * unit**2)
        fields = smooth**0.5 * smooth_fields(
            points, points[spread_out(points, GAP_KNOTS)], GAP_LENGTH
        )
        fields = unit * np.column_stack([np.full(len(points), uniform**0.5), fields])
        prior = np.where(np.arange(columns.shape[1]) < free, 1 / (len(columns) * scatter), tie)
        self.root, self.tied = _posterior_root(present, columns, self.variance, prior), tie * fields
        # What each place says of the fields' weights, with its own coefficients integrated out.
        told = identity - tie[..., None] * (self.root[:, free:] @ self.root[:, free:].mT)
        precision = np.tensordot(fields[:, :, None] * self.tied[:, None], told, (0, 0))
        size = fields.shape[1] * len(identity)
        precision = precision.transpose(0, 2, 1, 3).reshape(size, size) + np.eye(size)
        self.shared_root = np.linalg.inv(np.linalg.cholesky(precision)).T
        self.n_shocks = size + rough.size

    def draw(self, values: Array, shocks: Array) -> Array:
        """(N, M) a fit of the `values`, drawn from its posterior with standard normal `shocks`."""
        of_fields, of_places = np.split(shocks, [len(self.shared_root)])
        root, free = self.root, self.free
        score = (values - self.level) * self.present @ self.columns / self.variance
        told = self.tied.T @ _times(root[:, free:], _times(root.mT, score))
        weights = self.shared_root @ (told.ravel() @ self.shared_root + of_fields)
        score[:, free:] += self.tied @ weights.reshape(told.shape)
        return self.level + _drawn(root, score, of_places.reshape(score.shape)) @ self.columns.T


def _drawn(root: Array, score: Array, shocks: Array) -> Array:
    """Each row's coefficients, from a root of their covariance and their score."""
    return _times(root, _times(root.mT, score) + shocks)


def _times(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]


def _posterior_root(present: Array, columns: Array, variance: Array, prior: Array) -> Array:
    """(N, R, R) roots of the covariance of each row's coefficients, given their prior precision."""
    size = columns.shape[1]
    pairs = (columns[:, :, None] * columns[:, None]).reshape(len(columns), -1)
    gram = (present @ pairs / variance).reshape(len(present), size, size)
    return np.linalg.inv(np.linalg.cholesky(gram + prior[..., None] * np.eye(size))).mT


class _Factors:
    """A Gibbs sampler of noise that is a few shared patterns plus red noise at each place."""

    def __init__(self, noise: Array, present: Array) -> None:
        self.present, self.count = present, present.sum(axis=1, keepdims=True) + 1
        size = np.sqrt(np.sum(noise**2 * present, axis=1, keepdims=True) / self.count)
        self.size = np.where(size > 0, size, np.median(size) or 1)
        rank = np.clip(min(len(noise) // 3, noise.shape[1] // 8), 1, GAP_PATTERNS)
        patterns, power = principal(noise * present / self.size, rank)
        self.loadings = patterns * np.sqrt(power / self.count.mean() / present.mean())
        self.scores = np.linalg.lstsq(self.loadings, noise * present / self.size)[0].T
        self.variance = np.full(self.size.shape, 0.3)
        self.steps = nearest_present(present)

    @property
    def shared(self) -> Array:
        return self.size * (self.loadings @ self.scores.T)

    def draw(self, noise: Array, rng: np.random.Generator) -> Array:
        """The noise in the gaps, given its values where they are present."""
        present, rank = self.present, self.loadings.shape[1]

        noise, scores = noise * present / self.size, self.scores
        memory = np.sum(scores[1:] * scores[:-1], axis=0) / (np.sum(scores**2, axis=0) + 1)
        precision = (1 + memory**2) / (1 - memory**2)
        weighted = self.loadings / np.sqrt(self.variance)
        root = _posterior_root(present.T, weighted, np.ones(1), precision)
        score = noise.T @ (self.loadings / self.variance)
        # Every other step is independent, given the steps between.
        for half in (slice(0, None, 2), slice(1, None, 2)) * GAP_SWEEPS:
            padded = np.pad(scores, ((1, 1), (0, 0)), "reflect")
            beside = (padded[2:] + padded[:-2]) * memory / (1 - memory**2)
            scores[half] = _drawn(
                root[half], (score + beside)[half], rng.standard_normal(score[half].shape)
            )
        root = _posterior_root(present, scores, self.variance, np.full(rank, rank))
        self.loadings = _drawn(
            root, noise @ scores / self.variance, rng.standard_normal(root.shape[:2])
        )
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
