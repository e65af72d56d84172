"""An event as it is known before the data, and what the data say of whether it happened."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from xr_changepoint._levels import FOUND
from xr_changepoint._types import Array

#: None for any course, "pulse" for those that fade, "step" for those that last, or the course
#: itself, as a function of an array of ages in steps that is 0 at the first affected one.
Response = str | Callable[[Array], Array] | None


@dataclass(frozen=True, eq=False)
class Event:
    """One event, or the search for one, in one panel."""

    #: The first and last step allowed as the earliest onset.
    window: tuple[int, int]
    #: The event's own step, if its date was given.
    step: int | None
    #: (M,) prior probability of each step as the start, given a change. A given date is no wall,
    #: so this may allow steps before the window.
    start_prior: Array
    #: Prior probability that nothing changed.
    no_change: float = 0.5
    #: (lon, lat) of the cell that it spreads from, and the index of the place that holds it.
    origin: tuple[float, float] | None = None
    origin_place: int | None = None
    #: What is known of its course in time.
    response: Response = None
    #: Whether the origin is to be found from the dates.
    seeks_origin: bool = False


@dataclass(frozen=True, eq=False)
class Evidence:
    """Whether one event changed the panel."""

    log_bayes_factor: float
    probability: float
    #: (M,) probability of each step as the start, given a change.
    start: Array
    #: The rank of the evidence among that of `placebo_dates` other dates; NaN without any.
    placebo_rank: float
    placebo_dates: int

    #: What the log Bayes factor of the averages was divided by, for noise that its model lacks.
    unit: float = 1.0
    #: If the averages show no change, the peak of a uniform pulse that they would mostly show.
    smallest_size: float = float("nan")
    #: (k, N) the averages of the field that show the change best, and each one's log prior odds.
    leading: Array = field(default_factory=lambda: np.empty((0, 0)))
    leading_odds: Array = field(default_factory=lambda: np.empty(0))
    #: A step before the event's date at which the change more likely began, and so does the fit.
    earlier_start: int | None = None
    #: Steps that were not listed as events and show a change too, strongest first.
    other_dates: tuple[int, ...] = ()

    @property
    def found(self) -> bool:
        return self.probability > FOUND

    @property
    def likeliest_start(self) -> int:
        return int(np.argmax(self.start))
