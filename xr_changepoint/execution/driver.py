"""Running several fits side by side, with a progress bar and a checkpoint."""

import hashlib
import secrets
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from xr_changepoint._progress import progress_bar
from xr_changepoint.execution import checkpoint as checkpoints
from xr_changepoint.execution.limits import check_size
from xr_changepoint.execution.schedulers import Scheduler
from xr_changepoint.paper.model.front import start_weights
from xr_changepoint.paper.model.problem import Problem
from xr_changepoint.paper.posterior import Posterior
from xr_changepoint.paper.sampler.run import Progress, Run, Sampling

#: Checkpoints are skipped as needed to keep writing them below this share of the time.
_SAVING_SHARE = 0.05


def sample(
    problems: list[Problem],
    sampling: Sampling,
    *,
    seed: int | None = None,
    scheduler: str = "auto",
    checkpoint: Path | None = None,
    progress: bool = False,
) -> list[Posterior]:
    """Fit each problem. Each has the draws that it would have alone under the same seed."""
    largest = max(problem.values.size for problem in problems)
    runner = Scheduler(scheduler, largest, sampling.chains * len(problems))
    for problem in problems:
        layout = problem.layout
        check_size(
            layout, problem.values.shape[1], sampling.chains, runner.workers, runner.is_local
        )
        start_weights(problem)
    fingerprint = fingerprint_of(problems, sampling)
    saved = checkpoints.load(checkpoint, fingerprint, seed) if checkpoint else None
    seed = saved[0] if saved else secrets.randbits(31) if seed is None else seed
    runs = [Run(problem, sampling, np.random.SeedSequence(seed)) for problem in problems]
    for run, state in zip(runs, saved[1] if saved else [], strict=False):
        run.progress = state

    # Enough fits at once to keep the workers busy, and no more in memory than that.
    at_once = -(-runner.workers // sampling.chains) + 1 if runner.is_local else len(runs)
    next_save = 0.0
    bar = progress_bar(None, "Sampling", unit="it", disable=not progress, smoothing=0.1)
    try:
        with runner.running(), bar:
            while active := [run for run in runs if run.posterior is None][:at_once]:
                _show(bar, runs)
                _one_round(active, runner)
                finished = all(run.posterior for run in runs)
                if checkpoint and ((now := time.monotonic()) >= next_save or finished):
                    fetched = [_fetched(run.progress, runner) for run in runs]
                    checkpoints.save(checkpoint, fingerprint, seed, fetched)
                    next_save = now + (time.monotonic() - now) / _SAVING_SHARE
    finally:
        for run in runs:  # A traceback would keep the chains, and their place on a cluster.
            run.release()
    posteriors = [run.posterior for run in runs if run.posterior]
    for posterior in posteriors:
        posterior.attrs["seed"] = seed
    return posteriors


def fingerprint_of(problems: list[Problem], sampling: Sampling) -> str:
    """What ties a checkpoint to its fit."""
    described = repr([sampling, *(problem.fingerprint for problem in problems)])
    return hashlib.sha256(described.encode()).hexdigest()


def _one_round(runs: list[Run], runner: Scheduler) -> None:
    rounds = [run.next_round() for run in runs]
    results = iter(runner.run([task for tasks in rounds for task in tasks]))
    for run, tasks in zip(runs, rounds, strict=True):
        run.take([next(results) for _ in tasks])


def _fetched(progress: Progress, runner: Scheduler) -> Progress:
    """`progress` with the chains' bodies in this process."""
    bodies = runner.fetch([chain.body for chain in progress.chains])
    chains = [replace(c, body=body) for c, body in zip(progress.chains, bodies, strict=True)]
    return replace(progress, chains=chains)


def _show(bar: progress_bar, runs: list[Run]) -> None:
    done, planned = np.sum([run.iterations for run in runs], axis=0).tolist()
    bar.total = planned
    bar.update(done - bar.n)
    bar.refresh()
