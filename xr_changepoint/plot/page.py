"""What the pages of several panels share: a heading, panel titles and one legend."""

import textwrap
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Annotation

from xr_changepoint._types import Array
from xr_changepoint.plot import maps, style
from xr_changepoint.plot.cells import Cells
from xr_changepoint.plot.fit import Fit
from xr_changepoint.plot.layers import Layer
from xr_changepoint.plot.notices import UNCONVERGED
from xr_changepoint.report.summarise import warnings_of
from xr_changepoint.report.wording import ends

WIDTH, ROW = 12.0, 2.9
#: Inches for the heading and the legend.
MARGIN = 1.0


def estimate_text(estimate: Array, units: str) -> str:
    """A value and its interval, to the digits that the interval's width supports."""
    value, lower, upper = (own.replace("-", "−") for own in ends(estimate))
    return f"{value} {units}".strip() + f" (95%: {lower} to {upper})"


def add_heading(fig: Figure, title: str, about: list[str], result: xr.Dataset, bad: bool) -> None:
    """A title of one line, and beneath it what was fitted and whether the summary warns."""
    parts = [textwrap.shorten(part, 80, placeholder="…") for part in about if part]
    if count := len(warnings_of(result)):
        parts.append(f"summary() has {count} warning{'s' * (count > 1)}")
    title = f"{UNCONVERGED}. {title}" if bad else title
    # Shrunk to the page, since a line that ran off it would lose the interval.
    size = float(min(13, 112 * fig.bbox.width / fig.dpi / len(title)))
    colour = style.WARNING if bad else "black"
    # The blank line reserves the room for the second one.
    heading = fig.suptitle(
        style.plain(title) + "\n", x=0.01, ha="left", size=size, weight="bold", color=colour
    )
    below = Annotation(style.plain(" · ".join(parts)), (0, 0.1), xycoords=heading, color="0.3")
    fig.add_artist(below).set_in_layout(False)


def map_height(fit: Fit) -> float:
    """Inches for a row with two maps across the page."""
    if fit.vertical or fit.kind in ("zonal", "single"):
        return ROW
    west, east, south, north = Cells(fit).extent
    return float(np.clip(4.5 * (north - south) / (east - west) + 0.6, 2.1, 3.6))


def add_map(
    fig: Figure, slot: Any, fit: Fit, layer: Layer, projection: Any, coastlines: bool | None
) -> tuple[Axes, list[Artist]]:
    """Draw a layer in a slot of the page; return its axes and its legend's entries."""
    flat = fit.vertical or fit.kind in ("zonal", "single")
    ax = fig.add_subplot(slot, projection=None if flat else projection)
    maps.draw_layer(fit, layer, ax, coastlines=coastlines)
    if (legend := ax.get_legend()) is None:
        return ax, []
    legend.remove()
    for handle, text in zip(legend.legend_handles, legend.get_texts(), strict=True):
        assert handle is not None
        handle.set_label(text.get_text())
    return ax, [handle for handle in legend.legend_handles if handle is not None]


def name_panel(ax: Axes, title: str) -> None:
    ax.set_title(title, loc="left", fontweight="bold", size="medium")
