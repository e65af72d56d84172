"""Superposed epoch analysis of the data themselves, against the same at random dates."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from xr_changepoint._levels import UPPER
from xr_changepoint._types import Array
from xr_changepoint.core.least_squares import row_mean
from xr_changepoint.model.evidence.search import thinned
from xr_changepoint.model.noise.forecast import Forecast
from xr_changepoint.result.member import Member
from xr_changepoint.result.regions import weighted_mean
from xr_changepoint.result.variables import PLACE, described

#: Random dates keep to their event's season if the record has this many years. At most so many
#: are tried for each event.
_FEWEST_YEARS, _MOST_DATES = 8, 100


@dataclass(frozen=True, eq=False)
class Epochs:
    """K series around E events, at L lags."""

    #: (K, E, L) each less its mean over the `reference` steps before lag 0.
    observed: Array
    #: (K, M) the whole record without the events, and their steps in it.
    noise: Array
    starts: list[int]
    lags: Array
    reference: int
    year: float

    @classmethod
    def of(cls, member: Member, weights: Array) -> "Epochs":
        """A composite's means under (K, cell) `weights`."""
        cells = member.values("observed_epochs").reshape(member.valid.size, -1)
        return cls(
            weighted_mean(weights, cells).reshape(len(weights), -1, member.n_steps),
            weighted_mean(weights, member.values("epoch_noise")),
            [int(step) for step in member.text("epoch_steps").split(",")],
            np.arange(member.n_steps) - member.start,
            int(member.number("epoch_reference")),
            member.steps_per_year,
        )

    def against_chance(self, means: Array | None = None) -> tuple[Array, Array, float]:
        """The mean epoch, or its (L, F) `means`; its standard deviation at random dates; its dof.

        Each event's date is drawn on its own, in a record that is turned round in time. So their
        variances add, and no sampling is needed.
        """

        def over(values: Array) -> Array:
            return values if means is None else weighted_mean(means.T, values.T).T

        present, n_steps = np.isfinite(self.observed), self.noise.shape[1]
        shares = present / np.where(present.any(axis=1), present.sum(axis=1), np.nan)[:, None]
        spacing = max(self.year, 1) if n_steps >= _FEWEST_YEARS * self.year else 1
        shifts = thinned(np.arange(spacing, n_steps, spacing).round().astype(int), _MOST_DATES)
        variance = np.zeros(1)
        for start, share in zip(self.starts, shares.transpose(1, 0, 2), strict=True):
            before, squares, count = np.arange(-min(self.reference, start), 0), 0.0, np.zeros(1)
            for date in start + shifts:
                epoch, level = (self.noise[:, (date + x) % n_steps] for x in (self.lags, before))
                value = over(share * (epoch - row_mean(level) if start else epoch))
                squares, count = squares + np.nan_to_num(value) ** 2, count + np.isfinite(value)
            variance = variance + squares / np.where(count, count, np.nan)
        dof = max(n_steps / max(2 * self.year, 2) - 1, 4)  # Two years count as one observation.
        return over(row_mean(self.observed.mT)[..., 0]), np.sqrt(variance), dof

    def forecasts(self, observed: Array, means: Array) -> list[Forecast]:
        """Each of the (K, L) `observed` series against its level before the events."""
        departure, error, dof = self.against_chance(means)
        level = observed - row_mean(self.observed.mT)[..., 0]
        expected = np.where(np.isnan(level), row_mean(level), level)
        return [Forecast(*part, dof) for part in zip(expected, departure, error, strict=True)]

    def labelled(self, units: dict[str, str]) -> xr.Dataset:
        """The variables that a composite and its regional means gain, with the series first."""
        mean, error, dof = self.against_chance()
        half, chance = stdtrit(dof, UPPER) * error, "mean of the epochs at random dates"
        rows = {
            "observed_epochs": (("event", "lag"), self.observed, "data less their mean before"),
            "mean_departure": (("lag",), mean, "mean of the observed epochs"),
            "placebo_lower": (("lag",), -half, f"{chance}: lower 95% bound"),
            "placebo_upper": (("lag",), half, f"{chance}: upper 95% bound"),
            "epoch_noise": (("record_step",), self.noise, "noise in which random dates are drawn"),
        }
        return described({k: ((PLACE, *d), x, text) for k, (d, x, text) in rows.items()}, units)
