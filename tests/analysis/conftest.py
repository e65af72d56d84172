import pytest

from xr_changepoint.analysis.inquiry import Inquiry
from xr_changepoint.execution.schedulers import Scheduler


@pytest.fixture
def no_sampling(monkeypatch):
    """Fails the test if any task is run."""
    monkeypatch.setattr(Scheduler, "run", lambda *_: pytest.fail("sampling began"))


@pytest.fixture
def problems(monkeypatch):
    """The problem of each member that is looked into, whether or not it is then sampled."""
    seen, start = [], Inquiry.__init__

    def record(inquiry, setup, subject, *rest):
        seen.extend(subject.problems)
        start(inquiry, setup, subject, *rest)

    monkeypatch.setattr(Inquiry, "__init__", record)
    return seen
