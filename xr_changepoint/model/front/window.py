"""The steps around one event on which its front is fitted."""

from dataclasses import dataclass, replace

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.core import Event, Evidence, Panel
from xr_changepoint.core.least_squares import background_fit, orthonormal, residuals
from xr_changepoint.model.courses import spanning_courses
from xr_changepoint.model.fields import noise_size
from xr_changepoint.model.front.chain import Target
from xr_changepoint.model.front.curve import CurvePrior
from xr_changepoint.model.front.fields import FieldPrior, lag_prior, size_prior
from xr_changepoint.model.front.likelihood import LANES
from xr_changepoint.model.front.neighbours import Neighbours
from xr_changepoint.model.front.noise import (
    LocalNoise,
    innovations,
    learn_noise,
    slow_part,
    weights_of,
)
from xr_changepoint.model.noise.season import slow_scale
from xr_changepoint.model.priors import (
    CENTRED,
    FRONT_FEWEST_QUIET,
    FRONT_LEAD,
    FRONT_QUIET_STEPS,
    FRONT_STEPS,
)


@dataclass(frozen=True, eq=False)
class Window:
    """Quiet steps, and then the `length` steps from the record's step `first` on."""

    #: (N, steps) in `unit`s (N,), with NaN in gaps; and records of noise alone like them.
    values: Array
    records: list[Array]
    unit: Array
    first: int
    length: int
    #: Whether there are data after them.
    cut_short: bool
    #: Columns for the whole background, and for its level, trend and bend.
    background: Array
    slow: Array
    #: The noise's size over the years, at each step.
    loudness: Array
    steps_per_year: float
    neighbours: Neighbours
    lags: FieldPrior
    sizes: FieldPrior
    curves: CurvePrior
    #: (length,) the prior of the start, and the earliest and the likeliest start to begin with.
    start_prior: Array
    starts: tuple[int, int]

    @classmethod
    def of(cls, panel: Panel, seen: Array, event: Event, evidence: Evidence) -> "Window":
        """On steps that are `seen`, of a panel in the input's units."""
        year, places, steps = panel.steps_per_year, panel.places, np.flatnonzero(seen)
        longest = int(np.clip(2 * year, *FRONT_STEPS))
        # The evidence has ruled on whether the change began before its date.
        prior = event.start_prior * (evidence.start.cumsum() > 0)
        best, dated = evidence.likeliest_start, prior.max() >= prior.sum() / 2
        # A slow front moves the averages late, or too little to show when.
        doubtful = int(np.searchsorted(evidence.start.cumsum(), 0.1))
        early = max(min(best - FRONT_LEAD // 3, doubtful), best - longest // 2)
        if dated and not (evidence.found and best - prior.argmax() > longest // 2):
            early = min(int(prior.argmax()), best if evidence.found else len(prior))
            best = best if evidence.found else early
        if evidence.earlier_start is not None:
            prior = prior + evidence.start
        first = max(min(best - FRONT_LEAD, early - FRONT_LEAD // 2), int(np.argmax(prior > 0)))
        length = int(np.clip(steps[-1] + 1, max(best, first) + 1, first + longest)) - first
        part = slice(min(max(steps[0], first - FRONT_QUIET_STEPS), first), first + length)
        values, quiet = np.where(seen, panel.values, np.nan)[:, part], first - part.start
        slow = np.linalg.qr(np.vander(np.linspace(-1, 1, max(quiet + length, 3)), 3, True))[0]
        slow = slow[: quiet + length]
        # A control has given even the level, if there are no regressors.
        free = slow[:, : bool(panel.regressors.size) + panel.drifts]
        background = orthonormal(np.hstack([panel.regressors[part], free]))
        records = [record[:, : 2 * FRONT_QUIET_STEPS] for record in panel.noise_records]
        early, best = (int(np.clip(step - first, 0, length - 1)) for step in (early, best))
        noise = np.hstack([_quiet_residual(values, background, quiet + early, year), *records])
        share = np.maximum(np.isfinite(noise).mean(axis=1, keepdims=True), 1 / noise.shape[1])
        size, level = noise_size(places, np.nan_to_num(noise) / np.sqrt(share), 1)
        relative = size / level / np.median(size / level)
        unit, neighbours = size / np.sqrt(relative), Neighbours.of(places.coordinates)
        return cls(
            values / unit[:, None],
            [record / unit[:, None] for record in records],
            unit,
            first,
            length,
            bool(first + length <= steps[-1]),
            background,
            slow,
            slow_scale(panel, seen, first)[part],
            year,
            neighbours,
            lag_prior(places, event.origin_place, neighbours),
            size_prior(places, event.origin_place, relative, neighbours),
            CurvePrior.of(length, length - early, year, event.response),
            prior[first : first + length],
            (early, best),
        )

    def at_another_date(self, effect: Array, share: float) -> "Window":
        """Of what an (N, T) `effect` leaves at any size, turned round in time.

        The turn is a `share` of those that bring quiet steps alone to the end, if there are many.
        """
        steps = self.values.shape[1]
        turns = (self.length, steps - self.length) if steps >= 2.5 * self.length else (0, steps)
        whole = np.where(np.isnan(self.values), np.nan, self._whole(effect))
        left, shape = residuals(self.values, self.background), residuals(whole, self.background)
        score, precision = (
            np.nansum(part * shape, axis=1, keepdims=True) for part in (left, shape)
        )
        left -= shape * score / (precision + 1e-9)
        turned = np.roll(left / self.loudness, round(np.interp(share, [0, 1], turns)), axis=1)
        return replace(self, values=turned * self.loudness)

    def target(self, effect: Array | None) -> Target:
        """The posterior under the noise that an `effect` leaves, or that quiet time shows."""
        whole = 0.0 if effect is None else self._whole(effect)
        present = np.isfinite(self.values)
        start = self.values.shape[1] - self.length + self.starts[0]
        background = background_fit(self.values - whole, self.background)
        if effect is None:
            residual = _quiet_residual(self.values, self.background, start, self.steps_per_year)
        else:
            residual = self.values - whole - background
        coefficients, variance = learn_noise(
            residual, self.records, self.neighbours, self.steps_per_year
        )
        # The slow background is put back, to be integrated out.
        values = np.nan_to_num(self.values - background) + background @ self.slow @ self.slow.T
        shocks, left = (
            innovations(part, coefficients, self.neighbours)
            for part in (values, values - whole * present)
        )
        weight = weights_of(present, coefficients, variance)
        typical = np.median(variance, axis=1, keepdims=True)
        centred = _centred(shocks, weight * (np.arange(weight.shape[1]) < start))
        slow = slow_part(left, weight, typical, self.slow, centred)
        score = weight * shocks - ((slow @ shocks[..., None]).mT @ slow)[:, 0]
        links = self.neighbours.first, self.neighbours.child, self.neighbours.column
        in_time = self._padded(weight), self._padded(slow), self._padded(present)
        noise = LocalNoise(*links, coefficients.astype(np.float32), *in_time, self.length)
        starts = np.log(self.start_prior + 1e-300)
        priors = self.lags, self.sizes, self.curves, starts
        return Target(noise, self._padded(score), self.neighbours, *priors)

    def _whole(self, effect: Array) -> Array:
        return np.pad(effect, ((0, 0), (self.values.shape[1] - self.length, 0)))

    def _padded(self, values: Array) -> Array:
        out = np.zeros((*values.shape[:-1], self.length + LANES), np.float32)
        out[..., : self.length] = values[..., -self.length :]
        return out


def _centred(shocks: Array, weight: Array) -> bool:
    """Whether the weighted means scatter far less than noise would, as over anomalies' baseline.

    Zero is then no estimate of the level. To draw the level towards it would make any later mean
    look like a step.
    """
    squares = np.sum(weight * shocks, axis=1) ** 2 / (weight.sum(axis=1) + 1e-300)
    return bool(squares.mean() < CENTRED)


def _quiet_residual(values: Array, background: Array, start: int, year: float) -> Array:
    """Of the steps before `start`, and NaN after; or if they are few, of all beside any pulse."""
    steps = np.arange(values.shape[1])
    if np.isfinite(values[:, :start]).any(axis=0).sum() >= background.shape[1] + FRONT_FEWEST_QUIET:
        return residuals(np.where(steps < start, values, np.nan), background)
    effects = np.column_stack([spanning_courses(start, len(steps), year), steps >= start])
    spare = len(steps) >= 2 * (background.shape[1] + effects.shape[1])
    return residuals(values, orthonormal(np.hstack([background, effects])) if spare else background)
