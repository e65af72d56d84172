"""Colours, text, axes and legends shared by the figures."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colorbar import Colorbar
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from xr_changepoint._types import Array
from xr_changepoint.report.wording import with_units
from xr_changepoint.result.member import position_label

Keywords = dict[str, Any]
# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
MAIN, ACCENT = PALETTE[:2]
WARNING, ORIGIN = "#b2182b", "#ff3d7f"
ZERO: Keywords = {"color": "0.3", "linewidth": 0.6, "zorder": 1}
DOTTED: Keywords = {"color": "0.3", "linestyle": ":", "linewidth": 1}
BAND: Keywords = {"alpha": 0.25, "linewidth": 0}
NOTE: Keywords = {"loc": "right", "fontsize": "small", "color": "0.25"}
HEADING: Keywords = {"loc": "left", "fontweight": "bold", "size": "medium"}
KEY: Keywords = {"fontsize": "small", "title_fontsize": "small", "edgecolor": "none"}
NO_DATA: Keywords = {"hatch": "////", "facecolor": "white", "edgecolor": "0.7", "linewidth": 0}
#: The share of the weight that may lie beyond a scale's end.
BEYOND = 0.01
#: A sign whose values stay within this share of the scale does not need half of it.
_NEGLIGIBLE = 0.02


def colour(index: int) -> str:
    """The palette's colours in turn."""
    return PALETTE[index % len(PALETTE)]


def reach(values: Array, weights: Array) -> float:
    """The size that nearly all of the weight stays within; zero if there is none."""
    weights = np.broadcast_to(weights, values.shape)
    used = np.isfinite(values) & (weights > 0)
    if not used.any():
        return 0.0
    sizes = np.abs(values[used])
    return float(np.quantile(sizes, 1 - BEYOND, weights=weights[used], method="inverted_cdf"))


def signed(values: Array, most: float) -> Keywords:
    """A scale from zero to `most`, on both sides unless the values keep to one."""
    rises, falls = (most > 0 and (side * values > _NEGLIGIBLE * most).any() for side in (1, -1))
    if rises and not falls:
        return {"cmap": "YlOrRd", "vmin": 0, "vmax": most}
    if falls and not rises:
        return {"cmap": "Blues_r", "vmin": -most, "vmax": 0}
    return diverging(most)


def diverging(most: float) -> Keywords:
    """A scale with white at zero."""
    return {"cmap": "RdBu_r", "vmin": -(most or 1.0), "vmax": most or 1.0}


def plain(text: object) -> str:
    """Text that matplotlib shows as it is, and does not parse as mathematics."""
    return str(text).replace("$", r"\$")


def label(text: str, units: str = "") -> str:
    """An axis label with its units."""
    return plain(with_units(text, units))


def new_axes(ax: Axes | None, figsize: tuple[float, float], projection: Any = None) -> Axes:
    """`ax`, or the axes of a new figure."""
    return ax or plt.figure(figsize=figsize, layout="compressed").add_subplot(projection=projection)


def new_figure(fig: Figure | None, figsize: tuple[float, float]) -> Figure:
    """`fig`, or a new figure."""
    return fig or plt.figure(figsize=figsize, layout="constrained")


def new_panels(
    fig: Figure | None, count: int, across: int, size: tuple[float, float]
) -> tuple[Figure, list[Axes]]:
    """Small panels of one `size`, in rows of `across`."""
    rows, columns = -(-count // across), min(across, count)
    fig = new_figure(fig, (max(size[0] * columns + 0.5, 7), max(size[1] * rows + 0.8, 3)))
    grid = fig.add_gridspec(rows, columns)
    axes = [fig.add_subplot(grid[index]) for index in range(count)]
    for ax in axes:
        ax.tick_params(labelsize="small")
    return fig, axes


def curve(ax: Axes, x: Array, estimate: Array, band: Keywords, **look: Any) -> Line2D:
    """(3, x) values as a line, and any interval as a `band` of its colour."""
    (line,) = ax.plot(x, estimate[0], **look)
    if np.isfinite(estimate[1]).any():
        ax.fill_between(x, estimate[1], estimate[2], color=line.get_color(), **BAND | band)
    return line


def add_colour_bar(artist: Any, ax: Axes, title: str, given: Keywords | None) -> Colorbar:
    """A colour bar beside `ax`, unless the user's keywords place it elsewhere."""
    (low, high), values = artist.get_clim(), artist.get_array()
    beyond = bool(np.ma.any(values < low)) + 2 * bool(np.ma.any(values > high))
    options: Keywords = {"label": title, "extend": ("neither", "min", "max", "both")[beyond]}
    if not (given or {}).keys() & {"cax", "ax", "orientation", "location", "shrink", "pad"}:
        # An inset keeps the bar as tall as a map whose aspect is fixed.
        options["cax"] = ax.inset_axes((1.025, 0.0, 0.03, 1.0))
    return ax.figure.colorbar(artist, **with_defaults(given or {}, ax=ax, **options))


def _labelled(axes: Sequence[Axes], lead: Sequence[Artist] = ()) -> list[Artist]:
    """One of the artists with each label, those in `lead` first."""
    handles = [*lead, *(handle for ax in axes for handle in ax.get_legend_handles_labels()[0])]
    return list({handle.get_label(): handle for handle in handles}.values())


def legend_below(ax: Axes, columns: int, lead: Sequence[Artist] = ()) -> Legend | None:
    """A legend of the labelled artists under the axes, where it hides no data."""
    if not (handles := _labelled([ax], lead)):
        return None
    gap = 2.2 + 1.8 * len(ax.get_xlabel().splitlines())
    place: Keywords = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": gap}
    return ax.legend(handles=handles, ncols=columns, frameon=False, fontsize="small", **place)


def legend_for_figure(fig: Figure) -> None:
    """One legend under all the panels, in place of theirs."""
    for legend in filter(None, (ax.get_legend() for ax in fig.axes)):
        legend.remove()
    # Only a constrained layout makes room outside the panels, and warns if asked without one.
    outside = isinstance(fig.figure.get_layout_engine(), ConstrainedLayoutEngine)
    fig.legend(
        handles=_labelled(fig.axes),
        loc="outside lower center" if outside else "lower center",
        ncols=max(int(fig.bbox.width / fig.dpi / 1.5), 3),
        frameon=False,
        fontsize="small",
    )


def degree_axis(axis: Axis, direction: str) -> None:
    """Tick an axis as latitude (``"lat"``) or longitude (``"lon"``)."""
    axis.set_major_locator(MaxNLocator(7, steps=[1, 1.5, 2, 3, 6, 10]))
    axis.set_major_formatter(lambda value, _: position_label(**{"lat": np.nan, direction: value}))


def with_defaults(given: Keywords, **defaults: Any) -> Keywords:
    """The user's keywords over the defaults; a ``norm`` and limits exclude each other."""
    if "norm" in given:
        defaults = {key: value for key, value in defaults.items() if key not in ("vmin", "vmax")}
    if "vmin" in given or "vmax" in given:
        defaults.pop("norm", None)
    aliases = {"lw": "linewidth", "ls": "linestyle", "c": "color", "ms": "markersize"}
    return defaults | {aliases.get(key, key): value for key, value in given.items()}


def cell_edges(centres: Array) -> Array:
    """Edges halfway between sorted centres."""
    if len(centres) == 1:
        return centres[0] + np.array([-0.5, 0.5])
    padded = np.pad(centres.astype(float), 1, "reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2
