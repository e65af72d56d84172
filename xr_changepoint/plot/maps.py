"""One quantity over space: a map, a section, or a profile where there is only latitude."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import Collection
from matplotlib.colors import ListedColormap
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator

from xr_changepoint._types import Array
from xr_changepoint.plot import colours, style
from xr_changepoint.plot.cells import Cells
from xr_changepoint.plot.coast import add_coastlines
from xr_changepoint.plot.dates import step_ticks
from xr_changepoint.plot.fit import Fit
from xr_changepoint.plot.layers import FLAGS, Layer
from xr_changepoint.plot.profiles import draw_profile
from xr_changepoint.plot.sections import Section
from xr_changepoint.plot.style import Keywords

#: Dots on more than this share of a map would only hide it, so the other places are crossed.
_NEARLY_ALL = 0.9
_LUMINANCE = (0.3, 0.59, 0.11, 0)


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
        return draw_profile(fit, layer, ax, **kwargs)
    cells = Section(fit) if fit.drawn_as == "section" else Cells(fit)
    if isinstance(cells, Section):
        layer, ax, where = cells.averaged(layer), style.new_axes(ax, (7.5, 4.2)), Keywords()
        cells.frame(ax)
    else:
        ax, where = _map_axes(fit, cells, ax, projection)
        if coastlines is not False:
            add_coastlines(ax, cells.extent, where)
    artist = cells.draw(ax, layer.values, **where | colours.of_layer(layer, cells.area, kwargs))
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
    if layer.origin is not None and not isinstance(cells, Section):
        _origin(ax, cells, layer.origin, where)
    style.legend_below(ax, 5)
    return artist


def _map_axes(fit: Fit, cells: Cells, ax: Any, projection: Any) -> tuple[Axes, Keywords]:
    """Axes with the map's limits, ticks and origin, and the keywords that place degrees on them."""
    west, east, south, north = cells.extent
    height, where = float(np.clip(6.2 * cells.aspect, 1.8, 5.5)), {}
    ax = style.new_axes(
        ax, (np.clip(height / cells.aspect, 3.2, 6.2) + 1.8, height + 1), projection
    )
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
        face, size = ("white", 7) if cells.filled else ("none", cells.dot_size**0.5 + 4)
        lon, lat = cells.shift(fit.source[0]), fit.source[1]
        ax.plot(lon, lat, "kD", mfc=face, ms=size, zorder=4, label=fit.origin_label, **where)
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
