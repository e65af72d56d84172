"""Default fits to draw, and ways to read a figure."""

import numpy as np
import xarray as xr
from matplotlib.text import Text

from tests import fits
from tests.result import fitted
from tests.result.made_up import N_STEPS

#: A seasonal cycle that no curve of the effect should show.
SAW = 3.0 * (np.arange(N_STEPS) % 2)


def texts(figure, drawn=True):
    """What a figure says; its ticks are only there once it is `drawn`, which is slow."""
    if drawn:
        figure.draw_without_rendering()
    return [text.get_text() for text in figure.findobj(Text) if text.get_visible()]


def with_gid(ax, gid):
    return [child for child in ax.get_children() if child.get_gid() == gid]


def record(like=None, size=6.0):
    data = fitted.record(like, size)
    return data.copy(data=(data + xr.DataArray(SAW, dims="time")).values)


def with_effect(like=None, *, size=6.0, **options):
    anomalies = record(like, size).cpd.preprocess("1991-01", seasonal="climatology", detrend=False)
    return fits.fit(anomalies, (120, 10), **options)
