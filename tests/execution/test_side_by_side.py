"""Default fits of several members and dates: where they run, and that it does not matter."""

import os
from functools import partial

import dask
import distributed
import numpy as np
import pytest
import xarray as xr

from tests import fits
from tests.analysis import quick
from tests.factory import EVENT
from xr_changepoint.analysis import read
from xr_changepoint.core.scheduling import Scheduler
from xr_changepoint.model import default


@pytest.fixture(scope="module")
def members():
    return fits.anomalies(members=3)


@pytest.fixture(scope="module")
def in_place(members):
    return fits.fit(members, scheduler="synchronous")


@pytest.mark.parametrize("scheduler", ["threads", "processes"])
def test_local_workers_give_the_same_numbers(scheduler, members, in_place):
    quick.assert_same_draws(fits.fit(members, scheduler=scheduler), in_place)


def test_a_client_fits_the_members_and_the_placebo_dates(client, members, in_place, monkeypatch):
    placebo = partial(fits.field().cpd.placebo, EVENT, dates=3, **fits.QUIET)
    dates = placebo(scheduler="synchronous")
    monkeypatch.setattr(default, "weigh", lambda *_: pytest.fail("it ran in the client"))
    quick.assert_same_draws(fits.fit(members), in_place)
    xr.testing.assert_identical(placebo(), dates)


def die_once(marker):
    if not marker.exists():
        marker.touch()
        os._exit(1)
    return "again"


def test_the_task_of_a_worker_that_dies_is_run_again(client, tmp_path):
    tasks = [partial(die_once, tmp_path / "died"), *(partial(abs, -n) for n in range(7))]
    assert Scheduler("auto", 1, 8).run(tasks) == ["again", *range(7)]


def test_local_workers_keep_within_dasks_number():
    with dask.config.set(num_workers=1):
        assert Scheduler("auto", 1, 4).run([os.getpid] * 4) == [os.getpid()] * 4


@quick.unconverged
def test_fits_that_fill_every_thread_of_a_cluster_end(client, members, in_place, expected):
    sampled = partial(quick.fit, quick.anomalies(), (90, 0), scheduler="auto")
    futures = [client.submit(call) for call in (partial(fits.fit, members), sampled)]
    for future, alone in zip(futures, (in_place, expected), strict=True):
        quick.assert_same_draws(future.result(timeout=300), alone)


class Largest(distributed.SchedulerPlugin):
    """Notes the bytes of the largest result that any worker holds."""

    def transition(self, key, start, finish, *args, **kwargs):
        if finish == "memory":
            self.scheduler.largest = max(self.scheduler.largest, self.scheduler.tasks[key].nbytes)

    def start(self, scheduler):
        self.scheduler, scheduler.largest = scheduler, 0


@pytest.mark.parametrize("small_bytes", [0, 2**40], ids=["reduced there", "fetched"])
def test_lazy_data_are_never_whole_on_one_worker(client, small_bytes, monkeypatch):
    raw = fits.field(n_lat=24, n_lon=48)
    alone = fits.fit(raw.cpd.preprocess(EVENT, transform=None), resolution=30)
    monkeypatch.setattr(read, "_SMALL_BYTES", small_bytes)
    client.register_plugin(Largest(), name="largest")
    result = fits.fit(raw.chunk(lat=4).cpd.preprocess(EVENT, transform=None), resolution=30)
    assert (
        0 < client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.largest) < raw.nbytes / 2
    )
    client.unregister_scheduler_plugin("largest")
    assert bool(result.chunks) == (small_bytes == 0)
    np.testing.assert_allclose(result.peak, alone.peak, rtol=1e-4)
