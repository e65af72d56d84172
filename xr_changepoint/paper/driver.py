"""Running several fits side by side, with a progress bar and a checkpoint."""

import numpy as np

from xr_changepoint.core.progress import tqdm
from xr_changepoint.core.scheduling import Scheduler
from xr_changepoint.paper.checkpoint import Checkpoint
from xr_changepoint.paper.model import model_of
from xr_changepoint.paper.posterior import Posterior
from xr_changepoint.paper.problem import Problem, check_size
from xr_changepoint.paper.run import Run, Sampling


def sample(
    problems: list[Problem],
    sampling: Sampling,
    checkpoint: Checkpoint,
    scheduler: str = "auto",
    progress: bool = False,
) -> list[Posterior]:
    """Fit each problem. Each has the draws that it would have alone under the checkpoint's seed."""
    largest = max(problem.values.size for problem in problems)
    runner = Scheduler(scheduler, largest, sampling.chains * len(problems))
    for problem in problems:
        check_size(problem, sampling.chains, runner.workers * runner.is_local)
    runs = [Run(problem, sampling, checkpoint.seed) for problem in problems]
    saved = checkpoint.resume(sampling, *(problem.fingerprint for problem in problems))
    for run, state in zip(runs, saved, strict=False):
        run.progress = state
    # Enough fits at once to keep the workers busy, and no more in memory than that.
    at_once = -(-runner.workers // sampling.chains) + 1 if runner.is_local else len(runs)
    try:
        with tqdm(desc="Sampling", disable=not progress, delay=1, smoothing=0.1) as bar:
            while active := [run for run in runs if run.posterior is None][:at_once]:
                rounds = [run.next_round() for run in active]
                results = iter(runner.run([task for tasks in rounds for task in tasks]))
                for run, tasks in zip(active, rounds, strict=True):
                    run.take([next(results) for _ in tasks])
                checkpoint.save([run.progress for run in runs], all(run.posterior for run in runs))
                done, bar.total = np.sum([run.iterations for run in runs], axis=0).tolist()
                bar.update(done - bar.n)
    finally:
        model_of.cache_clear()
    return [run.posterior for run in runs if run.posterior]
