"""Regions' own series, read back from a result, with their forecast and their effect."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.analysis.epochs import Epochs
from xr_changepoint.core import Panel
from xr_changepoint.core.curves import Curves
from xr_changepoint.core.intervals import mean_and_interval
from xr_changepoint.core.least_squares import background_fit, orthonormal, residuals, row_mean
from xr_changepoint.core.measures import Measures, measures_of
from xr_changepoint.core.panel import unlogged_noise
from xr_changepoint.core.sphere import Places
from xr_changepoint.errors import InputError
from xr_changepoint.model.noise.context import NoiseContext, noise_around
from xr_changepoint.model.noise.forecast import Forecast, forecast
from xr_changepoint.model.noise.outliers import without_wild_values
from xr_changepoint.model.noise.season import seasonal_scale
from xr_changepoint.result.member import Member
from xr_changepoint.result.regions import weighted_mean
from xr_changepoint.result.stored import Stored

#: A step counts if the region has data on this share of the area that it has at best.
_COVERED = 0.5


def disagree(effect: Array, departure: Array) -> Array:
    """(R,) whether each of two (3, R) estimates lies outside the other's interval."""
    pairs = (effect[0], departure), (departure[0], effect)
    return np.all([(value < other[1]) | (value > other[2]) for value, other in pairs], axis=0)


