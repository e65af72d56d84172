"""One fit as the figures read it: its verdict, its effect, and its data in the same units."""

import re
import textwrap
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from xr_changepoint._levels import FOUND
from xr_changepoint._types import Array
from xr_changepoint.analysis.region_series import RegionSeries
from xr_changepoint.core.curves import Curves, hats
from xr_changepoint.core.intervals import mean_and_interval
from xr_changepoint.core.measures import measures_of
from xr_changepoint.errors import InputError
from xr_changepoint.model.evidence.search import thinned
from xr_changepoint.plot import style
from xr_changepoint.report import periods
from xr_changepoint.report.areas import AreaMeans
from xr_changepoint.result.layout import Member
from xr_changepoint.result.onsets import lookup_table
from xr_changepoint.result.periods import period_steps
from xr_changepoint.result.stored import Stored

_YEARS_AROUND, _STEPS_AROUND = 4, 8
#: The forecast's range is worked out at this many steps at most.
_RANGE_STEPS = 150
_LONGEST_NAME = 32


@dataclass(frozen=True)
class Course:
    """The data and the fitted curve of some groups of places, each (group, time)."""

    #: Less the background.
    data: Array
    curve: Array
    #: (2, group, time) the 95% interval; None if the result holds no draws of the curve.
    band: Array | None
    #: What the curve is, such as ``"Effect"``.
    name: str
    units: str
    #: In the input's units, if known.
    background: Array | None = None
    #: Half of the range that the forecast gives the data with 95% probability, from the event on.
    #: None if there is no forecast, and the background is the fit's own.
    reach: Array | None = None
    #: Whether the background is left in the data, and added to the curve.
    absolute: bool = False


def weighted_mean(weights: Array, series: Array) -> Array:
    """Means, (group, time), over the cells that have a value at each step."""
    weights = weights.astype(np.float32)
    total = weights @ ~np.isnan(series)
    return (weights @ np.nan_to_num(series)) / np.where(total > 0, total, np.nan)


