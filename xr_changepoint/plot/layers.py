"""One quantity over space, drawn as a map, a section, or a profile if there is only latitude."""

from dataclasses import dataclass, field, replace
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import Collection
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator

from xr_changepoint._types import Array
from xr_changepoint.plot import style
from xr_changepoint.plot.cells import Boxes, Cells
from xr_changepoint.plot.coast import add_coastlines
from xr_changepoint.plot.dates import step_ticks
from xr_changepoint.plot.fit import Fit
from xr_changepoint.plot.style import Keywords, diverging, reach, signed

#: The colours of places that have no value, though they have data.
FLAGS = {"no change found": "#c8c8c8", "beyond the record": "#4d4d4d"}
_MOST_DISCRETE_DATES = 24
#: Dots on more than this share of a map would only hide it, so the other places are crossed.
_NEARLY_ALL = 0.9
_LUMINANCE = (0.3, 0.59, 0.11, 0)


@dataclass
class Layer:
    """A quantity over the places. Those with neither a value nor a flag have no data."""

    #: (3, place) the values and the ends of their intervals, which are NaN if it has none.
    estimate: Array
    label: str
    #: ``"size"``, ``"dates"``, ``"probability"`` or ``"count"``.
    scale: str = "size"
    #: The places to stipple, if any could be.
    sure: Array | None = None
    #: The places that get each of the `FLAGS`.
    flagged: dict[str, Array] = field(default_factory=dict)
    #: What an interval of dates says if it runs past the last step.
    open_end: str = ""
    #: Where an origin was sought, ``p_origin`` in the region that holds 95% of it, and 0 outside.
    origin: Array | None = None

    @property
    def values(self) -> Array:
        return self.estimate[0]

    @property
    def absent(self) -> Array:
        return ~np.any([np.isfinite(self.values), *self.flagged.values()], axis=0)

    def colours(self, area: Array, given: Keywords) -> Keywords:
        """The user's keywords over a scale that is set by the bulk of the `area`."""
        values, most = self.values, reach(self.values, area)
        if self.scale == "dates":
            scale = _scale_of_dates(values, mpl.colormaps.get_cmap(given.get("cmap", "viridis")).N)
        elif self.scale == "probability":
            scale = {"cmap": "Purples", "vmin": 0, "vmax": 1}
        elif self.scale == "count":
            scale = {"cmap": "Purples_r", "vmin": 0, "vmax": max(most, 3) + 1}
        elif self.sure is None or not most:
            scale = signed(values, most)
        elif self.sure.any():
            # Noise, as near the poles, is large just where the sign is unknown.
            typical = float(np.nanmedian(np.abs(values)))
            scale = signed(values, max(reach(values, area * self.sure), typical))
        else:
            # Stretched over the whole scale, mere noise would look like a strong pattern.
            scale = diverging(max(most, np.nanmedian(self.estimate[2] - self.estimate[1])))
        return style.with_defaults(given, **scale)

    def in_boxes(self, boxes: Boxes) -> "Layer":
        """Each box's mean by area, if most of its data have a value; else their commonest flag."""
        present, half = np.isfinite(self.values), boxes.total(~self.absent) / 2
        area = np.where(boxes.total(present) > half, boxes.total(present), np.nan)
        means = np.array([boxes.total(np.where(present, row, 0)) for row in self.estimate]) / area
        shares = {name: boxes.total(cells) for name, cells in self.flagged.items()}
        most = np.max([np.full(half.size, 1e-300), *shares.values()], axis=0)
        return replace(
            self,
            estimate=means.round() if self.scale == "dates" else means,
            label=self.label + "\n(zonal mean)" * bool(np.bincount(boxes.box).max() > 1),
            sure=None if self.sure is None else boxes.total(self.sure) > half,
            flagged={name: np.isnan(area) & (share == most) for name, share in shares.items()},
            origin=None,
        )


def _scale_of_dates(values: Array, shades: int) -> Keywords:
    """A scale of steps: one of the `shades` for each, if they are few."""
    steps = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    # A few stray dates far from the rest would leave the front all one colour.
    low, high = np.quantile(steps, [style.BEYOND, 1 - style.BEYOND], method="nearest")
    margin = max(high - low, 3) / 2
    usual = steps[(steps >= low - margin) & (steps <= high + margin)]
    first, last = usual.min(), usual.max()
    if last - first >= min(_MOST_DISCRETE_DATES, shades):
        return {"cmap": "viridis", "vmin": first, "vmax": last}
    return {"cmap": "viridis", "norm": BoundaryNorm(np.arange(first - 0.5, last + 1), shades)}


