"""A whole fit: read, weigh, estimate, choose, build."""

from dataclasses import replace
from functools import partial
from typing import Any

import xarray as xr

from xr_changepoint._progress import stages
from xr_changepoint.analysis import sampling
from xr_changepoint.analysis.choose import Candidate, choose
from xr_changepoint.analysis.free_form import Found, fit_each
from xr_changepoint.analysis.options import Options
from xr_changepoint.analysis.read import Reading, read
from xr_changepoint.core import Estimate
from xr_changepoint.execution.limits import fits_in_memory
from xr_changepoint.execution.workers import one_blas_thread
from xr_changepoint.labels.origins import read_origin
from xr_changepoint.model.noise.local_noise import fit_about
from xr_changepoint.prepare.control import Control
from xr_changepoint.result import build_result
from xr_changepoint.result.maps import Coarse, Index
from xr_changepoint.result.values import Answer

_OF_EVIDENCE = ("log_bayes_factor", "placebo_rank", "placebo_dates")


@one_blas_thread()
def fit(
    data: xr.DataArray,
    options: Options,
    bounds: xr.DataArray | None = None,
    control: Control | None = None,
) -> xr.Dataset:
    """See `DataArray.cpd.fit`."""
    options, sample_all = sampling.resumed(options)
    with stages(bool(options.progress)) as progress:
        progress.begin("Reading", 0.1)
        reading = read(data, options, bounds, control)
        slices = list(reading.slices.values())
        for one in slices:
            sampling.check_asked(one, options)
        found: list[Found] = [([], [])] * len(slices)
        if not options.papers_model_alone or len(reading.occasions) > 1:
            found = fit_each(slices, options, progress)
        candidates = {
            (k, index): Candidate(one, i, *own)
            for (index, one), own in zip(reading.slices.items(), found, strict=True)
            for i, k in enumerate(one.numbers)
        }
        progress.begin("Choosing the model", 0.05)
        chosen = choose(list(candidates.values()), options, sample_all)
        progress.begin("Building the result", 0.05)
        return _build(reading, options, candidates, dict(zip(candidates, chosen, strict=True)))


def _build(
    reading: Reading,
    options: Options,
    candidates: dict[tuple[int, Index], Candidate],
    chosen: dict[tuple[int, Index], Estimate],
) -> xr.Dataset:
    field, occasions, answers, cells = reading.field, reading.occasions, {}, {}
    reported = () if options.papers_model_alone else _OF_EVIDENCE
    for (k, index), candidate in candidates.items():
        first, last = map(field.time.label, occasions[k].window)
        attrs: dict[str, Any] = {"window_first": first, "window_last": last}
        earlier: int | None = None
        others: tuple[int, ...] = ()
        if not options.papers_model_alone:
            earlier, others = candidate.evidence.earlier_start, candidate.evidence.other_dates
        attrs["earlier_start"] = "" if earlier is None else field.time.label(earlier)
        attrs["other_dates"] = ", ".join(map(field.time.label, others))
        if occasions[k].origin is not None:
            given = read_origin(occasions[k].origin, zonal=field.space.kind == "zonal")
            attrs |= {"source_lon": given.lon, "source_lat": given.lat}
        if reading.several:
            attrs |= {"event_step": occasions[k].step, "event_name": occasions[k].name}
        key = (k, *index) if reading.several else index
        cells[key] = candidate.slice.cells
        answers[key] = Answer(
            candidate.panel,
            replace(chosen[k, index], attrs=chosen[k, index].attrs | attrs),
            candidate.slice.valid,
            evidence={name: float(getattr(candidate.evidence, name)) for name in reported},
            origin=candidate.event.origin,
        )
    coarse = None
    if reading.blocks is not None:
        starts = [one.likeliest_start for one in candidate.weighed] or [occasions[0].start]
        terms = candidate.panel.terms(starts)
        coarse = Coarse(reading.blocks, cells, partial(fit_about, terms=terms))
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
