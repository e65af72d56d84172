"""The regional means that a summary rests on. They are those of `regional_mean`."""

from functools import cached_property

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.analysis.region_series import RegionSeries
from xr_changepoint.core.fields import land
from xr_changepoint.core.intervals import mean_and_interval
from xr_changepoint.core.measures import Measures, measures_of
from xr_changepoint.core.sphere import Places
from xr_changepoint.model.noise.forecast import Forecast
from xr_changepoint.report.periods import checked_spans, last_third, main_period, within
from xr_changepoint.report.wording import span
from xr_changepoint.result.layout import Member, position_label
from xr_changepoint.result.variables import with_ends

_MOST_BANDS, _SECTORS = 6, 4
#: The columns of `Areas.means` that come before the spans of the misfit check.
MAIN, LATE, CHECKED = 0, 1, slice(2, None)


class Areas:
    """Some named groups of cells. Each estimate is (3, area), with the ends of its interval."""

    def __init__(self, member: Member, groups: dict[str, Array], means: Array) -> None:
        """`means` (M, F) weigh the steps."""
        self.member, self.names, self.cells = member, list(groups), list(groups.values())
        self.means = means
        weights = np.zeros((len(groups), member.valid.size))
        for row, cells in zip(weights, self.cells, strict=True):
            # A band that holds only a pole can have no area.
            area = member.area[cells] if member.area[cells].any() else np.ones(len(cells))
            row[cells] = area / area.sum()
        self.series = RegionSeries(member, weights)

    @cached_property
    def forecasts(self) -> list[Forecast]:
        return self.series.forecasts(self.means)

    def departure(self, column: int = MAIN) -> Array:
        """From the forecast; NaN if quiet time is too short for one."""
        return np.column_stack([one.interval[:, column] for one in self.forecasts])

    @cached_property
    def mean_effect(self) -> Array:
        return mean_and_interval(self.series.effects.projected(self.means[:, MAIN]))

    @cached_property
    def means_where_seen(self) -> Array:
        """(area, M, F) the `means` over the steps that each area has data at."""
        means = np.isfinite(self.series.observed)[:, :, None] * self.means
        return means / np.maximum(means.sum(axis=1, keepdims=True), 1e-300)

    @property
    def is_forecast(self) -> bool:
        return bool(np.isfinite(self.departure()).any())

    @property
    def allowed(self) -> Array:
        """What the data allow of the main period's mean, by the forecast if there is one."""
        return self.departure() if self.is_forecast else self.mean_effect

    @cached_property
    def life(self) -> Measures:
        return measures_of(self.series.effects, self.member.number("recovery_fraction"))

    @cached_property
    def peak(self) -> Array:
        if self.member.valid.size == 1:
            return np.array([self.member.values(name) for name in with_ends("peak")])
        return self.life.estimate("peak")


class AreaMeans:
    """All places, bands of latitude, and further regions that are only checked."""

    def __init__(self, member: Member) -> None:
        self.period, self.spans = main_period(member), checked_spans(member)
        leading = [within(member, *steps) for steps in (self.period, last_third(member))]
        masks = np.column_stack([*leading, *self.spans.values()])
        every, bands = np.flatnonzero(member.valid), latitude_bands(member)
        name = "all places" if len(every) > 1 else member.place(every[0]) or "series"
        # The domain is kept apart, so that its draws are those of regional_mean("globe").
        self.whole, self.bands, self.others = (
            Areas(member, groups, masks / masks.sum(axis=0))
            for groups in ({name: every}, bands if len(bands) > 1 else {}, _other_regions(member))
        )

    @property
    def tabled(self) -> list[Areas]:
        return [own for own in (self.bands, self.whole) if own.names]

    @property
    def checked(self) -> list[Areas]:
        return [own for own in (self.whole, self.bands, self.others) if own.names]


def area_means(member: Member) -> AreaMeans | None:
    """None for a result without joint draws of the effect."""
    return AreaMeans(member) if "effect_weights" in member and member.valid.any() else None


def latitude_bands(member: Member) -> dict[str, Array]:
    """The fitted cells of each band, from north to south; none if they have no latitudes."""
    cells = np.flatnonzero(member.valid)
    lat = member.lat[cells]
    if np.isnan(lat).any():
        return {}
    rings = np.unique(lat)
    return {
        span(position_label(own[0]), position_label(own[-1])): cells[np.isin(lat, own)]
        for own in np.array_split(rings, min(len(rings), _MOST_BANDS))[::-1]
    }


def _other_regions(member: Member) -> dict[str, Array]:
    """Land, sea and a few sectors of longitude."""
    cells = np.flatnonzero(member.valid)
    lat, lon = member.lat[cells], member.lon[cells] % 360
    meridians = np.unique(lon)
    if np.isnan(lat + lon).any() or len(meridians) < 2:
        return {}
    dry = land(Places(lat, lon, member.area[cells])) > 0.5
    regions = {"land": cells[dry], "sea": cells[~dry]} if 0 < dry.sum() < len(dry) else {}
    # From the widest gap eastwards, so that no sector straddles what the domain leaves out.
    meridians = np.roll(meridians, -np.diff(meridians, prepend=meridians[-1] - 360).argmax())
    for own in np.array_split(meridians, min(len(meridians), _SECTORS)):
        name = span(*(position_label(np.nan, end) for end in own[[0, -1]]))
        regions[name] = cells[np.isin(lon, own)]
    return regions