def draw_layer(
    fit: Fit,
    layer: Layer,
    ax: Axes | None = None,
    *,
    projection: Any = None,
    coastlines: bool | None = None,
    stipple: bool = True,
    add_colorbar: bool = True,
    cbar_kwargs: Keywords | None = None,
    **kwargs: Any,
) -> Artist:
    """Draw a layer in the way that suits the result's places."""
    if fit.drawn_as == "profile":
        return _draw_profile(fit, layer, ax, **kwargs)
    cells = Boxes(fit) if fit.drawn_as == "section" else Cells(fit)
    if isinstance(cells, Boxes):
        layer, ax, where = layer.in_boxes(cells), style.new_axes(ax, (7.5, 4.2)), Keywords()
        cells.frame(ax)
    else:
        ax, where = _map_axes(fit, cells, ax, projection)
        if coastlines is not False:
            add_coastlines(ax, cells.extent, where)
    artist = cells.draw(ax, layer.values, **where | layer.colours(cells.area, kwargs))
    _flag(ax, cells, layer, where)
    if not np.isfinite(layer.values).any():
        ax.set_title(layer.label, loc="left", fontsize="medium")
    elif add_colorbar:
        bar = style.add_colour_bar(artist, ax, layer.label, cbar_kwargs)
        if layer.scale == "dates":
            step_ticks(bar.ax.yaxis if bar.orientation == "vertical" else bar.ax.xaxis, fit, 7)
            bar.minorticks_off()
        elif layer.scale == "count":
            bar.locator = MaxNLocator(6, integer=True)
    if stipple:
        _stipple(ax, cells, layer, artist, where)
    if layer.origin is not None:
        _origin(ax, cells, layer.origin, where)
    style.legend_below(ax, 5)
    return artist


def _map_axes(fit: Fit, cells: Cells, ax: Any, projection: Any) -> tuple[Axes, Keywords]:
    """Axes with the map's limits, ticks and origin, and the keywords that place degrees on them."""
    west, east, south, north = cells.extent
    height, where = float(np.clip(6.2 * cells.aspect, 1.8, 5.5)), {}
    size = np.clip(height / cells.aspect, 3.2, 6.2) + 1.8, height + 1
    ax = style.new_axes(ax, size, projection)
    if hasattr(ax, "projection"):
        from cartopy.crs import PlateCarree

        half, where = min((east - west) / 2, 179.99), {"transform": PlateCarree()}
        if east - west > 350 and north - south > 100:
            ax.set_global()
        else:
            ax.set_extent((-half, half, south, north), PlateCarree((west + east) / 2))
        ax.gridlines(draw_labels=["left", "bottom"], lw=0.3, color="0.5", rotate_labels=False)
    else:
        # True shapes at the middle latitude of a regional map.
        squeeze = 1 if east - west > 180 else max(np.cos(np.deg2rad(south + north) / 2), 0.3)
        ax.set(xlim=(west, east), ylim=(south, north), aspect=1 / squeeze)
        style.degree_axis(ax.xaxis, "lon")
        style.degree_axis(ax.yaxis, "lat")
        ax.locator_params(axis="x", nbins=6 if cells.aspect < 2 / 3 else 4)
    if fit.source is not None:
        # Hollow over a station, whose colour would be hidden.
        face, width = ("white", 7) if cells.filled else ("none", cells.dot_size**0.5 + 4)
        lon, lat = cells.shift(fit.source[0]), fit.source[1]
        ax.plot(lon, lat, "kD", mfc=face, ms=width, zorder=4, label=fit.origin_label, **where)
    return ax, where


def _origin(ax: Axes, cells: Cells, chance: Array, where: Keywords) -> None:
    """Ring the places that may be the origin, each with an area that grows with its probability."""
    places = cells.spaced(chance > 0)
    sizes = 8 + 110 * np.sqrt(chance.max()) * chance[places] / chance.max()
    look: Keywords = {"facecolors": "none", "edgecolors": style.ORIGIN, "zorder": 3.8} | where
    ax.scatter(cells.x[places], cells.y[places], sizes, label="95% region of the origin", **look)


def _flag(ax: Axes, cells: Cells, layer: Layer, where: Keywords) -> None:
    """Mark the places that have no value. A mesh has no key, so an empty patch stands for it."""
    for name, flagged in layer.flagged.items():
        if flagged.any():
            flat = ListedColormap([FLAGS[name]])
            cells.draw(ax, np.where(flagged, 0.0, np.nan), cmap=flat, gid=name, **where)
            ax.add_artist(Rectangle((0, 0), 0, 0, facecolor=FLAGS[name], label=name))
    absent = layer.absent if cells.mesh is None else layer.absent[cells.mesh]
    if absent.any() and cells.filled:
        ax.patch.set(**style.NO_DATA)
        ax.add_artist(Rectangle((0, 0), 0, 0, label="no data", **style.NO_DATA))
    elif absent.any():
        x, y = cells.x[absent], cells.y[absent]
        ax.scatter(x, y, cells.dot_size / 2, "0.4", marker="x", label="no data", **where)


