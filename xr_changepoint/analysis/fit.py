"""A whole fit: read, run the model that the caller chose, build."""

from dataclasses import replace
from typing import Any

import xarray as xr

from xr_changepoint.analysis.options import Options
from xr_changepoint.analysis.read import Reading, read
from xr_changepoint.analysis.sampling import Runner, problems_of
from xr_changepoint.core import Estimate, Evidence
from xr_changepoint.core.limits import fits_in_memory
from xr_changepoint.core.scheduling import one_blas_thread
from xr_changepoint.labels.origins import read_origin
from xr_changepoint.model import default
from xr_changepoint.paper.estimate import as_estimates
from xr_changepoint.prepare.control import Control
from xr_changepoint.result import build_result
from xr_changepoint.result.maps import Coarse
from xr_changepoint.result.values import Answer

_OF_EVIDENCE = ("log_bayes_factor", "placebo_rank", "placebo_dates")
#: For each event of a slice, its evidence, unless the paper's model gives its own, and its effect.
Found = list[tuple[Evidence | None, Estimate]]


@one_blas_thread()
def fit(
    data: xr.DataArray,
    options: Options,
    bounds: xr.DataArray | None = None,
    control: Control | None = None,
) -> xr.Dataset:
    """See `DataArray.cpd.fit`."""
    runner = Runner(options)
    reading = read(data, options, bounds, control)
    if options.paper:
        found = _fit_paper(reading, runner)
    else:
        found = runner.each(default.fit, list(reading.slices.values()))
    chains = [estimate.chains for events in found for _, estimate in events]
    runner.warn_unless_converged([one.problems if one else [] for one in chains])
    return _build(reading, replace(options, seed=runner.seed), found)


def _fit_paper(reading: Reading, runner: Runner) -> list[Found]:
    """Where the default's evidence gives the verdict, the model is fitted given that verdict."""
    options, slices = runner.options, list(reading.slices.values())
    problems = [problem for one in slices for problem in problems_of(reading, one, options)]
    weighed: list[list[Any]] = [[None] * len(one.events) for one in slices]
    if not options.papers_verdict:
        weighed = runner.each(default.evidence, slices)
        verdicts = [evidence.probability > 1 / 2 for events in weighed for evidence in events]
        problems = [one.given(changed) for one, changed in zip(problems, verdicts, strict=True)]
    posteriors, found = iter(runner.sample(problems)), []
    for one, evidence in zip(slices, weighed, strict=True):
        sampled = [next(posteriors) for _ in evidence]
        estimates = as_estimates(sampled, one.panel, one.events, evidence, options.settings)
        found.append(list(zip(evidence, estimates, strict=True)))
    return found


def _facts(reading: Reading, number: int, evidence: Evidence | None) -> dict[str, Any]:
    """What a result records of one of the reading's occasions."""
    occasion, label = reading.occasions[number], reading.field.time.label
    earlier = None if evidence is None else evidence.earlier_start
    facts: dict[str, Any] = {
        "window_first": label(occasion.window[0]),
        "window_last": label(occasion.window[1]),
        "earlier_start": "" if earlier is None else label(earlier),
        "other_dates": "" if evidence is None else ", ".join(map(label, evidence.other_dates)),
    }
    if evidence is not None and not evidence.found:
        facts["smallest_size"] = evidence.smallest_size
    if occasion.origin is not None and not occasion.seeks_origin:
        given = read_origin(occasion.origin, zonal=reading.field.space.kind == "zonal")
        facts |= {"source_lon": given.lon, "source_lat": given.lat}
    if reading.several:
        facts |= {"event_step": occasion.step, "event_name": occasion.name}
    return facts


def _build(reading: Reading, options: Options, found: list[Found]) -> xr.Dataset:
    field, occasions, answers, cells = reading.field, reading.occasions, {}, {}
    reported = () if options.papers_verdict else _OF_EVIDENCE
    for (index, one), events in zip(reading.slices.items(), found, strict=True):
        for number, event, (evidence, estimate) in zip(
            one.numbers, one.events, events, strict=True
        ):
            key = (number, *index) if reading.several else index
            facts = estimate.attrs | options.facts | _facts(reading, number, evidence)
            cells[key] = one.cells
            answers[key] = Answer(
                one.panel,
                replace(estimate, attrs=facts),
                one.valid,
                evidence={name: float(getattr(evidence, name)) for name in reported},
                origin=event.origin,
            )
    coarse = None if reading.blocks is None else Coarse(reading.blocks, cells)
    covariates = dict(zip(reading.terms.names, reading.terms.units, strict=True))
    labels = [one.label for one in occasions] if reading.several else None
    attrs = reading.attrs | {"event_steps": [one.start for one in occasions]}
    result = build_result(
        field,
        answers,
        events=labels,
        covariates=covariates,
        attrs=attrs,
        coarse=coarse,
        control_noise=reading.control_noise,
    )
    stays_lazy = field.data.chunks is not None or not fits_in_memory(field.data.size)
    return result if coarse is None or stays_lazy else result.compute(scheduler="threads")