class Fit(Member):
    """A `Member` with what several figures need, each worked out once."""

    @property
    def unconverged(self) -> bool:
        return self.number("converged") == 0

    @property
    def not_found(self) -> bool:
        """Whether the fit weighed a change anywhere against none, and fell short."""
        return self.number("p_any_change") <= FOUND

    @property
    def has_effect(self) -> bool:
        """False for a scan, a result in format 1 and a map joined from several fits."""
        return "effect_weights" in self

    @property
    def is_composite(self) -> bool:
        return bool(self.text("composite_of"))

    @property
    def significant(self) -> Array:
        return self.values("significant") == 1

    @property
    def globe(self) -> Array:
        """(1, cell) weights of the mean over every fitted place."""
        area = np.where(self.valid, self.area, 0.0)
        return area[None] / area.sum()

    @cached_property
    def stored(self) -> Stored:
        return Stored.of(self, "This figure")

    @cached_property
    def start(self) -> int:
        return periods.start_of(self)

    @property
    def year(self) -> float:
        return periods.year_of(self)

    @cached_property
    def areas(self) -> AreaMeans:
        """The summary's own regional means."""
        return AreaMeans(self)

    def label(self, text: str, units: str = "") -> str:
        """An axis label for a size, under the name of the quantity."""
        name = re.split(r"[,;]| \(", self.text("source_name"))[0]
        name = textwrap.shorten(name, _LONGEST_NAME, placeholder="…") if " " in name else name
        return style.label(f"{name}\n{text}".strip(), units)

    @property
    def shift_label(self) -> str:
        """The label of ``mean_shift``, which for a pulse is its peak."""
        return self.label("Peak" if self.recovers else "Shift", self.units("mean_shift"))

    @cached_property
    def recovery(self) -> Array:
        """(cell,) the step of ``recovery_date``, or the record's length where it has none."""
        if "recovery_date" not in self:
            return np.floor(self.values("recovery"))
        dates, times = self.values("recovery_date"), self.data[self.time_dim].values
        steps = pd.Index(lookup_table(times)[:-1]).get_indexer(pd.Index(dates))
        if (pd.notna(dates) & (steps < 0)).any():  # The time axis was relabelled.
            return np.floor(self.values("recovery"))
        return np.where(steps < 0, self.n_steps, steps).astype(float)

    def steps(self, period: object, until_recovery: bool = True) -> tuple[int, int]:
        """A period's first and last step; by default the first two years."""
        if period is None:
            return periods.first_years(self, until_recovery)
        return period_steps(self, period)

    @property
    def surroundings(self) -> slice:
        """The steps from a few years before the start until the change is over."""
        margin, over = max(round(_YEARS_AROUND * self.year), _STEPS_AROUND), 0.0
        if self.found.any():
            over = self.n_steps
            if "recovery" in self:
                recovery = np.nan_to_num(self.values("recovery"), nan=over)
                over = periods.changed_quantile(self, recovery, 0.9)
        stop = min(max(self.start + 2 * margin, over + self.year), self.n_steps)
        return slice(max(self.start - margin, 0), int(stop))

    def period_text(self, first: int, last: int) -> str:
        return periods.period_text(self, first, last)

    def regional(self, weights: Array) -> RegionSeries:
        """The series behind ``regional_mean``, for (group, cell) weights."""
        weights = weights.astype(float)
        weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
        return self._regional.setdefault(weights.tobytes(), RegionSeries(self, weights))

    @cached_property
    def _regional(self) -> dict[bytes, RegionSeries]:
        return {}

    def mean_effect(self, first: int, last: int, weights: Array | None = None) -> Array:
        """(3, cell or group) the mean effect over these steps, with its 95% interval."""
        if weights is not None:
            mean = periods.within(self, first, last) / (last - first + 1)
            draws = self.regional(weights).effects.projected(mean)
            return np.where(weights.any(axis=1), mean_and_interval(draws), np.nan)
        stored, steps = self.stored, slice(first, last + 1)
        curves = stored.curves
        # Averaging over time before expanding the patterns keeps a large grid cheap.
        modes = curves.weights @ hats(curves.knots, self.n_steps)[steps].mean(axis=0)
        one_step = Stored(
            Curves(curves.patterns, modes[..., None], np.zeros(1, int), 1),
            stored.mean[:, steps].mean(axis=1, keepdims=True),
            np.sqrt(stored.lacking[:, steps]).mean(axis=1, keepdims=True) ** 2,
        )
        return np.where(self.valid, mean_and_interval(one_step.mean_over(0, 0)), np.nan)

    def unscaled(self, name: str) -> Array:
        """A (cell, time) variable, or the residual, with the standardisation undone."""
        if name == "residual":
            return self.unscaled("observed") - self.unscaled("fitted")
        self.require(name, "This figure")
        return self.values(name) * self.values("scale")[:, None].astype(np.float32)

    def course(self, weights: Array, absolute: bool = False) -> Course:
        """The effect, and the data less their forecast, under (group, cell) weights."""
        course = self._course(weights)
        if not absolute:
            return course
        if course.background is None or course.band is None:
            raise InputError(
                "absolute=True needs the background, which a scan and an old result lack. Fit the "
                "data with `.cpd.fit()`, or leave it out."
            )
        data, curve, band = (
            own + course.background for own in (course.data, course.curve, course.band)
        )
        return replace(course, data=data, curve=curve, band=band, name="Mean", absolute=True)

    def _course(self, weights: Array) -> Course:
        if not self.has_effect or np.isnan((series := self.regional(weights)).observed).all():
            return self.plain_course(weights)
        curve = measures_of(series.effects, self.number("recovery_fraction")).curve()
        steps = np.arange(self.n_steps)
        some = thinned(steps[series.start :], _RANGE_STEPS)
        forecasts = series.forecasts((steps[:, None] == some).astype(float))
        background = np.array([one.expected for one in forecasts])
        reach: Array | None = None
        if (np.isfinite(background) | np.isnan(series.observed)).all():
            reach = np.full(background.shape, np.nan)
            for row, one in zip(reach, forecasts, strict=True):
                half = one.interval[2] - one.departure
                if (known := np.isfinite(half)).any():
                    row[:] = np.interp(steps, some[known], half[known], np.nan, np.nan)
        else:
            background = series.fitted_background + series.other_events
        data, units = series.observed - background, self.units("effect")
        return Course(data, curve[0], curve[1:], "Effect", units, background, reach)

    def plain_course(self, weights: Array) -> Course:
        """As `course` without a band, on the scale that was fitted; a scan keeps its level."""
        variable, name = ("signal", "Change") if "signal" in self else ("fitted", "Anomaly")
        curve = weighted_mean(weights, self.unscaled(variable))
        data = curve + weighted_mean(weights, self.unscaled("residual"))
        return Course(data, curve, None, name, self.units("mean_shift"))
