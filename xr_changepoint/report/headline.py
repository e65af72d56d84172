"""What a summary and an overview lead with: the verdict, and one size over one period."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xr_changepoint._levels import FOUND
from xr_changepoint._types import Array
from xr_changepoint.analysis.region_series import RegionSeries
from xr_changepoint.report.wording import estimate_text, period_text, probability
from xr_changepoint.result.layout import Member
from xr_changepoint.result.periods import mean_over
from xr_changepoint.result.regions import region_weights


@dataclass(frozen=True, eq=False)
class Headline:
    """Of one fit or scan. Each part is worked out when first read.

    Sizes are those of ``regional_mean("globe", period)``, as (3,) with their intervals.
    """

    member: Member
    #: The steps in the period, where several fits share that number.
    length: int | None = None

    @cached_property
    def found(self) -> bool:
        """Whether there is a change. A scan has only its places' verdicts."""
        chance = self.member.number("p_any_change")
        return bool(self.member.found.any() if np.isnan(chance) else chance > FOUND)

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
        member, first = self.member, self.start
        last = first + (self.length or two_years(member)) - 1
        if not self.length and self.lasts:
            last = self.end
        elif not self.length and "recovery_date" in member and member.found.any():
            back = np.nan_to_num(member.steps("recovery_date")[member.found], nan=last)
            last = int(np.clip(np.median(back), first, last))
        return first, min(last, self.end)

    @cached_property
    def domain(self) -> RegionSeries | None:
        """The mean over all places; None for a result without joint draws of the effect."""
        member = self.member
        if "effect_weights" not in member or not member.valid.any():
            return None
        return RegionSeries(member, region_weights(member, "globe")["globe"][None])

    @cached_property
    def mean_effect(self) -> Array:
        mean = mean_over(self.member, *self.period)
        return self.domain.mean_effect(mean)[:, 0] if self.domain else np.full(3, np.nan)

    @cached_property
    def mean_departure(self) -> Array:
        mean = mean_over(self.member, *self.period)[:, None]
        return self.domain.departure(mean)[:, 0, 0] if self.domain else np.full(3, np.nan)

    @property
    def leading(self) -> tuple[str, Array]:
        """The effect; but where none is found, the departure, which does not assume one."""
        area = "area-" * (int(self.member.valid.sum()) > 1)
        if self.found or np.isnan(self.mean_departure).any():
            return f"{area}mean effect", self.mean_effect
        return f"{area}mean departure", self.mean_departure

    @property
    def size(self) -> str:
        """The `leading` size in words, with its period; empty if there is none."""
        if not self.domain:
            return ""
        size = estimate_text(self.leading[1], self.member.units("effect"))
        return f"{self.leading[0]} {size}, {period_text(self.member, *self.period)}"


def two_years(member: Member) -> int:
    """In steps, and at least two."""
    return max(round(2 * member.steps_per_year), 2)
