import numpy as np
import pytest

from tests.fits import afresh, shared_fits  # noqa: F401
from xr_changepoint.analysis import fit, placebo
from xr_changepoint.analysis.read import read
from xr_changepoint.analysis.sampling import problems_of
from xr_changepoint.core.scheduling import Scheduler


@pytest.fixture
def no_sampling(monkeypatch):
    """Fails the test if any task is run."""
    monkeypatch.setattr(Scheduler, "run", lambda *_: pytest.fail("sampling began"))


@pytest.fixture
def no_weighing(monkeypatch):
    """Every placebo date gets even odds at once, for the tests of what it is given."""
    monkeypatch.setattr(placebo, "_verdicts", lambda readings, _: np.full((2, len(readings)), 0.5))


@pytest.fixture
def problems(monkeypatch):
    """The problem of each member that is read, whether or not it is then sampled."""
    seen = []

    def record(*arguments):
        reading = read(*arguments)
        for one in reading.slices.values():
            seen.extend(problems_of(reading, one, arguments[1]))
        return reading

    for module in (fit, placebo):
        monkeypatch.setattr(module, "read", record)
    return seen
