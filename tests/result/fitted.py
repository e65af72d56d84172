"""Default fits on any of the layouts and time axes of `made_up`."""

import numpy as np
import xarray as xr

from tests import fits
from tests.result import made_up
from tests.result.made_up import FIRST


def record(like=None, size=6.0, seed=0):
    """A pulse that spreads from 10°N and never gets south of 20°S, in uneven noise."""
    like = made_up.grid() if like is None else like
    lat = like.lat if "lat" in like.coords else 10
    since = xr.DataArray(np.arange(like.sizes["time"]), dims="time") - FIRST - abs(lat - 10) / 20
    pulse = size * (since >= 0) * np.exp(-abs(since) / 8) * (lat > -20)
    noise = like.copy(data=np.random.default_rng(seed).normal(0, 0.1, like.shape))
    return like.copy(data=(noise * (1 + (lat / 20) ** 2) + pulse).transpose(*like.dims).values)


def fit_on(like=None, *, size=6.0, masked=None, covariates=None, seed=0, **options):
    """`masked` indexes places to blank, and `covariates` gives the units of each by its name."""
    data = record(like, size, seed)
    if masked:
        data[masked] = np.nan
    if covariates:
        rng, time = np.random.default_rng(1), {"time": data.time}
        options["covariates"] = {
            name: xr.DataArray(rng.normal(size=data.sizes["time"]), time, attrs={"units": units})
            for name, units in covariates.items()
        }
    anomalies = data.cpd.preprocess(data.time.values[FIRST], seasonal=None, detrend=False)
    return fits.fit(anomalies, **options)
