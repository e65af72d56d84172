"""One fit as the figures read it, and the groups of its places that they average over."""

import re
import textwrap
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import FigureBase

from xr_changepoint._types import Array
from xr_changepoint.errors import InputError
from xr_changepoint.plot import style
from xr_changepoint.report.headline import Reported
from xr_changepoint.result.member import Steps, position_label
from xr_changepoint.result.regions import Regions, region_weights

#: A first and a last date.
Period = tuple[object, object] | None
_LONGEST_NAME, _MOST_PANELS, MOST_ROWS = 32, 24, 180
UNCONVERGED = "NOT CONVERGED: do not report"


class Fit(Reported):
    """A fit with what several figures need.

    Attributes
    ----------
    known, changed
        The places that have data after the event, and those of them that are dated.
    drawn_as
        ``"map"``, ``"section"`` or ``"profile"``.
    """

    def __init__(self, result: xr.Dataset, position: dict[Hashable, int] | None = None) -> None:
        super().__init__(result, position)
        if not self.n_places and not position:
            raise InputError("Every place in this selection is masked. Select others to draw.")
        # A scan may have no event, and then the changes that it found say when data were needed.
        seen = np.isfinite(self.values("observed")[:, self.first :]).any(axis=1)
        self.known = self.valid & ~self.unknown & (seen | self.dated)
        self.changed = self.known & self.dated
        self.not_found = "p_any_change" in self and not self.found
        self.origin_label = "likeliest origin" if self.sought_origin else "origin"
        flat = "profile" if self.kind in ("zonal", "single") else "map"
        self.drawn_as = "section" if self.vertical else flat

    def label(self, text: str, units: str | None = None) -> str:
        """An axis label under the name of the quantity, by default in the effect's units."""
        name = re.split(r"[,;]| \(", self.text("source_name"))[0]
        name = textwrap.shorten(name, _LONGEST_NAME, placeholder="…") if " " in name else name
        return style.label(f"{name}\n{text}".strip(), self.units() if units is None else units)

    def stamp(self, drawn: Any, of_change: bool = True) -> Any:
        """Mark what is `drawn` if unconverged; if it is `of_change`, also if none was found."""
        axes = (drawn[0] if isinstance(drawn, list) else drawn).axes
        ax = axes[0] if isinstance(axes, list) else axes
        if not self.converged:
            box = {"facecolor": "white", "edgecolor": style.WARNING, "alpha": 0.9}
            look = {"color": style.WARNING, "weight": "bold", "size": "small", "ha": "center"}
            place: style.Keywords = {"va": "top", "transform": ax.transAxes, "zorder": 9}
            ax.text(0.5, 0.95, UNCONVERGED, look, bbox=box, **place)
        if of_change and self.not_found and isinstance(drawn, FigureBase):
            drawn.suptitle(self.verdict, x=0.01, ha="left", fontsize="medium", color="0.25")
        elif of_change and self.not_found:
            ax.set_title(self.verdict, **style.NOTE)
        return drawn

    @property
    def size_label(self) -> str:
        """That of the variable `size_name`."""
        if self.size_name == "peak":
            return self.label("Peak effect")
        word = "Peak" if self.text("response") == "pulse" else "Shift"
        return self.label(word, self.units("mean_shift"))

    @property
    def surroundings(self) -> Steps:
        """From a few years before the start until nearly all of the change is over."""
        margin, over = max(2 * self.two_years, 8), self.recovery[self.changed]
        over = np.quantile(np.nan_to_num(over, nan=self.n_steps), 0.9) if len(over) else 0
        stop = max(self.first + 2 * margin, over + self.steps_per_year)
        return int(max(self.first - margin, 0)), int(min(stop, self.n_steps)) - 1

    def median_onset(self, weights: Array) -> float:
        """The weighted median onset of the places that change; NaN if under half the area does."""
        tau, weight = self.tau[self.changed], weights[self.changed]
        if weight.sum() <= weights[self.known].sum() / 2:
            return np.nan
        return float(np.quantile(tau, 0.5, weights=weight, method="inverted_cdf"))

    def bands(self, regions: Regions | None = None) -> tuple[list[str], Array]:
        """The names and (region, cell) weights of the regions that have places, north first."""
        names, weights = region_weights(self, self._three_bands() if regions is None else regions)
        rows = np.flatnonzero(weights.any(axis=1))[::-1]
        shown = ["all places" if name == "globe" else style.plain(name) for name in names]
        return [shown[row] for row in rows], weights[rows]

    def _three_bands(self) -> Regions:
        """The tropics and either side, or thirds of a smaller domain."""
        lat = np.unique(self.lat[self.valid])
        if np.isnan(lat).any() or len(lat) < 3:
            return "globe"
        # The outermost cells' edges, since a band named for their centres would seem to stop short.
        edges = lat if self.kind == "points" else style.cell_edges(lat)
        south = max(min(np.round(edges[0]), np.floor(lat[0])), -90)
        north = min(max(np.round(edges[-1]), np.ceil(lat[-1])), 90)
        if south < -25 and north > 25:
            # On coarse rings the cut follows their edges, so that a band's name says what it holds.
            cuts = edges[np.abs(edges[:, None] - [-21, 21]).argmin(axis=0)].round()
            coarse = self.kind != "points" and np.diff(edges).max() > 10
            return np.unique([south, *(cuts if coarse else (-20, 20)), north])
        return np.linspace(south, north, 4).round(0 if north - south > 6 else 2)

    def rings(self, most: int) -> tuple[Array, Array]:
        """Latitudes from south to north, and (ring, cell) weights that sum to one or to zero."""
        if np.isnan(self.lat).all():
            raise InputError("This figure needs latitudes, and there are none; try plot.bands().")
        lat = np.nan_to_num(self.lat, nan=np.nanmin(self.lat))
        on_rings = self.kind == "zonal" or len(np.unique(lat)) <= lat.size / 2
        centres, row = binned(lat, most, on_rings)
        weights = np.zeros((len(centres), lat.size), np.float32)
        weights[row, np.arange(lat.size)] = np.where(self.valid, self.area + 1e-12, 0)
        return centres, weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-30)

    def panels(self, lat: Sequence[float] | None) -> tuple[list[str], Array]:
        """The name and weights of each station, or of the ring nearest each latitude."""
        if lat is None and self.kind in ("points", "single") and self.n_places <= _MOST_PANELS:
            cells = np.flatnonzero(self.valid)
            alone = cells[:, None] == np.arange(self.valid.size)
            return [self.place(cell) for cell in cells.tolist()], alone.astype(float)
        centres, weights = self.rings(_MOST_PANELS if lat is None else 4 * MOST_ROWS)
        rows = np.flatnonzero(weights.any(axis=1))[::-1]
        if lat is not None:
            wanted = np.atleast_1d(np.asarray(lat, float))
            if not wanted.size or not (np.abs(wanted) <= 90).all():
                raise InputError(f"lat must be latitudes from -90 to 90; got {lat!r}.")
            rows = rows[np.abs(centres[rows] - wanted[:, None]).argmin(axis=1)]
        return [position_label(centre) for centre in centres[rows]], weights[rows]


def binned(degrees: Array, most: int, on_rings: bool = True) -> tuple[Array, Array]:
    """The distinct values and each place's index among them, or even bins if they are many."""
    centres, index = np.unique(degrees, return_inverse=True)
    if len(centres) <= (most if on_rings else _MOST_PANELS):
        return centres, index
    # Scattered places would leave narrow bins empty.
    count = most if on_rings else int(np.clip(np.sqrt(len(degrees)) / 2, 2, most))
    edges = np.histogram_bin_edges(degrees, count)
    return (edges[1:] + edges[:-1]) / 2, np.digitize(degrees, edges[1:-1])
