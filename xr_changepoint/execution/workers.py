"""What happens around a task in the process that runs it."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import psutil
from threadpoolctl import threadpool_limits

from xr_changepoint.paper.sampler.workspace import Workspace

#: For a new process. threadpoolctl cannot reach macOS's Accelerate, which reads only the last.
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_MOST_WORKSPACES = 4
#: A pool sends a fresh copy of a workspace with every task, so its worker remembers the last few.
_workspaces: dict[str, Workspace] = {}
_workspaces_lock = threading.Lock()


class _BlasLimit:
    """One BLAS thread while any task of this process runs; the user's setting afterwards."""

    lock = threading.Lock()
    users = 0
    limit: Any = None


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """More threads gain little here, and their number would change the rounding, so the draws."""
    with _BlasLimit.lock:
        if _BlasLimit.users == 0:
            _BlasLimit.limit = threadpool_limits(1)
        _BlasLimit.users += 1
    try:
        yield
    finally:
        with _BlasLimit.lock:
            _BlasLimit.users -= 1
            if _BlasLimit.users == 0:
                _BlasLimit.limit.restore_original_limits()


def perform(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call `function` with one BLAS thread."""
    with one_blas_thread():
        return function(*arguments)


def take_apart(task: Callable[[], Any]) -> tuple[Callable[..., Any], tuple[Any, ...]]:
    """A task's function and its positional arguments."""
    if isinstance(task, partial):
        return partial(task.func, **task.keywords), task.args
    return task, ()


def perform_in_pool(task: Callable[[], Any]) -> Any:
    """`perform`, in the workspace that this process already has for the task's problem."""
    function, arguments = take_apart(task)
    return perform(function, *(_known(a) if isinstance(a, Workspace) else a for a in arguments))


def _known(workspace: Workspace) -> Workspace:
    key = workspace.problem.fingerprint
    with _workspaces_lock:
        _workspaces[key] = _workspaces.pop(key, workspace)
        for old in list(_workspaces)[:-_MOST_WORKSPACES]:
            del _workspaces[old]
        return _workspaces[key]


def forget() -> None:
    """Drop the workspaces that `perform_in_pool` has kept in this process."""
    with _workspaces_lock:
        _workspaces.clear()


def follow_parent(parent: int) -> None:
    """End this worker when the process `parent` is gone."""
    # Ctrl-C reaches the whole process group. The parent answers it, and stops its workers.
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        # Not `os.getppid`: on Windows that never changes, and may be a launcher's.
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                threading.Event().wait(1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
