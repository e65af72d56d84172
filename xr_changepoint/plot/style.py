"""Colours, text and axes shared by the figures."""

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
from matplotlib.ticker import FuncFormatter, MaxNLocator

from xr_changepoint._types import Array
from xr_changepoint.errors import InputError
from xr_changepoint.report.wording import with_units
from xr_changepoint.result.layout import Member, position_label

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
MAIN, ACCENT = PALETTE[:2]
WARNING = "#b2182b"
DATA = "0.45"
NO_CHANGE = "#c8c8c8"
NO_DATA_HATCH = "////"


def plain(text: object) -> str:
    """Text that matplotlib shows as it is, and does not parse as mathematics."""
    return str(text).replace("$", r"\$")


def label(text: str, units: str = "") -> str:
    """An axis label with its units."""
    return plain(with_units(text, units))


def new_axes(ax: Axes | None, figsize: tuple[float, float], projection: Any = None) -> Axes:
    """`ax`, or the axes of a new figure."""
    if ax is not None:
        return ax
    return plt.figure(figsize=figsize, layout="compressed").add_subplot(projection=projection)


def new_figure(fig: Figure | None, figsize: tuple[float, float]) -> Figure:
    """`fig`, or a new figure."""
    return plt.figure(figsize=figsize, layout="constrained") if fig is None else fig


def add_colour_bar(artist: Any, ax: Axes, title: str, given: dict[str, Any] | None) -> Colorbar:
    """A colour bar beside `ax`, unless the user's keywords place it elsewhere."""
    (low, high), values = artist.get_clim(), artist.get_array()
    beyond = bool(np.ma.any(values < low)) + 2 * bool(np.ma.any(values > high))
    extend = ("neither", "min", "max", "both")[beyond]
    options = with_defaults(given or {}, ax=ax, label=title, extend=extend)
    if not (given or {}).keys() & {"cax", "ax", "orientation", "location", "shrink", "pad"}:
        # An inset keeps the bar as tall as a map whose aspect is fixed.
        options["cax"] = ax.inset_axes((1.025, 0.0, 0.03, 1.0))
    return ax.figure.colorbar(artist, **options)


def legend_below(ax: Axes, handles: Sequence[Artist], columns: int, gap: float = 2.2) -> None:
    """A legend under the axes, where it hides no data; `gap` is in font heights."""
    if handles:
        ax.legend(
            handles=handles,
            loc="upper center",
            bbox_to_anchor=(0.5, 0.0),
            borderaxespad=gap + 1.8 * len(ax.get_xlabel().splitlines()),
            ncols=columns,
            frameon=False,
            fontsize="small",
            columnspacing=1.2,
            handletextpad=0.5,
        )


def legend_for_figure(fig: Figure, handles: Sequence[Artist]) -> None:
    """One legend under all the panels, with each entry once."""
    entries = {str(handle.get_label()): handle for handle in handles}
    # Only a constrained layout makes room outside the panels, and warns if asked without one.
    outside = isinstance(fig.figure.get_layout_engine(), ConstrainedLayoutEngine)
    fig.legend(
        handles=list(entries.values()),
        loc="outside lower center" if outside else "lower center",
        ncols=min(len(entries), max(int(fig.bbox.width / fig.dpi / 1.5), 3)),
        frameon=False,
        fontsize="small",
    )


def degree_axis(axis: Axis, direction: str) -> None:
    """Tick an axis as latitude (``"lat"``) or longitude (``"lon"``)."""
    axis.set_major_locator(MaxNLocator(7, steps=[1, 1.5, 2, 3, 6, 10]))

    def text(value: float, _: object) -> str:
        return position_label(value) if direction == "lat" else position_label(np.nan, value)

    axis.set_major_formatter(FuncFormatter(text))


def with_defaults(given: dict[str, Any], **defaults: Any) -> dict[str, Any]:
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
    middle = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middle[0]], middle, [2 * centres[-1] - middle[-1]]])


def require_latitudes(member: Member, figure: str) -> None:
    """Raise `InputError` for a series that has no position."""
    if np.isnan(member.lat).all():
        raise InputError(f"plot.{figure}() needs latitudes, and this has none; try plot.bands().")
