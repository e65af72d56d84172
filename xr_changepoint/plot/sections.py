"""The shapes of a fit with a vertical axis: boxes by latitude and height."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter

from xr_changepoint._types import Array
from xr_changepoint.labels.vertical import heights, is_pressure
from xr_changepoint.plot import style
from xr_changepoint.plot.cells import Cells
from xr_changepoint.plot.fit import Fit
from xr_changepoint.plot.groups import MOST_ROWS, binned
from xr_changepoint.plot.layers import Layer


class Section(Cells):
    """The cells gathered into (level, column) boxes: by latitude, or by longitude on a parallel."""

    filled, most_marks = True, np.array([30, 40])

    def __init__(self, fit: Fit) -> None:
        self.fit, lat, lon = fit, np.nan_to_num(fit.lat), np.nan_to_num(fit.lon)
        self.direction = "lon" if np.ptp(lon) and not np.ptp(lat) else "lat"
        self.columns, column = binned(lon if self.direction == "lon" else lat, MOST_ROWS)
        order = np.argsort(heights(fit.levels))
        levels = fit.levels.values[order].astype(float)
        self.mesh = np.arange(len(levels) * len(self.columns)).reshape(len(levels), -1)
        self.x, self.y = (grid.ravel() for grid in np.meshgrid(self.columns, levels))
        self._box = self.mesh[np.argsort(order)[fit.level_index], column]
        self.area = self._sum(np.ones(len(lat)))
        x, logged = style.cell_edges(self.columns), is_pressure(fit.levels)
        y = np.exp(style.cell_edges(np.log(levels))) if logged else style.cell_edges(levels)
        self.edges = x.clip(-90, 90) if self.direction == "lat" else x, y

    def _sum(self, values: Array) -> Array:
        return np.bincount(self._box, values * (self.fit.area + 1e-12), self.x.size)

    def averaged(self, layer: Layer) -> Layer:
        """Each box's mean by area, if most of its data have a value; else their commonest flag."""
        present, half = np.isfinite(layer.values), self._sum(~layer.absent) / 2
        area = np.where(self._sum(present) > half, self._sum(present), np.nan)
        means = np.array([self._sum(np.where(present, row, 0)) for row in layer.estimate]) / area
        shares = {name: self._sum(cells) for name, cells in layer.flagged.items()}
        most = np.max([np.full(self.x.size, 1e-300), *shares.values()], axis=0)
        return replace(
            layer,
            estimate=means.round() if layer.scale == "dates" else means,
            label=layer.label + "\n(zonal mean)" * bool(np.bincount(self._box).max() > 1),
            sure=None if layer.sure is None else self._sum(layer.sure) > half,
            flagged={name: np.isnan(area) & (share == most) for name, share in shares.items()},
        )

    def frame(self, ax: Axes) -> None:
        """Set the axes, from the bottom up and with pressure on a log scale."""
        name, (x, y) = str(self.fit.levels.name).replace("_", " ").capitalize(), self.edges
        if is_pressure(self.fit.levels):
            name, decades = "Pressure", np.ptp(np.log10(self.y))
            steps = (1,) if decades > 3 else (1, 2, 5) if decades > 1 else (1, 1.5, 2, 3, 5, 7, 8.5)
            ax.set_yscale("log")
            ax.yaxis.set(major_locator=LogLocator(subs=steps), minor_formatter=NullFormatter())
            ax.yaxis.set_major_formatter("{x:g}")
        ax.set(ylabel=style.label(name, self.fit.level_units), xlim=x[[0, -1]], ylim=y[[0, -1]])
        style.degree_axis(ax.xaxis, self.direction)
        if len(self.columns) == 1:
            ax.set_xticks([] if np.isnan(self.fit.lat).all() else self.columns)
