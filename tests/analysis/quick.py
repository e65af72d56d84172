"""Fits of the paper's model, too short to converge. For the default route see `tests.fits`."""

import numpy as np
import pytest
import xarray as xr

import xr_changepoint  # noqa: F401  A worker that is sent `fit` needs the accessor.
from tests.factory import EVENT, EVENT_STEP, make_field

SHIFT = 12.0
QUICK = {
    "model": "paper",
    "chains": 2,
    "draws": 20,
    "warmup": 10,
    "seed": 1,
    "scheduler": "synchronous",
    "progress": False,
}
unconverged = pytest.mark.filterwarnings("ignore::xr_changepoint.ConvergenceWarning")


def field(layout="grid", **changes):
    return make_field(layout, **{"n_lat": 3, "n_lon": 4, "shift": SHIFT} | changes)


def anomalies(layout="grid", **changes):
    return field(layout, **changes).cpd.preprocess(EVENT, detrend=False)


def fit(data, origin=None, **options):
    return data.cpd.fit(origin, **QUICK | options)


def assert_finds_the_step(result):
    """Each place has the factory's date, and its size to within five standard errors."""
    np.testing.assert_array_equal(result.tau, EVENT_STEP)
    # With unit noise, a jump at the start of a 55-step line has an error of about 0.3.
    np.testing.assert_allclose(result.mean_shift, SHIFT, atol=1.5)


def onset_days(result):
    """The onsets as text, which is how a result holds them on a cftime calendar."""
    return result.onset.values.astype(str).astype("U10")


def assert_same_draws(result, expected):
    """Everything is equal but the time at which each was made."""
    xr.testing.assert_identical(result.assign_attrs(history=""), expected.assign_attrs(history=""))
