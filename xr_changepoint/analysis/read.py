"""From labelled anomalies and options to the plain arrays that are fitted."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint._warn import warn_caller
from xr_changepoint.analysis.occasions import Occasion, baseline_end, observed, occasions
from xr_changepoint.analysis.options import Options
from xr_changepoint.analysis.pooling import member_weights, pooled
from xr_changepoint.analysis.series import MIN_VALUES, Reader, Series
from xr_changepoint.analysis.terms import Terms, terms_of
from xr_changepoint.core import Event, Panel
from xr_changepoint.core.least_squares import background_fit
from xr_changepoint.errors import InputError
from xr_changepoint.execution.lazy import fetched, stays_on_cluster
from xr_changepoint.execution.limits import check_input_size, fits_in_memory
from xr_changepoint.labels import Field, read_field
from xr_changepoint.paper.model.front import start_weights
from xr_changepoint.paper.model.geometry import form_rings
from xr_changepoint.paper.model.problem import Problem
from xr_changepoint.prepare import Record, read_record
from xr_changepoint.prepare.control import Control
from xr_changepoint.prepare.resolution.blocks import Blocks, choose_blocks
from xr_changepoint.result import check_names

#: Share of the variance that may lie between the places' early means in data taken as anomalies.
_MAX_BETWEEN_PLACES = 0.7


@dataclass(frozen=True, eq=False)
class Slice:
    """One member, level or other entry of the further dimensions."""

    panel: Panel
    events: list[Event]
    #: Each event as the paper's model takes it.
    problems: list[Problem]
    #: Which of the cells or blocks the panel's places are, and which cells they stand for.
    valid: Array
    cells: Array
    #: Which of the reading's occasions `events` are: those that have data after them.
    numbers: list[int]
    #: Why the paper's model cannot describe this panel; empty if it can.
    beyond_the_paper: str = ""


@dataclass(frozen=True)
class Reading:
    """Everything that is known before any fitting."""

    field: Field
    record: Record | None
    blocks: Blocks | None
    terms: Terms
    occasions: list[Occasion]
    slices: dict[tuple[int, ...], Slice]
    attrs: dict[str, Any]
    #: At the cells, since a region may be smaller than a block.
    control_noise: xr.Variable | None = None

    @property
    def several(self) -> bool:
        return self.record is not None and self.record.several


def read(
    data: xr.DataArray,
    options: Options,
    bounds: xr.DataArray | None = None,
    control: Control | None = None,
) -> Reading:
    """Read `data` and check it against `options`. With a `control` they are departures from it."""
    names: dict[str, Any] = {"time": options.time, "lat": options.lat, "lon": options.lon}
    names["vertical"] = options.vertical
    field = read_field(data, **names, bounds=bounds)
    check_input_size(0, field.time.n_steps)
    if options.pool is not None:
        field = read_field(pooled(field, member_weights(field, options.pool)), **names)
    check_names(field)
    field, blocks = _loaded(field, options.resolution)
    time, record = field.time, read_record(field.data)
    # Only a control can show a change at the record's first step.
    events = occasions(field, record, options, earliest=int(control is None))
    terms = terms_of(time, record, options, control)
    if record is not None and record.several:
        check_names(field, "event")
    detrended = terms.drifts and control is None
    reader = Reader(field, record, blocks, terms.cycles, detrended, baseline_end(time, record))
    beyond = "" if options.vertical is None else "the paper's model has no height"
    beyond = beyond if control is None else "the paper's model takes no control"
    slices, unobserved = {}, []
    for index in np.ndindex(field.extra_shape):
        if (series := reader(index)) is None:
            continue
        numbers = observed(events, series.anomalies)
        unobserved += [
            _name(field, index, event) for k, event in enumerate(events) if k not in numbers
        ]
        if not numbers:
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
            covariates=terms.totals,
            priors=options.priors,
            standardised=record is not None and record.standardised,
            operator=_operator(options.operator, blocks, series),
            steps_per_year=12 * (time.steps_per_month or 1),
            recovery_fraction=float(options.recovery_fraction),
        )
        panel = _panel(series, terms, shared.steps_per_year)
        if control is not None:
            records = [reader.beside(series, index, own) for own in control.noise]
            panel = control.added_to(panel, records)
        pairs = [_event(field, blocks, series, shared, events[k]) for k in numbers]
        slices[index] = Slice(
            panel,
            [event for event, _ in pairs],
            [problem for _, problem in pairs],
            series.valid,
            series.cells,
            numbers,
            beyond,
        )
    if unobserved:
        _report_unobserved(unobserved, fatal=not slices)
    if not slices:
        raise InputError(
            f"No place has {MIN_VALUES} or more values that vary in time. Check the selection "
            "and the variable: it is empty, all missing or constant."
        )
    attrs: dict[str, Any] = {
        "slope": int(options.slope),
        "baseline_terms": "free" if terms.free else "fixed",
        "steps_per_year": 12 * (time.steps_per_month or 1),
        "priors": repr(options.priors),
        "resolution": "full" if blocks is None else "{:.3g}° by {:.3g}°".format(*blocks.spacing),
    }
    if options.pool is not None:
        attrs |= {"pool": options.pool, "pooled_members": data.sizes[options.pool]}
    attrs |= {"vertical": options.vertical} | ({} if control is None else control.attrs)
    noise = None if control is None else control.noise
    return Reading(field, record, blocks, terms, events, slices, attrs, noise)


def _name(field: Field, index: tuple[int, ...], occasion: Occasion) -> str:
    labels = (
        f"{d}={field.data[d].values[i]}" for d, i in zip(field.extra_dims, index, strict=True)
    )
    return f"from {field.time.label(occasion.start)}" + f" at {', '.join(labels)}" * bool(index)


def _report_unobserved(names: list[str], fatal: bool) -> None:
    listed = "; ".join(names[:4]) + f" and {len(names) - 4} more" * (len(names) > 4)
    cause = f"No data follow the event ({listed})"
    if fatal:
        raise InputError(f"{cause}. Pass a record that goes on after it, or check its date.")
    warn_caller(f"{cause}, so nothing can be said of it there, and its results are NaN.")


def _loaded(field: Field, resolution: str | float) -> tuple[Field, Blocks | None]:
    """The field in memory, unless it is too large and can go through in chunks; and its blocks."""
    space, data = field.space, field.data
    cells, used = space.places(), np.ones(space.n_cells, bool)
    field = replace(field, coords=field.coords.compute())
    if not fits_in_memory(data.size) and (blocks := choose_blocks(cells, used, resolution)):
        return replace(field, data=data if data.chunks else data.chunk("auto")), blocks
    check_input_size(data.size, field.time.n_steps)
    if not stays_on_cluster(data):
        # Once, with its coordinates: the result reads them again and must not depend on open files.
        data = fetched(data)
    present = data.variable.notnull().any([field.time.dim, *field.extra_dims])
    blocks = choose_blocks(cells, field.stack(xr.DataArray(present)), resolution)
    return replace(field, data=data if blocks else fetched(data)), blocks


def _operator(asked: str, blocks: Blocks | None, series: Series) -> str:
    """Masked rings of blocks are too many for the dense operator, and too few for `auto`."""
    if asked != "auto" or blocks is None or not blocks.on_rings:
        return asked
    places = series.places
    return "fft" if len(places) > blocks.size / 2 and form_rings(places.lat, places.lon) else asked


def _panel(series: Series, terms: Terms, steps_per_year: float) -> Panel:
    panel = Panel(
        series.restored,
        series.places,
        terms.regressors,
        terms.drifts,
        steps_per_year,
        terms.covariates,
        series.scale,
        unlogged=series.physical,
        normal=series.normal,
    )
    put_back = series.restored - series.anomalies * series.scale[:, None]
    return replace(panel, trend=background_fit(put_back, panel.terms()))


def _event(
    field: Field, blocks: Blocks | None, series: Series, shared: Problem, occasion: Occasion
) -> tuple[Event, Problem]:
    space, place, origin = field.space, None, None
    if occasion.origin is not None:
        cell = space.locate(occasion.origin, series.cells)
        holder = cell if blocks is None else blocks.block_of[cell]
        place = min(int(series.valid[:holder].sum()), len(series.places) - 1)
        origin = float(space.lon[cell]), float(space.lat[cell])
    problem = replace(shared, origin=place, window=occasion.window)
    weights, none = start_weights(problem, occasion.window[0]), shared.priors.no_change
    prior = occasion.start_prior(weights, shared.steps_per_year)
    none = 1 / (np.count_nonzero(weights) + 1) if none == "uniform" else none
    return Event(occasion.window, occasion.step, prior, float(none), origin, place), problem


def _check_anomalies(values: Array) -> None:
    early = values[:, : max(4, values.shape[1] // 8)]
    early = early[np.isfinite(early).sum(axis=1) >= 4]
    if len(early) > 8 and np.nanmean(early, axis=1).var() > _MAX_BETWEEN_PLACES * np.nanvar(early):
        warn_caller(
            "The places differ in level from the start, so these do not look like anomalies. "
            "Call .cpd.preprocess() first, or pass baseline='free'."
        )
