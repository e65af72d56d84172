"""One fit as the figures read it."""

import re
import textwrap
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from xr_changepoint._levels import FOUND
from xr_changepoint._types import Array
from xr_changepoint.analysis.region_series import RegionSeries
from xr_changepoint.model.evidence.search import thinned
from xr_changepoint.plot import style
from xr_changepoint.report.headline import headline
from xr_changepoint.result.layout import Member
from xr_changepoint.result.periods import mean_over, period_steps
from xr_changepoint.result.variables import with_ends

#: A first and a last date, and a first and a last step.
Period, Steps = tuple[object, object] | None, tuple[int, int]

_YEARS_AROUND, _STEPS_AROUND = 4, 8
#: The forecast's range is worked out at this many steps at most.
_RANGE_STEPS = 150
_LONGEST_NAME = 32


class Fit(Member):
    """A `Member` with what several figures need.

    Attributes
    ----------
    known, dated, unchanged
        The places that have data after the event, and those of them with a change and without.
    drawn_as
        ``"map"``, ``"section"`` or ``"profile"``.
    size
        The variable that gives the size of a change.
    """

    def __init__(self, result: xr.Dataset) -> None:
        super().__init__(result)
        self.known = self.valid & ~self.unknown
        self.dated, self.unchanged = self.known & self.found, self.known & ~self.found
        self.significant = self.values("significant") == 1 if "significant" in self else None
        self.unconverged = self.number("converged") == 0
        self.not_found = self.number("p_any_change") <= FOUND
        self.has_draws = "effect_weights" in self
        self.is_composite = bool(self.text("composite_of"))
        flat = "profile" if self.kind in ("zonal", "single") else "map"
        self.drawn_as = "section" if self.vertical else flat
        self.size = "mean_shift" if "mean_shift" in self else "peak"
        self.headline = headline(self)
