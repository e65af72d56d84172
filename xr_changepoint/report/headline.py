"""What a summary and an overview lead with: the verdict, and one size over one period."""

from collections.abc import Hashable
from functools import cached_property
from statistics import median_low
from typing import Any

import numpy as np
import xarray as xr

from xr_changepoint._levels import FOUND
from xr_changepoint._types import Array
from xr_changepoint.analysis.region_series import RegionSeries
from xr_changepoint.core.intervals import mean_and_interval
from xr_changepoint.report.wording import estimate_text, probability, span
from xr_changepoint.result.member import Member, Steps
from xr_changepoint.result.regions import region_weights
from xr_changepoint.result.variables import has_sign

#: A row of a table, under the names that a result and `regional_mean` use. An estimate is (3,),
#: with the ends of its interval, and a date is a step.
Row = dict[str, Any]


class Reported(Member):
    """A fit or scan as it is reported. The costly parts are worked out when first read.

    Attributes
    ----------
    first, last
        The step at which the change begins, and the last before the next listed event.
    period
        The steps of the mean that is reported.
    """

    def __init__(self, result: xr.Dataset, position: dict[Hashable, int] | None = None) -> None:
        super().__init__(result, position)
        self.event_step, self.converged = self.number("event_step"), self.number("converged") != 0
        self.began_earlier = bool(self.text("earlier_start")) and self.start < self.event_step
        self.blocks = self.text("resolution").removeprefix("full")
        #: Whether a change was found that does not fade.
        self.lasts = self.found and self.text("response") == "step"
        #: Whether there are dates to give. The paper's model gives them at any odds.
        self.has_dates = self.found or bool(self.dated.any())
        #: The variable that gives a place's size: the paper's model and a scan have a shift.
        self.size_name = "mean_shift" if "mean_shift" in self else "peak"
        #: The cells that have a size to report. Without ``significant``, those that are dated.
        self.known_sign = self.values("significant") == 1 if "significant" in self else self.dated
        self.two_years, self.first = max(round(2 * self.steps_per_year), 2), self._first()
        later = (step for step in self.event_steps if step > np.fmax(self.first, self.event_step))
        self.last = min(later, default=self.n_steps) - 1
        self.period = self._period()

    @cached_property
    def verdict(self) -> str:
        """Whether there is a change, and how sure that is."""
        if np.isnan(self.chance) and self.n_places == 1:
            return f"The scan found {'a' if self.found else 'no'} change"
        if np.isnan(self.chance):
            places = f"{self.dated.sum()} of {self.n_places} places"
            return f"Taking each place on its own, a change was found at {places}"
        if self.found:
            return f"A change was found (probability {probability(self.chance)})"
        weak = f", which must pass {FOUND}" * (self.chance > 0.5)
        return f"No change was found (probability {probability(self.chance)}{weak})"

    @cached_property
    def date_given(self) -> bool:
        """Whether the change was sought at an event's own date, and not searched for."""
        if self.number("baseline_estimated") != 0 or not self.event_step < self.n_steps:
            return self.is_composite
        window = self.text("window_first"), self.text("window_last")
        steps = [self.labels.index(end) for end in window if end in self.labels]
        return len(steps) < 2 or steps[0] <= self.event_step <= steps[1]

    def _first(self) -> int:
        """The event's step if its date was given, else where a change most likely begins."""
        if self.is_composite:
            return 0
        if self.date_given:
            return self.start if self.text("earlier_start") else int(self.event_step)
        if self.found and self.dated.any():
            return int(np.quantile(self.tau[self.dated], 0.05, method="inverted_cdf"))
        chance = np.nansum(self.values("p_onset"), axis=0) if "p_onset" in self else 0
        return int(np.argmax(chance)) if np.any(chance) else self.start

    def _period(self) -> Steps:
        """All of a lasting change; else two years, or until half the places have recovered."""
        first, last = self.opening(self.n_steps if self.lasts else self.two_years)
        if self.lasts or not self.dated.any():
            return first, last
        back = np.nan_to_num(self.recovery[self.dated], nan=first + self.two_years - 1)
        return first, int(np.clip(np.median(back), first, last))

    def opening(self, length: int) -> Steps:
        """The first steps of the change. Those before the fit's `start` make its forecast."""
        first = max(self.first, self.start)
        return first, min(first + length - 1, self.last)

    def unfinished(self, cells: Any) -> bool:
        """Whether the effect has yet to recover at any of the `cells`, and so may grow."""
        return self.has_draws and bool((self.dated & np.isnan(self.recovery))[cells].any())

    @cached_property
    def domain(self) -> RegionSeries:
        """The mean over all places."""
        return RegionSeries(self, region_weights(self, "globe")[1])

    @cached_property
    def whole(self) -> Row:
        """The dates and sizes of the `domain`."""
        return self.rows(self.domain)[0]

    def rows(self, series: RegionSeries) -> list[Row]:
        """The dates and sizes of each region, as `regional_mean` gives them for the `period`."""
        inside = series.weights > 0
        dated = inside & self.dated
        columns: Row = {"n_places": inside.sum(axis=1), "n_changed": dated.sum(axis=1)}
        for name, key in (("tau", "onset"), (self.size_name, f"median_{self.size_name}")):
            values = self.values(name)
            columns[key] = [median_low(values[c]) if c.any() else np.nan for c in dated]
        if self.has_draws:
            mean, peak = self.mean_over(*self.period), series.estimate("peak")
            fades = np.where(has_sign(peak) & (not self.lasts), 1, np.nan)
            columns |= {
                "n_significant": (inside & self.known_sign).sum(axis=1),
                "mean_effect": mean_and_interval(series.mean_draws(mean)).T,
                "mean_departure": series.departure(mean[:, None])[..., 0].T,
                "period_first": [self.period[0]] * len(inside),
                "period_last": [self.period[1]] * len(inside),
                "peak": peak.T,
                "peak_date": np.floor(series.measures.of_mean["peak_time"]) * fades,
                "recovery_date": np.floor(series.measures.of_mean["recovery"]) * fades,
            }
        return [{key: values[row] for key, values in columns.items()} for row in range(len(inside))]

    @property
    def leading(self) -> str:
        """The effect; but where none is found, the departure, which does not assume one."""
        assumed = self.found or np.isnan(self.whole["mean_departure"]).any()
        return "mean_effect" if assumed else "mean_departure"

    @property
    def size(self) -> str:
        """The `leading` size in words, with its period; empty if there is none."""
        if not self.has_draws:
            return ""
        name = "area-" * (self.n_places > 1) + self.leading.replace("_", " ")
        return f"{name} in {self.period_text()} is {self.size_text(self.whole[self.leading])}"

    def size_text(self, estimate: Array, name: str = "effect") -> str:
        """A (3,) estimate in the units of a variable."""
        return estimate_text(estimate, self.units(name))

    def period_text(self, steps: Steps | None = None) -> str:
        """Such as ``"1991-06 to 1993-05"``, or for a composite ``"months 0 to 23"``."""
        first, last = steps or self.period
        unit = f"{self.step_unit}{'s' * (first != last)} " * self.is_composite
        return unit + span(self.date(first), self.date(last))

    def moment(self, step: float, lead: str = "in") -> str:
        """A date, or a composite's lag, after the preposition `lead`."""
        lead = f"{'at' if lead == 'in' else lead} lag" if self.is_composite else lead
        return f"{lead} {self.date(step)}".strip()
