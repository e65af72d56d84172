"""Where tasks run. Everything goes through `dask.compute`, with one BLAS thread a task."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import dask
import loky
import psutil
from dask.system import CPU_COUNT
from threadpoolctl import threadpool_limits

SCHEDULERS = ("auto", "processes", "threads", "synchronous")
#: From this many values on, time goes to code that releases the GIL and copies cost too much.
_THREADS_FROM = 1_000_000
_ATTEMPTS = 3
#: For a new process. threadpoolctl cannot reach macOS's Accelerate, which reads the last.
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1")
#: The user's setting, and an entry for each further block that is running with one thread.
_limits: list[Any] = []
_limits_lock = threading.Lock()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """More threads gain little here, and their number would change the rounding, so the draws."""
    with _limits_lock:
        _limits.append(None if _limits else threadpool_limits(1))
    try:
        yield
    finally:
        with _limits_lock:
            if limit := _limits.pop():
                limit.restore_original_limits()


def current_client() -> Any:
    """The current `dask.distributed` client, if there is one."""
    with suppress(KeyError, ValueError):
        return sys.modules["distributed"].get_client()


class Scheduler:
    """Runs tasks on a client, on local processes or threads, or in place."""

    def __init__(self, choice: str, n_values: int, n_tasks: int, brief: bool = False) -> None:
        """Work that is `brief` is not worth starting local workers for."""
        self.workers = min(dask.config.get("num_workers", None) or CPU_COUNT, n_tasks)
        local = "threads" if n_values >= _THREADS_FROM else "processes"
        local = "synchronous" if brief or self.workers == 1 else local
        auto = current_client() or dask.config.get("scheduler", None) or local
        # A lone task gains nothing from a worker, which may have less memory than this process.
        auto = "synchronous" if n_tasks == 1 else auto
        self.kind: Any = auto if choice == "auto" else choice
        if self.kind in ("processes", "multiprocessing"):
            # A fit that is itself some pool's task starts no processes of its own.
            in_main = threading.current_thread() is threading.main_thread()
            alone = in_main and multiprocessing.parent_process() is None
            self.kind = "processes" if alone else "threads"
        self.is_local = isinstance(self.kind, str)
        self.workers = 1 if self.kind == "synchronous" else self.workers

    def run(
        self, tasks: Sequence[Callable[[], Any]], done: Callable[[], Any] = lambda: None
    ) -> list:
        """The tasks' results, in order. Tasks whose worker died are run again.

        Local schedulers call `done` after each.
        """
        graph = [dask.delayed(partial(_perform, task), pure=False)() for task in tasks]
        callbacks = [(None, None, None, lambda *_: done(), None)]
        compute = partial(dask.compute, *graph, callbacks=callbacks)
        if self.kind != "processes":
            # The tasks carry their data, as they must to be run again if a worker is lost.
            quiet = {"distributed.admin.large-graph-warning-threshold": "1TB"}
            with one_blas_thread(), dask.config.set(quiet if current_client() else {}):
                return list(compute(scheduler=self.kind))
        for _ in range(_ATTEMPTS):
            # Unlike multiprocessing, loky never imports the user's script again.
            pool = loky.get_reusable_executor(
                self.workers,
                timeout=120,
                env=_ONE_THREAD,
                initializer=_follow,
                initargs=(os.getpid(),),
            )
            try:
                return list(compute(scheduler=pool, chunksize=1))
            except BrokenExecutor as error:
                failure = error
            except BaseException:
                pool.shutdown(kill_workers=True)
                raise
        raise RuntimeError(
            f"A worker died {_ATTEMPTS} times over, most likely for lack of memory. Fit fewer "
            "places, or pass scheduler='synchronous' to run one task at a time."
        ) from failure


def _perform(task: Callable[[], Any]) -> Any:
    with one_blas_thread():
        return task()


def _follow(parent: int) -> None:
    """Leave Ctrl-C to the process `parent`, and end this worker when that is gone."""

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            psutil.Process(parent).wait()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
