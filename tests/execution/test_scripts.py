"""Fits in a user's script that has no ``__main__`` guard, stopped from outside."""

import contextlib
import os
import signal
import subprocess
import sys
import time

import psutil
import pytest
import xarray as xr

from tests.analysis.quick import QUICK, anomalies, assert_same_draws, fit, unconverged

pytestmark = unconverged
SCRIPT = """
import signal
import xarray as xr
import xr_changepoint

signal.signal(signal.SIGINT, signal.default_int_handler)  # As in a terminal.
print("started", flush=True)
data = xr.load_dataarray("anomalies.nc")
data.cpd.fit((90, 0), checkpoint="fit.npz", **{options!r}).to_netcdf("result.nc")
"""
#: Only ends a test that hangs; a first run has to compile.
PATIENCE = 600


@pytest.fixture
def start(tmp_path):
    started = []

    def start(**options):
        anomalies().to_netcdf(tmp_path / "anomalies.nc")
        options = QUICK | {"scheduler": "processes", "chains": 1} | options
        (tmp_path / "script.py").write_text(SCRIPT.format(options=options))
        with (tmp_path / "output.txt").open("w") as output:
            process = subprocess.Popen(
                [sys.executable, "script.py"],
                cwd=tmp_path,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        started.append(process)
        return process

    yield start
    for process in started:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def workers_once_saved(process, folder):
    wait_until(lambda: (folder / "fit.npz").exists() or process.poll() is not None)
    assert process.poll() is None, (folder / "output.txt").read_text()
    children = psutil.Process(process.pid).children(recursive=True)
    assert any("LokyProcess" in " ".join(child.cmdline()) for child in children)
    return children


def is_alive(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def test_a_killed_script_leaves_no_workers_and_resumes_to_the_same_draws(start, tmp_path):
    process = start(draws=100)
    workers = workers_once_saved(process, tmp_path)
    process.kill()
    process.wait()
    assert not (tmp_path / "result.nc").exists()
    wait_until(lambda: not any(map(is_alive, workers)))

    # Without a seed, only the checkpoint can lead to the draws of seed 1.
    assert start(draws=100, seed=None).wait(PATIENCE) == 0
    assert (tmp_path / "output.txt").read_text().count("started") == 1
    unbroken = fit(xr.load_dataarray(tmp_path / "anomalies.nc"), (90, 0), chains=1, draws=100)
    assert_same_draws(xr.load_dataset(tmp_path / "result.nc"), unbroken)


def test_ctrl_c_stops_a_fit_and_its_workers(start, tmp_path):
    process = start(draws=10**6)
    workers = workers_once_saved(process, tmp_path)
    os.killpg(process.pid, signal.SIGINT)
    assert process.wait(PATIENCE / 5) != 0  # It has compiled by now.
    wait_until(lambda: not any(map(is_alive, workers)))
    assert (tmp_path / "output.txt").read_text().rstrip().endswith("KeyboardInterrupt")
