"""One fit as the figures read it."""

import re
import textwrap

import numpy as np
import xarray as xr

from xr_changepoint.errors import InputError
from xr_changepoint.plot import style
from xr_changepoint.report.headline import Headline, two_years
from xr_changepoint.result.layout import Member
from xr_changepoint.result.periods import period_steps

#: A first and a last date, and a first and a last step.
Period = tuple[object, object] | None
Steps = tuple[int, int]

_LONGEST_NAME = 32


class Fit(Member):
    """A `Member` with what several figures need.

    Attributes
    ----------
    known, dated
        The places that have data after the event, and those of them that change.
    drawn_as
        ``"map"``, ``"section"`` or ``"profile"``.
    """

    def __init__(self, result: xr.Dataset) -> None:
        super().__init__(result)
        if not self.valid.any():
            raise InputError("Every place in this selection is masked. Select others to draw.")
        self.headline = Headline(self)
        # A scan may have no event, and then the changes that it found say when data were needed.
        seen = np.isfinite(self.values("observed")[:, self.headline.start :]).any(axis=1)
        self.known = self.valid & ~self.unknown & (seen | self.found)
        self.dated = self.known & self.found
        self.significant = self.values("significant") == 1 if "significant" in self else None
        self.unconverged = self.number("converged") == 0
        self.not_found = "p_any_change" in self and not self.headline.found
        self.has_draws = "effect_weights" in self
        self.is_composite = bool(self.text("composite_of"))
        self.origin_label = "likeliest origin" if self.sought_origin else "origin"
        flat = "profile" if self.kind in ("zonal", "single") else "map"
        self.drawn_as = "section" if self.vertical else flat

    def label(self, text: str, units: str | None = None) -> str:
        """An axis label under the name of the quantity, by default in the effect's units."""
        name = re.split(r"[,;]| \(", self.text("source_name"))[0]
        name = textwrap.shorten(name, _LONGEST_NAME, placeholder="…") if " " in name else name
        units = self.units("effect") if units is None else units
        return style.label(f"{name}\n{text}".strip(), units)

    def period(self, period: Period) -> Steps | None:
        """The first and last step of a period, if one is given."""
        return None if period is None else period_steps(self, period)

    @property
    def surroundings(self) -> Steps:
        """From a few years before the start until nearly all of the change is over."""
        margin, start = max(2 * two_years(self), 8), self.headline.start
        over = self.steps("recovery_date") if "recovery_date" in self else self.tau * np.nan
        over = np.nan_to_num(over[self.dated], nan=self.n_steps) if self.dated.any() else 0
        stop = max(start + 2 * margin, np.quantile(over, 0.9) + self.steps_per_year)
        return int(max(start - margin, 0)), int(min(stop, self.n_steps)) - 1
