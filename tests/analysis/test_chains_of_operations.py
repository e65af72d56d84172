"""Any chain of ordinary operations, before a fit and after it, gives the right size."""

import numpy as np
import pytest
import xarray as xr

from tests.factory import EVENT, EVENT_STEP, make_field
from tests.fits import fit

PEAK = 5.0


def anomalies(seed, noise=0.25):
    """A pulse of 5 K, in noise that differs by place and seed."""
    data = make_field(n_lat=2, n_lon=4, n_steps=96, shift=0, seed=seed)
    spread = noise * (1 + data.lon / 90) / 4 * (1 - 0.6 * (data.lat > 0))
    since = np.arange(96) - EVENT_STEP
    pulse = xr.DataArray(PEAK * (since >= 0) * np.exp(-abs(since) / 12), dims="time")
    data = data.copy(data=(280 + (data - 280) * spread + pulse).values)
    return data.cpd.preprocess(EVENT, detrend=False, transform=None)


JOIN = {"coords": "different", "compat": "equals"}
STARTS = {
    "plain": lambda: anomalies(0),
    "members": lambda: xr.concat([anomalies(0), anomalies(1, 0.1)], "member", **JOIN),
    "halves": lambda: xr.concat([anomalies(0)[:, :1], anomalies(1, 0.1)[:, 1:]], "lat", **JOIN),
}
BEFORE_FIT = {
    "transpose": lambda a: a.T,
    "reverse": lambda a: a.sortby("lat", ascending=False),
    "cut in time": lambda a: a.sel(time=slice("1987", None)),
    "where": lambda a: a.where(a.time.dt.year != 1988),
    "single precision": lambda a: a.astype("float32"),
    "chunk": lambda a: a.chunk(time=40),
    "in a Dataset": lambda a: a.to_dataset(name="x").assign(other=1.0).x,
    "zonal mean": lambda a: a.mean([dim for dim in a.dims if dim == "lon"], keep_attrs=True),
    "resample": lambda a: a.resample(time="MS").mean(),
}
AFTER_FIT = {
    "where": lambda r: r.where(r.tau < 96),
    "concat": lambda r: xr.concat([r, r], f"run{len(r.dims)}", data_vars="all", **JOIN),
    "merge": lambda r: xr.merge([xr.Dataset({"other": 1.0}), r]),
    "transpose": lambda r: r.transpose(),
}


@pytest.mark.parametrize("seed", range(12))
def test_a_chain_gives_the_right_size(seed):
    rng, start = np.random.default_rng(seed), list(STARTS)[seed % len(STARTS)]
    before, after = rng.choice(list(BEFORE_FIT), 3), rng.choice(list(AFTER_FIT), 2)
    data = STARTS[start]()
    for name in before:
        data = BEFORE_FIT[name](data)
    result = fit(data)
    for name in after:
        result = AFTER_FIT[name](result)
    peak = result.cpd.regional_mean("globe").peak
    np.testing.assert_allclose(peak, PEAK, rtol=0.1, err_msg=f"{start}, {before}, fit, {after}")
    assert peak.units == "K"