class RegionSeries:
    """Means under (R, cell) `weights`. The costly ones wait until they are used.

    They are in the input's units, but `relative` gives sizes in per cent of the background.
    """

    def __init__(self, member: Member, weights: Array, relative: bool = False) -> None:
        self.member, self.weights, self.relative = member, weights, relative
        #: (R, M) the means of the maps: of the effect, the other listed events and the background.
        self.mapped = weights @ np.nan_to_num(member.values("effect"))
        self.other_events = weights @ np.nan_to_num(member.all_events) - self.mapped
        self.background = weighted_mean(weights, member.values("background"))
        self._unit = self._per_cent() if relative else np.ones(self.mapped.shape)

    def _per_cent(self) -> Array:
        """(R, M) a hundredth of the background's size, so that a fall is negative on any level."""
        level = np.where(np.isnan(self.forecast), self.background, self.forecast)
        level = np.where(np.isnan(level), row_mean(level), level)  # At an absent step.
        used = level[self.weights.any(axis=1), self.member.start :]
        one_sign = ((used > 0).all(axis=1) | (used < 0).all(axis=1)).all()
        if not one_sign or not self.member.number("has_level"):
            raise InputError(
                "relative=True needs a background that stays away from zero, and this one is "
                "unknown or does not, as for anomalies. Fit the absolute values, or leave it out."
            )
        return np.where(level == 0, np.nan, np.abs(level) / 100)

    @cached_property
    def observed(self) -> Array:
        """(R, M) a gap counts as its fit, so that the mean does not jump as places come and go."""
        fit = self.background + self.other_events + self.mapped
        member, left = self.member, self.member.residuals()
        if member.number("wild_values") > 0:  # The fit took them for gaps.
            rows = np.isfinite(left).any(axis=1)
            places = Places(*np.nan_to_num([member.lat, member.lon, member.area])[:, rows])
            panel = Panel(left[rows], places, np.ones((member.n_steps, 1)), drifts=False)
            left[rows] = without_wild_values(panel, []).values
        return fit + self._covered(left)

    def _covered(self, noise: Array) -> Array:
        share = self.weights @ np.isfinite(noise)
        enough = (share > 0) & (share >= _COVERED * share.max(axis=1, keepdims=True))
        return np.where(enough, self.weights @ np.nan_to_num(noise), np.nan)

    @cached_property
    def forecast(self) -> Array:
        """(R, M) what the time before the event predicts; NaN where it cannot tell."""
        made = self._forecasts(np.ones((self.member.n_steps, 1)))
        return np.array([one.expected for one in made]) + self._taken_out

    def departure(self, means: Array) -> Array:
        """(3, R, F) the data less their `forecast`, under (M, F) weights, with 95% intervals."""
        departures = np.stack([one.interval for one in self._forecasts(means)], axis=1)
        return departures / (self._unit @ means) if self.relative else departures

    def why_no_departure(self, mean: Array) -> list[str]:
        """For each region, why its `departure` under (M,) weights is NaN; "" if it is known."""
        reasons = []
        for weights, data, expected in zip(self.weights, self.observed, self.forecast, strict=True):
            used = (mean > 0) & np.isfinite(data)
            causes = {
                "no fitted place lies in the region": not weights.any(),
                "there are too few data in that period": not used.any(),
                "the time before the event is too short for a forecast": np.isnan(expected).all(),
                "the baseline never shows a season, a driver or an event's tail of that period": (
                    np.isnan(expected[used]).any()
                ),
            }
            reasons.append(next((cause for cause, holds in causes.items() if holds), ""))
        return reasons

    @cached_property
    def _curves(self) -> Curves:
        """The means of the map's joint draws over every region."""
        mixed = Stored.of(self.member, "A regional mean of the effect").averaged(self.weights)
        drawn = np.concatenate([mixed.completed(*block) for block in mixed.curves.blocks()])
        steps = np.arange(self.member.n_steps)[mixed.curves.span]
        return Curves(None, drawn.transpose(1, 0, 2), steps, self.member.n_steps)

    @property
    def effect_draws(self) -> Array:
        """(R, D, M)"""
        draws = self._curves.weights.transpose(1, 0, 2).astype(float) @ self._curves.in_time.T
        return draws / self._unit[:, None]

    def mean_draws(self, mean: Array) -> Array:
        """(D, R) the effect under (M,) weights."""
        return self._curves.projected(mean) / (self._unit @ mean if self.relative else 1)

    @cached_property
    def measures(self) -> Measures:
        """The curve of each region's effect, its peak, recovery and so on."""
        scaled = self._curves.weights / self._unit[:, self._curves.knots]
        fraction = self.member.number("recovery_fraction")
        return measures_of(replace(self._curves, weights=scaled), fraction)

    def estimate(self, name: str) -> Array:
        """(3, R) one of the `measures`, or the paper's size, in which no change counts as zero."""
        if name in ("mean_shift", "slope"):
            return mean_and_interval(self.draws(name))
        if self.member.valid.size == 1 and not self.relative:  # One interval for one number.
            return self.member.estimate(name).repeat(len(self.weights), axis=1)
        return self.measures.estimate(name)

    def draws(self, name: str) -> Array:
        """(D, R) those behind an `estimate`."""
        if name not in ("mean_shift", "slope"):
            return self.measures.draws[name]
        name = name.removeprefix("mean_")
        self.member.require(f"{name}_draws", f"A regional mean {name}")
        return weighted_mean(self.weights, np.nan_to_num(self.member.draws(name))).T

    @cached_property
    def _design(self) -> Panel:
        member, nowhere = self.member, Places(*np.zeros((3, len(self.weights))))
        drifts, width = member.number("drifts") != 0, int(np.fmax(member.number("smoothed"), 1))
        given = self.observed, nowhere, member.regressors, drifts, member.steps_per_year
        return Panel(*given, smoothed=width)

    @cached_property
    def _taken_out(self) -> Array:
        """(R, M) other events and the background, but for its trend, which is estimated again."""
        terms = self._design.terms(whole=True)
        free, level = orthonormal(self._design.regressors), self.background
        trend = background_fit(level, terms) - background_fit(level, free)
        return self.other_events + level - trend

    @cached_property
    def _noises(self) -> list[NoiseContext]:
        """Of each region's effect, drift and noise alone."""
        member, listed, records = self.member, self.member.event_steps, []
        if "control_noise" in member:
            noise = member.values("control_noise").swapaxes(0, 1)
            if member.text("transform") == "log":
                noise = member.values("background") * unlogged_noise(noise)
            records = [one for one in map(self._covered, noise) if np.isfinite(one).any()]
        event = min(listed, key=lambda step: abs(step - member.start), default=member.start)
        values, contexts = self.observed - self._taken_out, []
        left = np.nan_to_num(residuals(values - self.mapped, self._design.terms()))
        for row in range(len(self.weights)):
            panel = replace(self._design, values=values[[row]])
            season = seasonal_scale(left[[row]], panel.seen, panel.steps_per_year)[0]
            known = [(np.nan_to_num(one[[row]]), np.isfinite(one[row])) for one in records]
            # An earlier effect is itself an estimate, whose error a driver could take for its own.
            around = noise_around(panel, listed, event, known)
            contexts.append(NoiseContext(around.panel, around.seen, member.start, known, season))
        return contexts

    def _forecasts(self, means: Array) -> list[Forecast]:
        if "observed_epochs" in self.member:
            return Epochs.of(self.member, self.weights).forecasts(self.observed, means)
        return [
            forecast(noise, series, noise.knowledge(lambda record, _: record), means)
            for noise, series in zip(self._noises, self.observed - self._taken_out, strict=True)
        ]
