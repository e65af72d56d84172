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
from xr_changepoint.paper import driver
from xr_changepoint.paper.checkpoint import Checkpoint
from xr_changepoint.paper.geometry import form_rings
from xr_changepoint.paper.posterior import Posterior, lowest_dic
from xr_changepoint.paper.problem import Problem, check_size
from xr_changepoint.paper.run import Sampling

#: In values of data: what each event costs however small its panel, and the work that repays
#: starting local workers, which is about five seconds.
_OVERHEAD, _WORTH_WORKERS = 30_000, 400_000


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
        look: Any = {
            "desc": "Fitting",
            "bar_format": "{l_bar}{bar}| {n:.4g}/{total} [{elapsed}<{remaining}]",
        }
        with tqdm(total=len(tasks), disable=not options.progress, delay=brief, **look) as bar:
            finished, context = count(1), copy_context()
            if scheduler.kind == "synchronous":
                context.run(listener.set, bar.update)
            found = context.run(scheduler.run, tasks, lambda: bar.update(next(finished) - bar.n))
            bar.update(len(tasks) - bar.n)
        return found

    def sample(self, problems: list[Problem]) -> list[Posterior]:
        """The paper's model of each; where the variance is ``"auto"``, that of lowest DIC."""
        options = self.options
        rivals = [
            [replace(one, variance=kind) for kind in VARIANCES if one.variance in (kind, "auto")]
            for one in problems
        ]
        length = Sampling(
            int(options.chains), options.draws and int(options.draws), int(options.warmup)
        )
        every = [problem for group in rivals for problem in group]
        found = iter(
            driver.sample(every, length, self._checkpoint, options.scheduler, options.progress)
        )
        return [lowest_dic([next(found) for _ in group]) for group in rivals]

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
    panel, terms, blocks, places = one.panel, reading.terms, reading.blocks, one.panel.places
    count = sum(len(covariate.columns) for covariate in panel.covariates)
    time = np.linspace(0, 1, panel.n_steps)
    baseline = [*panel.regressors.T[count:], *[time] * terms.trend] if terms.free else []
    operator = options.operator
    if operator == "auto" and blocks is not None and blocks.on_rings:
        # Masked rings of blocks are too many for the dense operator, and too few for "auto".
        is_full = len(places) > blocks.size / 2 and form_rings(places.lat, places.lon)
        operator = "fft" if is_full else "auto"
    shared = Problem(
        (panel.values - panel.trend) / panel.scale[:, None],
        places.lat,
        places.lon,
        variance=options.variance,
        slope=bool(options.slope),
        covariates=panel.regressors[:, :count] if count else None,
        priors=options.priors,
        operator=operator,
    )
    check_size(shared, options.chains, workers=0)
    problems = []
    for event in one.events:
        ages = [time - time[other.window[0]] for other in one.events if other is not event]
        free = [
            *baseline,
            *(age >= 0 for age in ages),
            *(age.clip(0) for age in ages if age[-2] >= 0),
        ]
        columns = np.column_stack(free) if free else None
        problems.append(
            replace(shared, origin=event.origin_place, window=event.window, baseline=columns)
        )
    return problems
