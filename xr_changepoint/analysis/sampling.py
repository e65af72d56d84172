"""Running either model on each slice as the options say."""

import zlib
from collections.abc import Callable, Sequence
from contextvars import copy_context
from dataclasses import replace
from functools import partial
from itertools import count
from typing import Any

import numpy as np

from xr_changepoint._warn import warn_caller
from xr_changepoint.analysis.options import VARIANCES, Options
from xr_changepoint.analysis.read import Reading, Slice
from xr_changepoint.core import Event, Panel, Settings
from xr_changepoint.core.progress import listener, tqdm
from xr_changepoint.core.scheduling import Scheduler
from xr_changepoint.errors import ConvergenceWarning
from xr_changepoint.paper.checkpoint import Checkpoint
from xr_changepoint.paper.model import model_of
from xr_changepoint.paper.posterior import Posterior, lowest_dic
from xr_changepoint.paper.problem import Problem, check_size
from xr_changepoint.paper.run import Run

#: In values of data: what each event costs however small its panel, and the work that repays
#: starting local workers, which is about five seconds.
_OVERHEAD, _WORTH_WORKERS = 30_000, 400_000
_BAR = "{l_bar}{bar}| {n:.4g}/{total} [{elapsed}<{remaining}]"


class Runner:
    """Runs a call's slices, side by side where that pays. All have the seed of a lone fit."""

    def __init__(self, options: Options) -> None:
        self.options, self._checkpoint = options, Checkpoint(options.checkpoint, options.seed)
        self.seed = self._checkpoint.seed

    def each(
        self, function: Callable[[Panel, list[Event], Settings, int], Any], slices: Sequence[Slice]
    ) -> list[Any]:
        """One of the default model's functions, of each slice."""
        options = self.options
        if options.checkpoint is not None and not options.paper:
            # The default has no progress to save, so its checkpoint keeps only the seed.
            data = [zlib.crc32(one.panel.values.tobytes()) for one in slices]
            events = [(event.window, event.origin) for one in slices for event in one.events]
            self._checkpoint.resume(data, events, options.priors, options.settings)
            self._checkpoint.save([])
        sizes = [(one.panel.values.size + _OVERHEAD) * len(one.events) for one in slices]
        brief = sum(sizes) < _WORTH_WORKERS
        tasks = [partial(function, s.panel, s.events, options.settings, self.seed) for s in slices]
        scheduler = Scheduler(options.scheduler, max(sizes), len(tasks), brief)
        look: Any = {"desc": "Fitting", "bar_format": _BAR, "disable": not options.progress}
        with tqdm(total=len(tasks), delay=brief, **look) as bar:
            finished, context = count(1), copy_context()
            if scheduler.kind == "synchronous":
                context.run(listener.set, bar.update)
            found = context.run(scheduler.run, tasks, lambda: bar.update(next(finished) - bar.n))
            bar.update(len(tasks) - bar.n)
        return found

    def sample(self, problems: list[Problem]) -> list[Posterior]:
        """The paper's model of each; where the variance is ``"auto"``, that of lowest DIC."""
        options = self.options
        length = int(options.chains), options.draws and int(options.draws), int(options.warmup)
        kinds = [VARIANCES if one.variance == "auto" else [one.variance] for one in problems]
        rivals = [
            [Run(replace(one, variance=kind), *length, self.seed) for kind in several]
            for one, several in zip(problems, kinds, strict=True)
        ]
        runs = [run for group in rivals for run in group]
        saved = self._checkpoint.resume(length, *(run.problem.fingerprint for run in runs))
        for run, progress in zip(runs, saved, strict=False):
            run.progress = progress
        try:
            self._finish(runs)
        finally:
            model_of.cache_clear()
        return [lowest_dic([run.posterior for run in group if run.posterior]) for group in rivals]

    def _finish(self, runs: list[Run]) -> None:
        """Round by round, with enough fits at once to keep the workers busy."""
        options, largest = self.options, max(run.problem.values.size for run in runs)
        scheduler = Scheduler(options.scheduler, largest, options.chains * len(runs))
        for run in runs:
            check_size(run.problem, options.chains, scheduler.workers * scheduler.is_local)
        at_once = -(-scheduler.workers // options.chains) + 1 if scheduler.is_local else len(runs)
        with tqdm(desc="Sampling", disable=not options.progress, delay=1, smoothing=0.1) as bar:
            while active := [run for run in runs if run.posterior is None][:at_once]:
                rounds = [run.next_round() for run in active]
                results = iter(scheduler.run([task for tasks in rounds for task in tasks]))
                for run, tasks in zip(active, rounds, strict=True):
                    run.take([next(results) for _ in tasks])
                self._checkpoint.save([r.progress for r in runs], all(r.posterior for r in runs))
                bar.total = options.chains * sum(r.warmup.length + r.progress.draws for r in runs)
                bar.update(options.chains * sum(r.progress.done for r in runs) - bar.n)

    def warn_unless_converged(self, problems: list[list[str]]) -> None:
        """Given each fit's problems, say what is wrong with the first that has any."""
        if not (failed := [sentences for sentences in problems if sentences]):
            return
        which = f"{len(failed)} of {len(problems)} fits have" if problems[1:] else "The fit has"
        warn_caller(
            f"{which} not converged and should not be reported yet. {' '.join(failed[0])} "
            f"Raise draws{' and warmup' * self.options.paper}. If the chains still disagree, the "
            "data may hold two changes: list both events, or narrow the window.",
            ConvergenceWarning,
        )


def problems_of(reading: Reading, one: Slice, options: Options) -> list[Problem]:
    """Each event of a slice as the paper's model takes it. The others are a free step and slope."""
    panel, terms, places = one.panel, reading.terms, one.panel.places
    count = sum(len(covariate.columns) for covariate in panel.covariates)
    time = np.linspace(0, 1, panel.n_steps)
    baseline = [*panel.regressors.T[count:], *[time] * terms.trend] if terms.free else []
    shared = Problem(
        (panel.values - panel.trend) / panel.scale[:, None],
        places.lat,
        places.lon,
        variance=options.variance,
        slope=bool(options.slope),
        covariates=panel.regressors[:, :count] if count else None,
        priors=options.priors,
        operator=options.operator,
    )
    check_size(shared, options.chains, workers=0)
    problems = []
    for event in one.events:
        ages = [time - time[other.window[0]] for other in one.events if other is not event]
        ramps = [age.clip(0) for age in ages if age[-2] >= 0]
        free = [*baseline, *(age >= 0 for age in ages), *ramps]
        columns = np.column_stack(free) if free else None
        problems.append(
            replace(shared, origin=event.origin_place, window=event.window, baseline=columns)
        )
    return problems
