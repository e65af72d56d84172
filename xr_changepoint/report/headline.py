"""What a summary and an overview lead with: the verdict, and one size over one period."""

from dataclasses import dataclass
from functools import cached_property
from statistics import median_low
from typing import Any

import numpy as np

from xr_changepoint._levels import FOUND
from xr_changepoint._types import Array
from xr_changepoint.analysis.region_series import RegionSeries
from xr_changepoint.report.wording import estimate_text, has_sign, period_text, probability
from xr_changepoint.result.layout import Member
from xr_changepoint.result.periods import mean_over
from xr_changepoint.result.regions import region_weights
from xr_changepoint.result.variables import with_ends

#: A row of a table, under the names that a result and `regional_mean` use. An estimate is (3,),
#: with the ends of its interval, and a date is a step.
Record = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Headline:
    """Of one fit or scan. Each part is worked out when first read."""

    member: Member
    #: The steps in the period, where several fits share that number.
    length: int | None = None

    @cached_property
    def found(self) -> bool:
        """Whether there is a change. A scan has only its places' verdicts."""
        chance = self.member.number("p_any_change")
        return bool(self.member.found.any() if np.isnan(chance) else chance > FOUND)

    @property
    def dated(self) -> bool:
        """Whether there are dates to give. The paper's model gives them at any odds."""
        return self.found or bool(self.member.found.any())

    @property
    def size_name(self) -> str:
        """The variable that gives a place's size: the paper's model and a scan have a shift."""
        return "mean_shift" if "mean_shift" in self.member else "peak"

    @property
    def known_sign(self) -> Array:
        """Which cells have a size to report. Without ``significant``, those that are dated."""
        member = self.member
        return member.values("significant") == 1 if "significant" in member else member.found

    @cached_property
    def verdict(self) -> str:
        """Whether there is a change, and how sure that is."""
        member, chance = self.member, self.member.number("p_any_change")
        if np.isnan(chance) and member.valid.sum() == 1:
            return f"The scan found {'a' if self.found else 'no'} change"
        if np.isnan(chance):
            places = f"{member.found.sum()} of {member.valid.sum()} places"
            return f"Taking each place on its own, a change was found at {places}"
        if self.found:
            return f"A change was found (probability {probability(chance)})"
        weak = f", which must pass {FOUND}" * (chance > 0.5)
        return f"No change was found (probability {probability(chance)}{weak})"

    @cached_property
    def date_given(self) -> bool:
        """Whether the change was sought at an event's own date, and not searched for."""
        member, step = self.member, self.member.number("event_step")
        if member.number("baseline_estimated") != 0 or not step < member.n_steps:
            return bool(member.text("composite_of"))
        window = member.text("window_first"), member.text("window_last")
        steps = [member.labels.index(end) for end in window if end in member.labels]
        return len(steps) < 2 or steps[0] <= step <= steps[1]

    @cached_property
    def start(self) -> int:
        """The event's step if its date was given, else where a change most likely begins."""
        member = self.member
        if member.text("composite_of"):
            return 0
        if self.date_given:
            earlier = member.text("earlier_start")
            return member.start if earlier else int(member.number("event_step"))
        if self.found and member.found.any():
            return int(np.quantile(member.tau[member.found], 0.05, method="inverted_cdf"))
        chance = np.nansum(member.values("p_onset"), axis=0) if "p_onset" in member else 0
        return int(np.argmax(chance)) if np.any(chance) else member.start

    @cached_property
    def end(self) -> int:
        """The last step before the next listed event, or of the record."""
        event = np.fmax(self.start, self.member.number("event_step"))
        later = (step for step in self.member.event_steps if step > event)
        return min(later, default=self.member.n_steps) - 1

    @property
    def lasts(self) -> bool:
        """Whether a change was found that does not fade."""
        return self.found and self.member.text("response") == "step"

    @cached_property
    def period(self) -> tuple[int, int]:
        """All of a lasting change; else two years, or until half the places have recovered."""
        # Time before the fit's own start is what its forecast is made from.
        member, first = self.member, max(self.start, self.member.start)
        last = first + (self.length or two_years(member)) - 1
        if not self.length and self.lasts:
            last = self.end
        elif not self.length and "recovery_date" in member and member.found.any():
            back = np.nan_to_num(member.steps("recovery_date")[member.found], nan=last)
            last = int(np.clip(np.median(back), first, last))
        return first, min(last, self.end)

    @property
    def period_text(self) -> str:
        return period_text(self.member, *self.period)

    @cached_property
    def domain(self) -> RegionSeries:
        """The mean over all places."""
        return RegionSeries(self.member, region_weights(self.member, "globe")["globe"][None])

    @property
    def drawn(self) -> bool:
        """Whether there are joint draws of the effect. A scan and a joined map have none."""
        return "effect_weights" in self.member and bool(self.member.valid.any())

    @cached_property
    def whole(self) -> Record:
        """The dates and sizes of the `domain`."""
        return self.records(self.domain)[0]

    def records(self, series: RegionSeries) -> list[Record]:
        """The dates and sizes of each region, as `regional_mean` gives them for the `period`."""
        member, inside = self.member, series.weights > 0
        dated = [cells & member.found for cells in inside]
        columns: Record = {"n_places": inside.sum(axis=1), "n_changed": np.sum(dated, axis=1)}
        for name, key in (("tau", "onset"), (self.size_name, f"median_{self.size_name}")):
            values = member.values(name)
            columns[key] = [median_low(values[c]) if c.any() else np.nan for c in dated]
        if self.drawn:
            mean, measures = mean_over(member, *self.period), series.measures
            single = member.valid.size == 1
            peaks = (place_estimates(member, "peak") if single else measures.estimate("peak")).T
            fades = np.where([has_sign(peak) and not self.lasts for peak in peaks], 1, np.nan)
            columns |= {
                "n_significant": (inside & self.known_sign).sum(axis=1),
                "mean_effect": series.mean_effect(mean).T,
                "mean_departure": series.departure(mean[:, None])[..., 0].T,
                "period_first": [self.period[0]] * len(inside),
                "period_last": [self.period[1]] * len(inside),
                "peak": peaks,
                "peak_date": np.floor(measures.of_mean["peak_time"]) * fades,
                "recovery_date": np.floor(measures.of_mean["recovery"]) * fades,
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
        if not self.drawn:
            return ""
        name = "area-" * (int(self.member.valid.sum()) > 1) + self.leading.replace("_", " ")
        size = estimate_text(self.whole[self.leading], self.member.units("effect"))
        return f"{name} in {self.period_text} is {size}"


def place_estimates(member: Member, name: str) -> Array:
    """(3, cell) a variable and the ends of its interval, which are NaN if it has none."""
    blank = np.full(member.tau.size, np.nan)
    return np.array([member.values(end) if end in member else blank for end in with_ends(name)])


def two_years(member: Member) -> int:
    """In steps, and at least two."""
    return max(round(2 * member.steps_per_year), 2)
