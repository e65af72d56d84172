import os
import signal
from functools import partial

import dask
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from tests.analysis.quick import anomalies, assert_same_draws, fit, unconverged
from xr_changepoint.core.scheduling import Scheduler
from xr_changepoint.paper.run import Run

pytestmark = unconverged


@pytest.fixture
def victim(monkeypatch, tmp_path):
    """Kills the worker that first takes up a chain; the file that it returns holds its id."""
    marker, parent, next_round = tmp_path / "killed", os.getpid(), Run.next_round

    def die_once(function, *arguments):
        assert os.getpid() != parent, "the task did not run in a worker"
        if not marker.exists():
            marker.write_text(str(os.getpid()))
            os.kill(os.getpid(), signal.SIGKILL)
        return function(*arguments)

    def sabotaged(run):
        first, *others = next_round(run)
        # Not in the first round, so that the worker already holds something.
        is_due = others and run.progress.done
        return [partial(die_once, first.func, *first.args) if is_due else first, *others]

    monkeypatch.setattr(Run, "next_round", sabotaged)
    return marker


def blas_threads():
    return {library["num_threads"] for library in threadpool_info()}


@pytest.mark.parametrize("scheduler", ["threads", "processes"])
def test_one_seed_gives_the_same_draws_locally(scheduler, expected):
    assert_same_draws(fit(anomalies(), (90, 0), scheduler=scheduler), expected)


def test_a_killed_local_worker_does_not_lose_the_fit(victim, expected):
    assert_same_draws(fit(anomalies(), (90, 0), scheduler="processes"), expected)
    assert victim.exists()


def test_workers_that_keep_dying_give_a_remedy():
    with pytest.raises(RuntimeError, match="scheduler='synchronous'"):
        Scheduler("processes", 1, 1).run([partial(os._exit, 1)])


def test_a_cluster_writes_a_checkpoint_that_resumes_anywhere(client, expected, tmp_path):
    fit(anomalies(), (90, 0), scheduler="auto", checkpoint=tmp_path / "fit.npz")
    assert_same_draws(fit(anomalies(), (90, 0), checkpoint=tmp_path / "fit.npz"), expected)


def test_a_cluster_is_used_and_gives_the_same_draws_though_a_worker_dies(client, victim, expected):
    workers = client.run(os.getpid).values()
    assert_same_draws(fit(anomalies(), (90, 0), scheduler="auto"), expected)
    assert int(victim.read_text()) in workers


def test_a_local_worker_starts_with_one_thread_for_accelerate():
    read = partial(os.getenv, "VECLIB_MAXIMUM_THREADS")
    assert Scheduler("processes", 1, 2).run([read]) == ["1"]


@pytest.mark.parametrize("scheduler", ["synchronous", "threads"])
def test_tasks_have_one_blas_thread_and_the_users_setting_returns(scheduler):
    with threadpool_limits(2):
        before = blas_threads()
        assert 2 in before
        assert Scheduler(scheduler, 1, 3).run([blas_threads] * 3) == [{1}] * 3
        with pytest.raises(ZeroDivisionError):
            Scheduler(scheduler, 1, 1).run([lambda: 1 / 0])
        assert blas_threads() == before


def test_auto_follows_dasks_configuration():
    with dask.config.set(scheduler="synchronous"):
        assert Scheduler("auto", 1, 2).run([os.getpid] * 2) == [os.getpid()] * 2


def test_a_fit_that_is_itself_a_task_starts_no_process():
    def inner():
        return Scheduler("auto", 1, 2).run([os.getpid] * 2)

    assert dask.delayed(inner)().compute(scheduler="threads") == [os.getpid()] * 2


def test_the_draws_do_not_depend_on_what_a_process_has_cached(expected, monkeypatch):
    """Chains on threads share the cached bases, and evict each other's at any moment."""
    monkeypatch.setattr("xr_changepoint.paper.noise.lru_cache", lambda size: lambda build: build)
    assert_same_draws(fit(anomalies(), (90, 0)), expected)
