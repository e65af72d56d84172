"""Running either model on each slice as the options say."""

import hashlib
import secrets
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from xr_changepoint._progress import stages
from xr_changepoint._warn import warn_caller
from xr_changepoint.analysis.options import VARIANCES, Options
from xr_changepoint.analysis.read import Slice
from xr_changepoint.core import Event, Panel, Settings
from xr_changepoint.errors import ConvergenceWarning
from xr_changepoint.execution import checkpoint, driver
from xr_changepoint.execution.limits import check_size
from xr_changepoint.execution.schedulers import Scheduler
from xr_changepoint.paper.model.problem import Problem
from xr_changepoint.paper.posterior import Posterior
from xr_changepoint.paper.sampler.run import Sampling
from xr_changepoint.paper.variance import lowest_dic

#: In values of data: what each event costs however small its panel, and the work that repays
#: starting local workers, which is about five seconds.
_OVERHEAD, _WORTH_WORKERS = 30_000, 400_000


def _path(options: Options) -> Path | None:
    return None if options.checkpoint is None else Path(options.checkpoint).expanduser()


def seeded(options: Options) -> Options:
    """With a seed: the one given, or the checkpoint's, or a fresh one."""
    saved = None if (path := _path(options)) is None else checkpoint.read(path)
    seed = secrets.randbits(31) if saved is None else saved.seed
    return replace(options, seed=seed if options.seed is None else int(options.seed))


def keep_seed(slices: Sequence[Slice], options: Options) -> None:
    """The default has no progress to save; its checkpoint keeps the seed."""
    if (path := _path(options)) is None:
        return
    digest = hashlib.sha256()
    for one in slices:
        digest.update(one.panel.values.tobytes())
    if checkpoint.load(path, digest.hexdigest(), options.known_seed) is None:
        checkpoint.save(path, digest.hexdigest(), options.known_seed, [])


def for_each(
    function: Callable[[Panel, list[Event], Settings, int], Any],
    slices: Sequence[Slice],
    options: Options,
) -> list[Any]:
    """`function` of each slice, side by side where that pays. All have the seed of a lone fit."""
    settings, seed = options.settings, options.known_seed
    work = sum((one.panel.values.size + _OVERHEAD) * len(one.events) for one in slices)
    largest = max(one.panel.values.size for one in slices)
    runner = Scheduler(options.scheduler, largest, len(slices), brief=work < _WORTH_WORKERS)
    with stages(bool(options.progress)) as progress, runner.running():
        done = progress.begin("Fitting", 1.0, len(slices))
        return runner.map(
            [partial(function, s.panel, s.events, settings, seed) for s in slices], done
        )


def problems_of(one: Slice, options: Options) -> list[Problem]:
    """Each event as the paper's model takes it: the others are a free step and slope."""
    check_size(one.problems[0].layout, one.panel.n_steps, options.chains, workers=1, local=False)
    ages = [np.arange(one.panel.n_steps) - event.window[0] for event in one.events]
    lines = [np.column_stack([age >= 0, np.maximum(age, 0) / len(age)]) for age in ages]
    problems = []
    for index, problem in enumerate(one.problems):
        terms = [*lines[:index], *lines[index + 1 :]]
        terms += [] if problem.baseline is None else [problem.baseline]
        baseline = np.hstack(terms) if terms else None
        problems.append(replace(problem, response="step", noise="separable", baseline=baseline))
    return problems


def sample(problems: list[Problem], options: Options) -> list[Posterior]:
    """Fit each problem; where its variance is ``"auto"``, with the variance of lowest DIC."""
    rivals = [
        [replace(one, variance=kind) for kind in VARIANCES if one.variance in (kind, "auto")]
        for one in problems
    ]
    draws = None if options.draws is None else int(options.draws)
    posteriors = iter(
        driver.sample(
            [problem for group in rivals for problem in group],
            Sampling(int(options.chains), draws, int(options.warmup)),
            seed=options.known_seed,
            scheduler=options.scheduler,
            checkpoint=_path(options),
            progress=bool(options.progress),
        )
    )
    return [lowest_dic([next(posteriors) for _ in group]) for group in rivals]


def warn_unless_converged(problems: list[list[str]], options: Options) -> None:
    """Given the problems of each fit's chains, say what is wrong with the first that has any."""
    if not (failed := [sentences for sentences in problems if sentences]):
        return
    which = f"{len(failed)} of {len(problems)} fits have" if len(problems) > 1 else "The fit has"
    warn_caller(
        f"{which} not converged and should not be reported yet. {' '.join(failed[0])} "
        f"Raise draws{' and warmup' * options.paper}. If the chains still disagree, the data may "
        "hold two changes: list both events, or narrow the window.",
        ConvergenceWarning,
    )
