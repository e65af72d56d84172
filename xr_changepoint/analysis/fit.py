"""A whole fit: the evidence, the sampler where it suits, the effect, and the result."""

import math
from dataclasses import replace

import numpy as np
import xarray as xr

from xr_changepoint._progress import progress_bar
from xr_changepoint._warn import warn_caller
from xr_changepoint.analysis.answers import answer
from xr_changepoint.analysis.inquiry import Inquiry
from xr_changepoint.analysis.options import Options
from xr_changepoint.analysis.problems import Setup, set_up
from xr_changepoint.analysis.resuming import checkpoint_of, note_unsampled, seeded
from xr_changepoint.analysis.routing import Question, for_the_sampler
from xr_changepoint.errors import ConvergenceWarning
from xr_changepoint.execution.limits import check_size, fits_in_memory
from xr_changepoint.execution.workers import one_blas_thread
from xr_changepoint.posterior import Posterior
from xr_changepoint.results import build_result
from xr_changepoint.results.effects import Effect
from xr_changepoint.results.maps import Coarse, Index

#: Chains that have not converged can be this far off in DIC.
_CLOSE_DIC = 30
#: A lead in DIC below this, plus two of its Monte Carlo errors, is a tie.
_TIED_DIC = 2


@one_blas_thread()
def fit(data: xr.DataArray, options: Options, bounds: xr.DataArray | None = None) -> xr.Dataset:
    """See `DataArray.cpd.fit`."""
    saved = checkpoint_of(options)
    # The release that wrote format 1 sampled every member, at every cell.
    all_sampled = saved is not None and saved.version == 1
    if all_sampled:
        options = replace(options, resolution="full")
    setup = set_up(data, options, bounds)
    options = seeded(options, saved)
    questions = {
        (event, *index) if setup.several else index: Question(inquiry, event)
        for index, inquiry in inquiries(setup, options).items()
        for event in range(len(setup.occasions))
    }
    sampled = sample_where_it_suits(list(questions.values()), options, all_sampled)
    shown = options.progress and len(questions) > 1
    asked = progress_bar(questions.items(), "Fitting", unit="fit", disable=not shown)
    answers = {index: answer(question, sampled.get(question)) for index, question in asked}
    warn_unless_converged([posterior for posterior, _ in answers.values()])
    return _labelled(setup, questions, answers)


def inquiries(setup: Setup, options: Options) -> dict[Index, Inquiry]:
    """One for each member, once its size has been checked. `options` must have a seed."""
    assert options.seed is not None
    for subject in setup.subjects.values():
        problem = subject.problems[0]
        check_size(problem.layout, problem.values.shape[1], options.chains, workers=1, local=False)
    seed = int(options.seed)
    return {index: Inquiry(setup, own, options, seed) for index, own in setup.subjects.items()}


def sample_where_it_suits(
    questions: list[Question], options: Options, all_sampled: bool = False
) -> dict[Question, Posterior]:
    """The paper's model, for the questions that call for it."""
    chosen = for_the_sampler(questions, options)
    problems = {
        question: question.problems() for question in (questions if all_sampled else chosen)
    }
    if not problems:
        note_unsampled(
            options, [p for question in questions for p in question.inquiry.subject.problems]
        )
        return {}
    posteriors = iter(options.sample([problem for own in problems.values() for problem in own]))
    best = {own: _lowest_dic([next(posteriors) for _ in tried]) for own, tried in problems.items()}
    return {question: best[question] for question in chosen}


def _labelled(
    setup: Setup, questions: dict[Index, Question], answers: dict[Index, tuple[Posterior, Effect]]
) -> xr.Dataset:
    field, time = setup.field, setup.field.time
    if setup.several:
        labels = xr.Variable("event", np.array([own.label for own in setup.occasions], object))
        field = replace(
            field,
            data=field.data.expand_dims(event=labels.values),
            extra_dims=("event", *field.extra_dims),
            coords=field.coords.assign_coords(event=labels),
        )
    for index, (posterior, _) in answers.items():
        occasion = setup.occasions[questions[index].event]
        first, last = map(time.label, occasion.window)
        posterior.attrs |= {"window_first": first, "window_last": last}
        if setup.several and occasion.step is not None:
            posterior.attrs |= {"event_step": occasion.step, "event_name": occasion.name}
    series = {index: question.inquiry.series for index, question in questions.items()}
    coarse = None
    if setup.blocks is not None:
        terms = next(iter(questions.values())).inquiry.panel.terms
        coarse = Coarse(setup.blocks, {index: own.cells for index, own in series.items()}, terms)
    result = build_result(
        field,
        {index: (posterior, series[index].valid) for index, (posterior, _) in answers.items()},
        covariate_names=setup.terms.names,
        covariate_units=setup.terms.units,
        attrs=setup.attrs,
        effects={index: effect for index, (_, effect) in answers.items()},
        coarse=coarse,
    )
    stays_lazy = field.data.chunks is not None or not fits_in_memory(field.data.size)
    return result if coarse is None or stays_lazy else result.compute(scheduler="threads")


def _dic(posterior: Posterior) -> float:
    return float(posterior.attrs["dic"])


def _lowest_dic(candidates: list[Posterior]) -> Posterior:
    """The fit of lowest DIC, but that with equal variance wherever it ties with that one."""
    best = min(candidates, key=_dic)
    if len(candidates) == 1:
        return best
    equal = next(c for c in candidates if c.attrs["variance"] == "equal")
    error = math.hypot(*(float(c.attrs.get("dic_mcse", 0)) for c in (equal, best)))
    margin = min(_TIED_DIC + 2 * error, _CLOSE_DIC)
    best = equal if _dic(equal) - _dic(best) <= margin else best
    best.attrs["variance_margin"] = margin
    rivals = [c for c in candidates if _dic(c) < _dic(best) + _CLOSE_DIC]
    if doubtful := [c.attrs["variance"] for c in rivals if c.problems and c is not best]:
        best.problems.append(
            f"The fits with variance {' and '.join(map(repr, doubtful))} have not converged, so "
            "the choice of a variance model is in doubt."
        )
    best.attrs |= {f"dic_{c.attrs['variance']}": c.attrs["dic"] for c in candidates}
    return best


def warn_unless_converged(posteriors: list[Posterior]) -> None:
    """Say what is wrong with the first fit that has not converged, and what to do."""
    failed = [posterior for posterior in posteriors if posterior.problems]
    if not failed:
        return
    which = f"{len(failed)} of {len(posteriors)} fits have" if posteriors[1:] else "The fit has"
    warn_caller(
        f"{which} not converged and should not be reported yet. {' '.join(failed[0].problems)} "
        f"Raise draws (it was {failed[0].attrs['draws']}) and warmup. If the chains still "
        "disagree, narrow the window or try another response.",
        ConvergenceWarning,
    )
