"""From labelled anomalies and options to the plain arrays that are fitted."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint._warn import warn_caller
from xr_changepoint.analysis.occasions import Occasion, baseline_end, occasions
from xr_changepoint.analysis.options import Options
from xr_changepoint.analysis.pooling import member_weights, pooled, replicates
from xr_changepoint.analysis.series import MIN_VALUES, Reader, Series
from xr_changepoint.analysis.terms import Terms, terms_of
from xr_changepoint.errors import InputError
from xr_changepoint.execution.limits import check_input_size, fits_in_memory
from xr_changepoint.labels import Field, read_field
from xr_changepoint.model.problem import Problem
from xr_changepoint.preprocess import Record, read_record
from xr_changepoint.resolution.blocks import Blocks, choose_blocks
from xr_changepoint.results import check_names
from xr_changepoint.series.sphere import Places

#: Share of the variance that may lie between the places' early means in data taken as anomalies.
_MAX_BETWEEN_PLACES = 0.7


@dataclass(frozen=True, eq=False)
class Subject:
    """One member of the further dimensions, and each event's problem and origin in it."""

    series: Series
    problems: list[Problem]
    #: (lon, lat) of the cell that each event spreads from.
    origins: list[tuple[float, float] | None]
    #: For pooled members, (N, M) records of their mean's noise alone.
    replicates: list[Array]


@dataclass(frozen=True)
class Setup:
    """Everything that is known before any fitting."""

    field: Field
    record: Record | None
    blocks: Blocks | None
    terms: Terms
    occasions: list[Occasion]
    subjects: dict[tuple[int, ...], Subject]
    attrs: dict[str, Any]

    @property
    def several(self) -> bool:
        return self.record is not None and self.record.several

    @property
    def problems(self) -> dict[tuple[int, ...], tuple[Problem, Array]]:
        """Each member's problem and the places that it covers, where there is one event."""
        if len(self.occasions) > 1:
            raise InputError("This takes one event. Preprocess for one, or use fit for several.")
        return {index: (own.problems[0], own.series.valid) for index, own in self.subjects.items()}


def set_up(data: xr.DataArray, options: Options, bounds: xr.DataArray | None = None) -> Setup:
    """Read `data` and check it against `options`."""
    names: dict[str, Any] = {"time": options.time, "lat": options.lat, "lon": options.lon}
    field = members = read_field(data, **names, bounds=bounds)
    weight = None if options.pool is None else member_weights(members, options.pool)
    if weight is not None:
        field = read_field(pooled(members, weight), **names)
    check_names(field)
    field, blocks = _loaded(field, options.resolution)
    time, record = field.time, read_record(field.data)
    events, terms = occasions(field, record, options), terms_of(time, record, options)
    if record is not None and record.several:
        check_names(field, "event")
    read = Reader(field, record, blocks, terms.cycles, terms.drifts, baseline_end(time, record))
    subjects = {}
    for index in np.ndindex(field.extra_shape):
        if (series := read(index)) is None:
            continue
        terms.check(series.anomalies)
        if record is None and not terms.free:
            _check_anomalies(series.anomalies)
        shared = Problem(
            series.anomalies,
            series.places.lat,
            series.places.lon,
            response=options.response,
            variance=options.variance,
            noise=options.noise,
            slope=bool(options.slope),
            baseline=terms.baseline,
            covariates=terms.covariates,
            priors=options.priors,
            standardised=record is not None and record.standardised,
            operator=_operator(options.operator, blocks, series),
            steps_per_year=12 * (time.steps_per_month or 1),
            recovery_fraction=float(options.recovery_fraction),
        )
        subjects[index] = _subject(field, blocks, series, shared, events)
        if weight is not None:
            apart = replace(read, field=members, record=read_record(members.data), warns=False)
            where = dict(zip(field.extra_dims, index, strict=True))
            subjects[index].replicates.extend(replicates(apart, weight, where, series))
    if not subjects:
        raise InputError(
            f"No place has {MIN_VALUES} or more values that vary in time. Check the selection "
            "and the variable: it is empty, all missing or constant."
        )
    attrs = {
        "slope": int(options.slope),
        "baseline_terms": "free" if terms.free else "fixed",
        "steps_per_year": 12 * (time.steps_per_month or 1),
        "priors": repr(options.priors),
        "resolution": "full" if blocks is None else "{:.3g}° by {:.3g}°".format(*blocks.spacing),
    }
    if options.pool is not None:
        attrs |= {"pool": options.pool, "pooled_members": data.sizes[options.pool]}
    return Setup(field, record, blocks, terms, events, subjects, attrs)


def _loaded(field: Field, resolution: str | float) -> tuple[Field, Blocks | None]:
    """The field in memory, unless it is too large and can go through in chunks; and its blocks."""
    space, data = field.space, field.data
    check_input_size(0, field.time.n_steps)
    cells, used = Places(space.lat, space.lon, space.area), np.ones(space.n_cells, bool)
    field = replace(field, coords=field.coords.compute())
    if not fits_in_memory(data.size) and (blocks := choose_blocks(cells, used, resolution)):
        return replace(field, data=data if data.chunks else data.chunk("auto")), blocks
    check_input_size(data.size, field.time.n_steps)
    # Once, with its coordinates: the result reads them again and must not depend on open files.
    field = replace(field, data=data.compute())
    present = field.data.variable.notnull().any([field.time.dim, *field.extra_dims])
    return field, choose_blocks(cells, field.stack(xr.DataArray(present)), resolution)


def _operator(asked: str, blocks: Blocks | None, series: Series) -> str:
    """Masked rings of blocks are too many for the dense operator, and too few for `auto`."""
    if asked != "auto" or blocks is None or not blocks.on_rings:
        return asked
    return "fft" if len(series.places) > blocks.size / 2 else asked


def _subject(
    field: Field, blocks: Blocks | None, series: Series, shared: Problem, events: list[Occasion]
) -> Subject:
    space, subject = field.space, Subject(series, [], [], [])
    for event in events:
        place, origin = None, None
        if event.origin is not None:
            cell = space.locate(event.origin, series.cells)
            own = cell if blocks is None else blocks.block_of[cell]
            place = min(int(series.valid[:own].sum()), len(series.places) - 1)
            origin = float(space.lon[cell]), float(space.lat[cell])
        subject.problems.append(replace(shared, origin=place, window=event.window))
        subject.origins.append(origin)
    return subject


def _check_anomalies(values: Array) -> None:
    early = values[:, : max(4, values.shape[1] // 8)]
    early = early[np.isfinite(early).sum(axis=1) >= 4]
    if len(early) > 8 and np.nanmean(early, axis=1).var() > _MAX_BETWEEN_PLACES * np.nanvar(early):
        warn_caller(
            "The places differ in level from the start, so these do not look like anomalies. "
            "Call .cpd.preprocess() first, or pass baseline='free'."
        )