def _stipple(ax: Axes, cells: Cells, layer: Layer, artist: Collection, where: Keywords) -> None:
    """Mark where the sign is known, or say so above the map if that is all of it or none."""
    if layer.sure is None or not (shown := np.isfinite(layer.values)).any():
        return
    sure, size = layer.sure & shown, float(np.clip(400 / cells.y.size, 1.8, 9))
    marked, name, marker, width = sure, "sign known", "o", 0.0
    if sure.sum() >= _NEARLY_ALL * shown.sum():
        marked, name, marker, width = shown & ~sure, "sign known, except here", "x", 0.6
        size *= 6
    if not marked.any():
        ax.set_title(f"sign known\n{'everywhere' if sure.any() else 'nowhere'}", **style.NOTE)
        return
    places = cells.spaced(marked)
    dark = artist.to_rgba(layer.values[places]) @ _LUMINANCE < 0.4
    look: Keywords = {"marker": marker, "linewidths": width, "zorder": 3.5} | where
    ax.scatter(cells.x[places], cells.y[places], size, np.where(dark, "w", "k"), gid=name, **look)
    # The key is black even if the first mark is white.
    ax.plot([], [], f"k{marker}", markersize=2 + 3 * width, label=name)


def _draw_profile(fit: Fit, layer: Layer, ax: Axes | None, **kwargs: Any) -> Artist:
    """Values with their 95% intervals; places without one are marked in the margin."""
    y, (values, lower, upper) = np.nan_to_num(fit.lat), layer.estimate
    ax = style.new_axes(ax, (5, 4.5 if y.size > 1 else 2))
    look = style.with_defaults(kwargs, color=style.MAIN, marker="o", markersize=5, linestyle="none")
    (points,) = ax.plot(values, y, **look)
    colour, last = look["color"], fit.n_steps - 1
    if layer.open_end and (cut := (upper > last) & (lower <= last)).any():
        ax.plot(np.full(cut.sum(), last), y[cut], ">", color=colour, label=layer.open_end)
    if layer.open_end:
        lower, upper = np.where(lower <= last, lower, np.nan), np.minimum(upper, last)
    if np.isfinite(lower).any():
        ax.hlines(y, lower, upper, colour, lw=1.2, alpha=0.6, zorder=1, label="95% interval")
    if layer.sure is not None and (unsure := ~layer.sure & np.isfinite(values)).any():
        hollow = look | Keywords(mfc="white", linestyle="none", label="sign not known")
        ax.plot(values[unsure], y[unsure], **hollow)
    margin: Keywords = {"transform": ax.get_yaxis_transform(), "clip_on": False}
    for name, places in (layer.flagged | {"no data": layer.absent}).items():
        if places.any():
            marker, shade = ("s", FLAGS[name]) if name in FLAGS else ("x", "0.4")
            ax.plot(np.full(places.sum(), 1.025), y[places], marker, c=shade, label=name, **margin)
    if fit.source is not None:
        ax.axhline(fit.source[1], label=fit.origin_label, **style.DOTTED)
    if layer.origin is not None:
        label = f"P(origin), 95% region (longest {layer.origin.max():.2f})"
        bars = margin | Keywords(color=style.ORIGIN, lw=4, alpha=0.6, label=label, zorder=0.5)
        ax.hlines(y, 0, 0.25 * layer.origin / layer.origin.max(), **bars)
    _frame(fit, layer, ax)
    style.legend_below(ax, 2)
    return points


def _frame(fit: Fit, layer: Layer, ax: Axes) -> None:
    ax.set(xlabel=layer.label, xmargin=0.08)
    if layer.scale == "dates":
        low, high = ax.get_xlim() if np.isfinite(ax.dataLim.x0) else (0, fit.n_steps)
        ax.set_xlim(low - 0.5, high + 0.5)
        step_ticks(ax.xaxis, fit, 3 if ax.bbox.width < 3 * ax.figure.dpi else 4, brief=True)
    elif layer.scale == "probability":
        ax.set_xlim(-0.04, 1.04)
    else:
        ax.axvline(0, **style.ZERO)
        ax.locator_params(axis="x", nbins=5)
    if fit.kind == "single":
        ax.set_yticks(np.nan_to_num(fit.lat), [style.plain(fit.place(0))])
    else:
        ax.set_ylim(*style.cell_edges(np.unique(fit.lat))[[0, -1]])
        style.degree_axis(ax.yaxis, "lat")
