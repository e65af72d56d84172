"""Running the paper's model as the options say, and what its checkpoint settles beforehand."""

import hashlib
import secrets
from dataclasses import replace
from pathlib import Path

import numpy as np

from xr_changepoint._warn import warn_caller
from xr_changepoint.analysis.options import Options
from xr_changepoint.analysis.read import Slice
from xr_changepoint.errors import ConvergenceWarning
from xr_changepoint.execution import checkpoint, driver
from xr_changepoint.execution.limits import check_size
from xr_changepoint.paper.model.problem import Problem
from xr_changepoint.paper.posterior import Posterior
from xr_changepoint.paper.sampler.run import Sampling, iteration_work

#: One chain for each way in which the sampler finds its starts, since any one can stick.
_SCOUT = Sampling(chains=4, draws=16, warmup=40)
#: The `iteration_work` of each chain of a run that was not asked for. It gives the paper's design,
#: of 121 places by 61 steps, all the iterations that a weak change can need.
_BUDGET = 4e10
#: A run is not begun unless the budget allows it as many as a change of middling strength needs.
_USUAL_ITERATIONS = 2000
_STREAMS = {"evidence": 0, "effect": 1}


def stream(seed: int, step: str) -> np.random.Generator:
    """Random numbers for one step of a fit, which do not depend on what the others drew."""
    return np.random.default_rng([seed, _STREAMS[step]])


def _path(options: Options) -> Path | None:
    return None if options.checkpoint is None else Path(options.checkpoint).expanduser()


def resumed(options: Options) -> tuple[Options, bool]:
    """With a seed: the one given, or the checkpoint's, or a fresh one. And whether to sample all.

    The release that wrote checkpoints of format 1 sampled every member, at every cell.
    """
    saved = None if (path := _path(options)) is None else checkpoint.read(path)
    seed = secrets.randbits(31) if saved is None else saved.seed
    options = replace(options, seed=seed if options.seed is None else int(options.seed))
    if saved is not None and saved.version == 1:
        return replace(options, resolution="full"), True
    return options, False


def note_unsampled(options: Options, problems: list[Problem]) -> None:
    """A fit without chains has no progress to save; its checkpoint keeps the seed."""
    if (path := _path(options)) is None:
        return
    saved = checkpoint.read(path)
    if saved is not None and saved.fingerprint == driver.fingerprint_of(problems, _length(options)):
        return  # An earlier release sampled this fit.
    fingerprint = hashlib.sha256(repr([one.fingerprint for one in problems]).encode()).hexdigest()
    if checkpoint.load(path, fingerprint, options.known_seed) is None:
        checkpoint.save(path, fingerprint, options.known_seed, [])


def _length(options: Options) -> Sampling:
    draws = None if options.draws is None else int(options.draws)
    return Sampling(int(options.chains), draws, int(options.warmup))


def within_budget(problem: Problem) -> bool:
    """Whether a run of the usual length costs no more than a default fit may."""
    return iteration_work(problem) * _USUAL_ITERATIONS <= _BUDGET


def check_asked(one: Slice, options: Options) -> None:
    """Raise `InputError` now if the options ask for the paper's model and it cannot run."""
    layout = one.problems[0].layout  # This checks the operator, which every result records.
    if (options.names_a_model or options.papers_model_alone) and not one.beyond_the_paper:
        check_size(layout, one.panel.n_steps, options.chains, workers=1, local=False)


def sample(problems: list[Problem], options: Options, budgeted: bool = False) -> list[Posterior]:
    """Fit `problems` in full or, if `budgeted`, until the budget is spent."""
    length = _length(options)
    return driver.sample(
        problems,
        replace(length, budget=_BUDGET) if budgeted else length,
        seed=None if options.seed is None else int(options.seed),
        scheduler=options.scheduler,
        checkpoint=_path(options),
        progress=bool(options.progress),
    )


def scout(problems: list[Problem], options: Options) -> list[Posterior]:
    """A very short run of each problem: enough to see how well the paper's model can fit."""
    if not problems:
        return []
    # A few chains are not worth starting workers for.
    scheduler = "synchronous" if len(problems) < 4 else options.scheduler
    return driver.sample(problems, _SCOUT, seed=options.seed, scheduler=scheduler)


def warn_unless_converged(posteriors: list[Posterior], total: int | None = None) -> None:
    """Say what is wrong with the first that has not converged, of `total` fits, and what to do."""
    failed, total = [one for one in posteriors if one.problems], total or len(posteriors)
    if not failed:
        return
    which = f"{len(failed)} of {total} fits have" if total > 1 else "The fit has"
    warn_caller(
        f"{which} not converged and should not be reported yet. {' '.join(failed[0].problems)} "
        f"Raise draws (it was {failed[0].attrs['draws']}) and warmup. If the chains still "
        "disagree, narrow the window or try another response.",
        ConvergenceWarning,
    )
