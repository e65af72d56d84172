"""Run the fits that the log lacks."""

import sys
import time
import traceback
import warnings
from concurrent.futures import as_completed
from pathlib import Path

from tqdm import tqdm

from benchmarks.study import records
from benchmarks.study.design import SETTINGS, data_set
from benchmarks.study.methods import METHODS, applies, data_sets_for, tuned_options
from benchmarks.study.records import Task
from benchmarks.study.workers import worker_pool
from xr_changepoint.errors import ChangepointWarning
from xr_changepoint.score import score


def plan(methods: list[str], data_sets: int | None = None) -> list[Task]:
    """Every fit, by data set first, so that a stopped run has covered the settings evenly."""
    tasks = [
        Task(method, setting, index)
        for setting in SETTINGS
        for method in methods
        if applies(method, setting)
        for index in range(data_sets or data_sets_for(method, setting))
    ]
    return sorted(tasks, key=lambda task: task.data_set)


def fit_and_score(task: Task) -> dict:
    """The log's record of one fit."""
    sim = data_set(task.setting, task.data_set)
    options = tuned_options(task.method, task.setting)
    start = time.process_time()
    with warnings.catch_warnings():
        # Convergence is recorded, and a fit that has not converged is scored like any other.
        warnings.simplefilter("ignore", ChangepointWarning)
        result = METHODS[task.method].fit(sim, **options)
    seconds = time.process_time() - start
    record = {"method": task.method, **task.setting._asdict(), "data_set": task.data_set}
    record |= {"seed": sim.attrs["seed"], "options": options, "seconds": seconds}
    record |= score(result, sim)
    if "parameters" in result:
        record["converged"] = int(result.attrs["converged"])
        record["response"] = result.attrs["response"]
        record["means"] = result.parameters.sel(statistic="mean").to_series().to_dict()
    return record


def run(tasks: list[Task], folder: Path, processes: int = 2) -> int:
    """Run and log the unfinished tasks; return how many raised an error."""
    done = records.read(folder)
    waiting = [task for task in tasks if task not in done]
    failures = 0
    with worker_pool(processes) as pool:
        futures = {pool.submit(fit_and_score, task): task for task in waiting}
        finished = len(tasks) - len(waiting)
        for future in tqdm(as_completed(futures), total=len(tasks), initial=finished, disable=None):
            if error := future.exception():
                failures += 1
                print(f"{futures[future]} failed:", file=sys.stderr)
                traceback.print_exception(error)
            else:
                records.append(folder, future.result())
    return failures
