"""The curve that all places share: one of the courses, plus a smooth departure from it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.core.event import Response
from xr_changepoint.core.sphere import matern
from xr_changepoint.model.courses import courses
from xr_changepoint.model.priors import CURVE_DEPARTURES, CURVE_HEIGHT


@dataclass(frozen=True, eq=False)
class CurvePrior:
    """Given the sizes and arrivals the curve is linear, so it is drawn exactly."""

    #: (T, C) courses with a peak of 1, and their log prior.
    courses: Array
    log_prior: Array
    #: (T, r) columns whose unit normal weights make a departure.
    root: Array
    #: (k, 2) the sizes that it may have, and their odds.
    departures: Array

    @classmethod
    def of(cls, steps: int, seen: int, steps_per_year: float, response: Response) -> "CurvePrior":
        """On `steps` ages, of which the data show at most `seen`."""
        table, ages = courses(steps_per_year, seen, 1.6, response), np.arange(steps)
        # A season is tied to the calendar and not to age, so the departure has to follow it.
        table = {course: odds for course, odds in table.items() if course.season is None}
        curves = np.hstack([course.at(ages, np.zeros(1, int), steps_per_year) for course in table])
        curves /= np.maximum(np.abs(curves[:seen]).max(axis=0), 1e-300)
        warped = np.log1p(ages / 3)
        values, vectors = np.linalg.eigh(matern((warped[:, None] - warped) / 0.6))
        kept = values > 1e-4 * values[-1]
        root = -np.expm1(-(ages[:, None] + 1) / 3) * vectors[:, kept] * np.sqrt(values[kept])
        # A curve that was given is hardly departed from.
        departures = np.array(list(CURVE_DEPARTURES.items()))[: 1 if callable(response) else None]
        return cls(curves, np.log(list(table.values())), root, departures)

    @property
    def plain(self) -> "CurvePrior":
        """With only the smallest departures."""
        return replace(self, departures=self.departures[:1])

    @cached_property
    def _delayed(self) -> Array:
        """(2, T, r + C) the root and the courses, as they are and a step later."""
        columns = np.hstack([self.root, self.courses])
        return np.stack([columns, np.pad(columns[:-1], ((1, 0), (0, 0)))])

    def draw(
        self, score: Array, precision: Array, delays: Array, rng: np.random.Generator
    ) -> tuple[int, Array]:
        """A delay of no step or one, which have the log prior `delays`, and a curve from then on.

        Their posterior follows from the log likelihood's (T,) `score` at zero and its `precision`.
        """
        columns, rank = self._delayed[: len(delays)], self.root.shape[1]
        scores, weighted = (score @ columns)[:, None], precision @ columns
        products = columns[..., :rank].mT @ weighted
        seen, turn = np.linalg.eigh(products[..., :rank])
        along, overlap = scores[..., :rank] @ turn, turn.mT @ products[..., rank:]
        sizes, odds = self.departures.T[..., None]
        gain = 1 + sizes**2 * np.maximum(seen, 0)[:, None]
        shrink = sizes**2 / gain
        # Of each course's height, with the departure integrated out: by delay, size and course.
        total = (columns * weighted).sum(axis=1)[:, None, rank:] - shrink @ overlap**2
        total = np.maximum(total, 0) + CURVE_HEIGHT**-2
        height = (scores[..., rank:] - (shrink * along) @ overlap + CURVE_HEIGHT**-2) / total
        logs = (shrink * along**2 - np.log(gain)).sum(axis=2, keepdims=True) + total * height**2
        logs = (logs - np.log(total)) / 2 + self.log_prior + np.log(odds) + delays[:, None, None]
        odds = np.exp(logs - logs.max()).cumsum()
        delay, size, course = pick = np.unravel_index(
            odds.searchsorted(odds[-1] * rng.random()), logs.shape
        )
        shocks, variances = rng.standard_normal(1 + rank), shrink[delay, size]
        drawn = height[pick] + shocks[0] / np.sqrt(total[pick])
        weights = variances * (along[delay, 0] - drawn * overlap[delay, :, course])
        weights += np.sqrt(variances) * shocks[1:]
        return int(delay), drawn * self.courses[:, course] + self.root @ (turn[delay] @ weights)
