"""The courses in time that an event may take, and their prior."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.core.event import Response
from xr_changepoint.core.least_squares import orthonormal
from xr_changepoint.model.priors import COURSE_ODDS, SPANNING_COURSES

#: A rise, in steps, that is over within the first of them.
ABRUPT = 0.01


@dataclass(frozen=True)
class Course:
    """``(1 - exp(-u / rise)) * exp(-u / decay)`` at `u` steps from the start, up to `length`.

    Without a decay it is a step, a rise to a plateau or a ramp, as `rise` grows.
    """

    rise: float
    decay: float = np.inf
    length: float = np.inf
    #: For a course that keeps to one season: its middle, in years from the record's start.
    season: float | None = None
    #: A function of age that stands in for the formula.
    given: Callable[[Array], Array] | None = None

    @property
    def lasts(self) -> bool:
        return bool(np.isinf(self.decay) and np.isinf(self.length))

    def at(self, steps: Array, starts: Array, steps_per_year: float, held: float = np.inf) -> Array:
        """(steps, starts) the mean over each step. A lasting one grows no more after `held`."""
        since = steps[:, None] - starts
        if self.given is not None:
            ages = np.arange(max(since.max(initial=0), 0) + 1.0)
            curve = np.append(0, np.broadcast_to(self.given(ages), ages.shape))
            return curve.take(since + 1, mode="clip")
        if self.lasts:
            since = since - np.maximum(steps - held, 0).astype(int)[:, None]
        # The curve is the same from every start, so it is worked out once.
        edges = np.minimum(np.arange(max(since.max(initial=0), 0) + 2), self.length)
        slow, fast = max(1 / self.decay, 1e-9), 1 / self.decay + 1 / self.rise
        area = np.expm1(-fast * edges) / fast - np.expm1(-slow * edges) / slow
        curve = np.diff(area, prepend=0).take(since + 1, mode="clip")
        return curve * self.in_season(steps, steps_per_year)

    def in_season(self, steps: Array, steps_per_year: float) -> Array:
        """(steps, 1) the share of the course that each step's season lets through."""
        if self.season is None:
            return np.ones((len(steps), 1))
        return (np.cos(np.pi * (steps[:, None] / steps_per_year - self.season)) ** 2) ** 2


def curves_of(
    table: list[Course], steps: Array, starts: Array, steps_per_year: float, count: int
) -> Iterator[Array]:
    """(steps, start × course) `Course.at`, scaled to about 1, for `count` `starts` at a time."""
    ages, zero = np.arange(-1, max(steps[-1] - starts.min(), 0) + 1), np.zeros(1, int)
    by_age = np.hstack([replace(one, season=None).at(ages, zero, steps_per_year) for one in table])
    seasons = np.hstack([one.in_season(steps, steps_per_year) for one in table])[:, None]
    peaks = np.maximum.accumulate(np.abs(by_age)) + 1e-300
    for first in range(0, len(starts), count):
        rows = steps[:, None] - starts[first : first + count] + 1
        curves = by_age.take(rows, axis=0, mode="clip")
        curves *= seasons
        curves *= 1 / peaks.take(rows[-1], axis=0, mode="clip")
        yield curves.reshape(len(steps), -1)


def courses(
    steps_per_year: float, n_after: int, ratio: float, response: Response = None
) -> dict[Course, float]:
    """The prior over courses, on a grid of time scales that lie a factor of `ratio` apart."""
    if callable(response):
        return {Course(ABRUPT, given=response): 1.0}
    year = max(steps_per_year, 1.5)

    def scales(shortest: float, longest: float, factor: float = ratio) -> list[float]:
        count = 1 + max(round(np.log(longest / shortest) / np.log(factor)), 0)
        return np.geomspace(shortest, max(longest, shortest), count).tolist()

    shortest = min(2, year / 3)
    # Cauchy in the log. Steps finer than months are chosen for briefer events, so the likeliest
    # decay then lies between a year and twelve steps.
    usual = min(year, np.sqrt(12 * year))
    pulses = {
        Course(rise, decay): 1 / (1 + np.log(decay / usual) ** 2)
        for decay in scales(shortest, 4 * year)
        for rise in (ABRUPT, *scales(max(decay / 8, shortest / 2), 2 * decay, ratio**1.5))
    }
    slow = scales(year / 4, np.clip(n_after, year, 30 * year), ratio**1.5)
    # A step and a ramp are each as likely as all that lies between them.
    lasting = {Course(rise): 1 / len(slow) for rise in slow}
    lasting |= {Course(ABRUPT): 1.0, Course(100 * n_after): 1.0}
    lengths = np.unique(np.round(scales(max(year / 4, 1), 4 * year, 1 + (ratio - 1) ** 2 / 4)))
    episodes = {Course(ABRUPT, length=float(n)): 1.0 for n in lengths if n < n_after}
    kinds = {"pulse": pulses, "lasting": lasting, "episode": episodes}
    if steps_per_year >= 4 and n_after > steps_per_year:
        phases = np.linspace(0, 1, min(round(18 / ratio), round(year)), endpoint=False).tolist()
        bodies = [(ABRUPT, np.inf, n * year) for n in (2, 3, 4, np.inf)] + [(year, year, np.inf)]
        kept = bodies if ratio < 2 else bodies[1::2]
        kinds["seasonal"] = {
            Course(a, b, c, phase): 1.0 for (a, b, c), phase in product(kept, phases)
        }
    return {
        course: COURSE_ODDS[name] * odds / sum(kind.values())
        for name, kind in kinds.items()
        for course, odds in kind.items()
        if response is None or course.lasts == (response == "step")
    }


def spanning_courses(start: int, n_steps: int, steps_per_year: float) -> Array:
    """(M, k) curves that between them follow most pulses from `start`."""
    steps, year = np.arange(n_steps), max(steps_per_year, 1.5)
    pulses = [Course(rise * year, decay * year) for rise, decay in SPANNING_COURSES]
    curves = np.hstack([pulse.at(steps, np.array([start]), year) for pulse in pulses])
    return orthonormal(curves, 0.03)
