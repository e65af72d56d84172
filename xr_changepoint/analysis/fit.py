"""A whole fit: read, run the model that the caller chose, build."""

from dataclasses import replace
from typing import Any

import xarray as xr

from xr_changepoint.analysis.options import PREPARING, Options
from xr_changepoint.analysis.read import Reading, check_pool, read
from xr_changepoint.analysis.sampling import Runner, problems_of
from xr_changepoint.core import Estimate, Evidence
from xr_changepoint.core.limits import check_input_size
from xr_changepoint.core.scheduling import one_blas_thread
from xr_changepoint.errors import InputError, check_option
from xr_changepoint.labels import read_field
from xr_changepoint.labels.origins import read_origin
from xr_changepoint.model import default
from xr_changepoint.paper.estimate import as_estimates
from xr_changepoint.prepare import as_given, read_record
from xr_changepoint.prepare.control import Control, departures
from xr_changepoint.result.build import Answer, build_result, load_here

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
    pooled = data.sizes.get(options.pool)
    result = _build(reading, replace(options, seed=runner.seed), found, pooled)
    if reading.blocks is not None and reading.field.data.chunks is None:
        del reading  # Any copy of the input goes before the maps of a large grid come.
        load_here(result.variables.values())
    return result


def fit_against(
    data: xr.DataArray,
    control: xr.DataArray,
    event: Any,
    given: dict[str, Any],
    bounds: xr.DataArray | None = None,
    control_bounds: xr.DataArray | None = None,
) -> xr.Dataset:
    """See `DataArray.cpd.fit_against`."""
    steps = {}
    for name, choices in (PREPARING | {"paired": ("auto", True, False)}).items():
        steps[name] = given.pop(name, choices[0])
        check_option(name, steps[name], choices)
    options = Options.of(**given)
    options.refuse_papers_model("a control")
    field = read_field(data, **options.axes, bounds=bounds)
    check_input_size(0, field.time.n_steps)
    try:
        other = read_field(as_given(control), **options.axes, bounds=control_bounds)
    except InputError as error:
        raise InputError(f"In the control: {error}") from None
    if read_record(data) is not None or read_record(other.data) is not None:
        raise InputError(
            "fit_against does its own preprocessing, and these are anomalies already. Pass the "
            "original data and the original control."
        )
    check_pool(options.pool, field, other)
    if options.vertical in field.extra_dims and options.vertical not in other.extra_dims:
        raise InputError(
            f"The control lacks the dimension {options.vertical!r}. Pass it on the data's levels."
        )
    steps |= {"pool": options.pool, "baseline": options.baseline}
    anomalies, known = departures(field, other, event, **steps)
    result = fit(anomalies, replace(options, pool=None, time=None), control=known)
    return known.with_mean_background(result)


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
    if occasion.response is not None:
        facts["assumed_response"] = "function" if callable(occasion.response) else occasion.response
    if evidence is not None and not evidence.found:
        facts["smallest_size"] = evidence.smallest_size
    if occasion.origin is not None and not occasion.seeks_origin:
        given = read_origin(occasion.origin, zonal=reading.field.space.kind == "zonal")
        facts |= {"source_lon": given.lon, "source_lat": given.lat}
    if reading.labels:
        facts |= {"event_step": occasion.step, "event_name": occasion.name or ""}
    return facts


def _build(
    reading: Reading, options: Options, found: list[Found], pooled: int | None
) -> xr.Dataset:
    field, blocks, control, answers = reading.field, reading.blocks, reading.control, {}
    reported = () if options.papers_verdict else _OF_EVIDENCE
    for (index, one), fits in zip(reading.slices.items(), found, strict=True):
        for number, event, (evidence, estimate) in zip(one.numbers, one.events, fits, strict=True):
            facts = options.facts | _facts(reading, number, evidence)
            weighed = {name: float(getattr(evidence, name)) for name in reported}
            answer = Answer(one.panel, estimate, one.valid, one.cells, facts, weighed, event.origin)
            answers[(number, *index) if reading.labels else index] = answer
    attrs = {
        "model": options.facts["model"],
        "seed": options.seed,
        "slope": int(options.slope),
        "baseline_terms": "free" if reading.terms.free else "fixed",
        "steps_per_year": field.time.steps_per_year,
        "priors": repr(options.priors),
        "resolution": "full" if blocks is None else "{:.3g}° by {:.3g}°".format(*blocks.spacing),
        "pool": options.pool,
        "pooled_members": pooled,
        "vertical": options.vertical,
        "event_steps": [one.start for one in reading.occasions],
    }
    attrs, noise = (attrs | control.attrs, control.noise) if control else (attrs, None)
    return build_result(field, answers, attrs, reading.labels, reading.terms.units, blocks, noise)
