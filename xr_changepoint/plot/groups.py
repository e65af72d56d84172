"""The groups of places that curves are averaged over: bands, rings and single stations."""

from collections.abc import Sequence

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.errors import InputError
from xr_changepoint.plot import style
from xr_changepoint.plot.fit import Fit
from xr_changepoint.result.layout import position_label
from xr_changepoint.result.regions import Regions, region_weights

_MOST_PANELS, MOST_ROWS = 24, 180


def binned(degrees: Array, most: int, on_rings: bool = True) -> tuple[Array, Array]:
    """The distinct values and each place's index among them, or even bins if they are many."""
    centres, index = np.unique(degrees, return_inverse=True)
    if len(centres) <= (most if on_rings else _MOST_PANELS):
        return centres, index
    # Scattered places would leave narrow bins empty.
    count = most if on_rings else int(np.clip(np.sqrt(len(degrees)) / 2, 2, most))
    edges = np.histogram_bin_edges(degrees, count)
    return (edges[1:] + edges[:-1]) / 2, np.digitize(degrees, edges[1:-1])


def latitude_rows(fit: Fit, most: int) -> tuple[Array, Array]:
    """Latitudes from south to north, and (row, cell) weights that sum to one or to zero."""
    if np.isnan(fit.lat).all():
        raise InputError("This figure needs latitudes, and the result has none; try plot.bands().")
    lat = np.nan_to_num(fit.lat, nan=np.nanmin(fit.lat))
    on_rings = fit.kind == "zonal" or len(np.unique(lat)) <= lat.size / 2
    centres, row = binned(lat, most, on_rings)
    weights = np.zeros((len(centres), lat.size), np.float32)
    weights[row, np.arange(lat.size)] = np.where(fit.valid, fit.area + 1e-12, 0)
    return centres, weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-30)


def median_onset(fit: Fit, weights: Array) -> float:
    """The weighted median onset of the places that change; NaN if under half the area does."""
    if weights[fit.dated].sum() <= weights[fit.known].sum() / 2:
        return np.nan
    tau, weight = fit.tau[fit.dated], weights[fit.dated]
    return float(np.quantile(tau, 0.5, weights=weight, method="inverted_cdf"))


def _default_bands(fit: Fit) -> Regions:
    """Three bands of latitude: the tropics and either side, or thirds of a smaller domain."""
    lat = np.unique(fit.lat[fit.valid])
    if np.isnan(lat).any() or len(lat) < 3:
        return "globe"
    # The outermost cells' edges, since a band named for their centres would seem to stop short.
    edges = lat if fit.kind == "points" else style.cell_edges(lat)
    south = max(min(np.round(edges[0]), np.floor(lat[0])), -90)
    north = min(max(np.round(edges[-1]), np.ceil(lat[-1])), 90)
    if south < -25 and north > 25:
        # On coarse rings the cut follows their edges, so that a band's name says what it holds.
        cuts = edges[np.abs(edges[:, None] - [-21, 21]).argmin(axis=0)].round()
        coarse = fit.kind != "points" and np.diff(edges).max() > 10
        return np.unique([south, *(cuts if coarse else (-20, 20)), north])
    return np.linspace(south, north, 4).round(0 if north - south > 6 else 2)


def bands(fit: Fit, regions: Regions | None) -> tuple[list[str], Array]:
    """The names and (region, cell) weights of the regions that have places, north first."""
    named = region_weights(fit, _default_bands(fit) if regions is None else regions)
    names = [name for name in reversed(named) if named[name].any()]
    shown = ["all places" if name == "globe" else style.plain(name) for name in names]
    return shown, np.stack([named[name] for name in names])


def panel_groups(fit: Fit, lat: Sequence[float] | None) -> tuple[list[str], Array]:
    """The name and weights of each station, or of the ring nearest each latitude."""
    if lat is None and fit.kind in ("points", "single") and fit.valid.sum() <= _MOST_PANELS:
        cells = np.flatnonzero(fit.valid)
        alone = cells[:, None] == np.arange(fit.valid.size)
        return [fit.place(cell) for cell in cells.tolist()], alone.astype(float)
    centres, weights = latitude_rows(fit, _MOST_PANELS if lat is None else 4 * MOST_ROWS)
    rows = np.flatnonzero(weights.any(axis=1))[::-1]
    if lat is not None:
        wanted = np.atleast_1d(np.asarray(lat, float))
        if not wanted.size or not (np.abs(wanted) <= 90).all():
            raise InputError(f"lat must be latitudes from -90 to 90; got {lat!r}.")
        rows = rows[np.abs(centres[rows] - wanted[:, None]).argmin(axis=1)]
    return [position_label(centre) for centre in centres[rows]], weights[rows]
