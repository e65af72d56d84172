"""What a figure says of its fit however it is cropped, and what the whole pages share."""

import textwrap
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from matplotlib.text import Annotation

from xr_changepoint.plot import maps, style
from xr_changepoint.plot.cells import Cells
from xr_changepoint.plot.fit import Fit
from xr_changepoint.plot.layers import Layer
from xr_changepoint.report.summarise import warnings_of

#: Inches across a page, for a row of curves, and for the heading and the legend.
WIDTH, ROW, MARGIN = 12.0, 2.9, 1.0
_UNCONVERGED = "NOT CONVERGED: do not report"


def stamp(fit: Fit, drawn: Any, of_change: bool = True) -> Any:
    """Stamp an unconverged fit; if what is drawn is `of_change`, also say that none was found."""
    axes = (drawn[0] if isinstance(drawn, list) else drawn).axes
    ax = axes[0] if isinstance(axes, list) else axes
    if fit.unconverged:
        box = {"facecolor": "white", "edgecolor": style.WARNING, "alpha": 0.9}
        look = {"color": style.WARNING, "weight": "bold", "size": "small", "ha": "center"}
        ax.text(0.5, 0.95, _UNCONVERGED, look, va="top", transform=ax.transAxes, bbox=box, zorder=9)
    if of_change and fit.not_found and isinstance(drawn, FigureBase):
        drawn.suptitle(fit.headline.verdict, x=0.01, ha="left", fontsize="medium", color="0.25")
    elif of_change and fit.not_found:
        ax.set_title(fit.headline.verdict, **style.NOTE)
    return drawn


def finish(fig: Figure, title: str, about: list[str], result: xr.Dataset, bad: bool) -> Figure:
    """Add the legend, a title of one line, what was fitted and whether the summary warns."""
    style.legend_for_figure(fig)
    parts = [textwrap.shorten(part, 80, placeholder="…") for part in about if part]
    if count := len(warnings_of(result)):
        parts.append(f"summary() has {count} warning{'s' * (count > 1)}")
    title, colour = (f"{_UNCONVERGED}. {title}", style.WARNING) if bad else (title, "black")
    # Shrunk to the page, since a line that ran off it would lose the interval.
    size = float(min(13, 112 * fig.bbox.width / fig.dpi / len(title)))
    # The blank line reserves the room for the second one.
    title = style.plain(title).replace(" -", " −") + "\n"
    heading = fig.suptitle(title, x=0.01, ha="left", size=size, weight="bold", color=colour)
    below = Annotation(style.plain(" · ".join(parts)), (0, 0.1), xycoords=heading, color="0.3")
    fig.add_artist(below).set_in_layout(False)
    return fig


def map_height(fit: Fit) -> float:
    """Inches for a row with two maps across the page."""
    return float(np.clip(4.5 * Cells(fit).aspect + 0.6, 2.1, 3.6)) if fit.drawn_as == "map" else ROW


def add_map(fig: Figure, slot: Any, fit: Fit, layer: Layer, projection: Any, **kwargs: Any) -> Axes:
    """Draw a layer in a slot of the page."""
    ax = fig.add_subplot(slot, projection=projection if fit.drawn_as == "map" else None)
    maps.draw_layer(fit, layer, ax, **kwargs)
    return ax


def name_panel(ax: Axes, title: str) -> None:
    """A bold title at the left."""
    ax.set_title(title, loc="left", fontweight="bold", size="medium")


def label_rows(ax: Axes, names: list[str], quantity: str) -> None:
    """Axes for one interval a row, from the top down."""
    ax.set_yticks(range(len(names)), names, size="small")
    ax.set(ylim=(len(names) - 0.5, -0.5), xlabel=quantity)
    ax.axvline(0, **style.ZERO)
    ax.locator_params(axis="x", nbins=5)
