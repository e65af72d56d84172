"""Small records to fit and draw, and ways to read a figure."""

import numpy as np
import xarray as xr
from matplotlib.text import Text

import xr_changepoint  # noqa: F401 (registers the accessor)

N_STEPS, FIRST, EVENT = 60, 24, "1991-01"
YEAR = ("1991-06", "1992-05")
#: Of the shared grid: a cell with no data, and one whose data stop before the event.
MASKED, STOPPED = {"lat": 50, "lon": 0}, {"lat": 30, "lon": 60}


def blank(time=None, **coords):
    """Zeros on time and the given coordinates, by default a global grid."""
    time = xr.date_range("1989", periods=N_STEPS, freq="MS") if time is None else time
    grid = {"lat": np.arange(-50.0, 51, 20), "lon": np.arange(0.0, 360, 60)}
    coords = {"time": time, **(coords or grid)}
    attrs = {"units": "K", "long_name": "air temperature"}
    return xr.DataArray(0.0, coords, list(coords), name="tas", attrs=attrs)


def zonal(time=None, **coords):
    return blank(time, lat=np.arange(75.0, -76, -30), **coords)


def stations():
    position = {"lat": [45.5, 63.7, -22.0, 10.0, 48.4], "lon": [170, -175, 160, -160, 179]}
    data = blank(site=["Alba", "Brae", "Cove", "Dune", "Esk"])
    return data.assign_coords({name: ("site", values) for name, values in position.items()})


def curvilinear():
    """A rotated grid across the dateline, with longitudes in ±180."""
    y, x = np.meshgrid(np.arange(5.0), np.arange(8.0), indexing="ij")
    lon, lat = (160 + 6 * x - 2 * y + 180) % 360 - 180, 5 * y + 1.5 * x - 10
    data = blank(y=np.arange(5), x=np.arange(8))
    return data.assign_coords(lat=(("y", "x"), lat), lon=(("y", "x"), lon))


def record(like, size=6.0, decay=8.0):
    """A pulse that spreads from 10°N and never gets south of 20°S, in uneven noise."""
    lat = like.lat if "lat" in like.coords else 10
    since = xr.DataArray(np.arange(N_STEPS), dims="time") - FIRST - abs(lat - 10) / 20
    pulse = size * (since >= 0) * np.exp(-abs(since) / decay) * (lat > -20)
    noise = like.copy(data=np.random.default_rng(0).normal(0, 0.1, like.shape))
    return like.copy(data=(noise * (1 + (lat / 40) ** 2) + pulse).transpose(*like.dims).values)


def fit(data, event=EVENT, origin=None, **options):
    anomalies = data.cpd.preprocess(event, seasonal=None, detrend=False)
    return anomalies.cpd.fit(origin, seed=1, progress=False, **options)


def texts(figure, drawn=False):
    """What a figure says; its ticks are only there once it is `drawn`, which is slow."""
    if drawn:
        figure.draw_without_rendering()
    return [text.get_text() for text in figure.findobj(Text) if text.get_visible()]


def labelled(ax, label):
    (artist,) = [child for child in ax.get_children() if child.get_label() == label]
    return artist


def with_gid(ax, gid):
    return [child for child in ax.get_children() if child.get_gid() == gid]


def shown(artist):
    return np.ma.filled(artist.get_array().astype(float), np.nan)


def marks(artist, name="sign known"):
    return {tuple(point) for dots in with_gid(artist.axes, name) for point in dots.get_offsets()}


def places(mask):
    stacked = mask.stack(place=["lon", "lat"])
    return set(stacked.place.values[stacked.values])


def band_ends(band, x):
    """The lower and upper edge of a filled band at each `x`."""
    outline = np.concatenate([path.vertices for path in band.get_paths()])
    return np.transpose([np.sort(outline[outline[:, 0] == at, 1])[[0, -1]] for at in x])
