"""Small fits at the default settings, of an event too large to miss."""

import copy
import hashlib
import pickle

import numpy as np
import pytest

from tests.factory import EVENT, EVENT_STEP, make_field
from xr_changepoint.analysis.options import Options
from xr_changepoint.analysis.read import read
from xr_changepoint.model import default

PEAK = 12.0
QUIET = {"seed": 1, "progress": False}


def field(layout="grid", **changes):
    """A jump that dies away, in noise whose size differs by latitude, as real noise does."""
    usual = {"n_lat": 3, "n_lon": 4, "shift": PEAK, "decay": 10.0, "noise": (0.25, 1.0, 0.5)}
    return make_field(layout, **usual | changes)


def anomalies(layout="grid", **changes):
    return field(layout, **changes).cpd.preprocess(EVENT, detrend=False)


def fit(data, origin=None, **options):
    return data.cpd.fit(origin, **QUIET | options)


def evidence(data, **options):
    """Of each member: the verdict that `fit` would give, without the cost of the effect."""
    options = Options.of(**QUIET | options)
    slices = read(data, options).slices.values()
    return [default.evidence(x.panel, x.events, options.settings, options.seed)[0] for x in slices]


def assert_finds_the_event(result, size="peak"):
    """Each place has the factory's date, and its peak to within three of the noisiest's units."""
    assert (result.p_any_change > 0.95).all()
    np.testing.assert_array_equal(result.tau, EVENT_STEP)
    np.testing.assert_allclose(result[size], PEAK, atol=3)


_RUN, _ANSWERS = default.fit, {}


def _once(*arguments):
    key = hashlib.sha256(pickle.dumps(arguments)).digest()
    if key not in _ANSWERS:
        _ANSWERS[key] = _RUN(*arguments)
    return copy.deepcopy(_ANSWERS[key])


@pytest.fixture(autouse=True, scope="module")
def shared_fits():
    """The model is a pure function, so it is run once for the same arrays, options and seed.

    Reading the data and building the result are never shared. The tests that the model is
    repeatable ask for `afresh`.
    """
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(default, "fit", _once)
        yield


@pytest.fixture
def afresh(monkeypatch):
    monkeypatch.setattr(default, "fit", _RUN)
