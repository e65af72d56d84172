import gc
import multiprocessing
import os
import signal
import subprocess
import sys
import time
from functools import partial
from types import SimpleNamespace

import dask
import distributed
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from tests.analysis.quick import anomalies, assert_same_draws, fit, unconverged
from xr_changepoint.execution.schedulers import Scheduler
from xr_changepoint.paper.model.problem import Problem
from xr_changepoint.paper.sampler.chain import Body, Chain
from xr_changepoint.paper.sampler.run import Run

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
        is_due = others and run.progress.chains[0].done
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


def test_ctrl_c_is_not_lost_in_a_finaliser(monkeypatch):
    class Pressed:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    def take_and_press(run, results, take=Run.take):
        take(run, results)
        rounds.append(Pressed() is None)

    rounds = []
    monkeypatch.setattr(Run, "take", take_and_press)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            fit(anomalies(), (90, 0), scheduler="processes")
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert len(rounds) == 1


def test_workers_that_keep_dying_give_a_remedy():
    with pytest.raises(RuntimeError, match="scheduler='synchronous'"):
        Scheduler("processes", 1, 1).run([partial(os._exit, 1)])


def test_a_cluster_gets_the_data_once_keeps_the_chains_and_then_lets_go(client, monkeypatch):
    sent, received, homes, during = [], [], [], {}
    submit, gather = client.submit, client.gather

    def watch_submit(function, *arguments, **options):
        sent.extend(arguments)
        return submit(function, *arguments, **options)

    def watch_gather(futures):
        received.extend(results := gather(futures))
        if len(futures) > 1:
            homes.append([client.who_has([future])[future.key] for future in futures])
            client.amm.run_once()  # Drops copies that no task needs just now.
            during.update(client.run(models_held))
        return results

    def models_held():
        return sum(type(item).__name__ == "Model" for item in gc.get_objects())

    monkeypatch.setattr(client, "submit", watch_submit)
    monkeypatch.setattr(client, "gather", watch_gather)
    data = anomalies()
    fit(data, (90, 0), scheduler="auto", warmup=100)
    assert sum(item.size for item in sent if isinstance(item, np.ndarray)) == data.size
    assert not any(item.values.size for item in sent if isinstance(item, Problem))
    chains = [item for item in sent if isinstance(item, Chain)]
    assert chains and not any(chain.body or chain.scalars for chain in chains)
    assert not any(isinstance(item, Body) for item in sent)
    returned = [chain for result in received if isinstance(result, list) for chain in result]
    assert all(isinstance(chain.body, distributed.Future) for chain in returned)
    assert len(homes) > 2 and homes[0][0] != homes[0][1]
    assert homes == homes[:1] * len(homes)
    assert all(during.values())

    del sent[:], received[:], returned[:]
    for _ in range(100):  # Workers hear of it a moment later.
        if not (held := sum(client.run(models_held).values())):
            break
        time.sleep(0.1)
    assert not held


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


def test_a_worker_follows_a_process_that_getppid_does_not_name():
    """As on Windows, where it names a launcher, or a parent that is long dead."""
    wait = "import sys; sys.stdin.read()"
    follow = "import xr_changepoint.execution.workers as w; w.follow_parent({}); print(input())"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", wait], **pipes) as parent:
        command = [sys.executable, "-uc", f"{follow.format(parent.pid)}; {wait}"]
        with subprocess.Popen(command, **pipes) as worker:
            worker.stdin.write(b"alive\n")
            worker.stdin.flush()
            assert worker.stdout.readline().strip() == b"alive"
            assert worker.poll() is None
            parent.kill()
            assert worker.wait(60) == 1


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


def test_auto_starts_no_process_inside_a_pool_worker(monkeypatch):
    monkeypatch.setattr(multiprocessing, "current_process", lambda: SimpleNamespace(daemon=True))
    assert Scheduler("auto", 1, 2).kind in ("threads", "synchronous")
