"""From labelled anomalies and options to the plain arrays that are fitted."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint._warn import warn_caller
from xr_changepoint.analysis.lazy import fetched, stays_on_cluster
from xr_changepoint.analysis.occasions import Occasion, observed, occasions
from xr_changepoint.analysis.options import Options
from xr_changepoint.analysis.pooling import pooled
from xr_changepoint.analysis.series import MIN_VALUES, Reader
from xr_changepoint.analysis.terms import Terms, terms_of
from xr_changepoint.core import Event, Panel
from xr_changepoint.core.limits import check_input_size, fits_in_memory
from xr_changepoint.errors import InputError
from xr_changepoint.labels import Field, read_field
from xr_changepoint.paper.priors import Priors, start_weights
from xr_changepoint.prepare import Record, as_given, read_record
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
    #: Which of the cells or blocks the panel's places are, and which cells they stand for.
    valid: Array
    cells: Array
    #: Which of the reading's occasions `events` are: those that have data after them.
    numbers: list[int]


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
    field = read_field(as_given(data), **options.axes, bounds=bounds, vertical=options.vertical)
    check_input_size(0, field.time.n_steps)
    if options.pool is not None:
        field = read_field(pooled(field, options.pool), vertical=options.vertical)
    check_names(field)
    field, blocks = _loaded(field, options.resolution)
    time, record = field.time, read_record(field.data)
    # Only a control can show a change at the record's first step.
    events = occasions(field, record, options, earliest=int(control is None))
    terms = terms_of(time, record, options, control)
    if record is not None and record.several:
        check_names(field, "event")
    reader = Reader(field, record, blocks, terms, control)
    slices, unobserved = {}, []
    for index in np.ndindex(field.extra_shape):
        if (member := reader(index)) is None:
            continue
        panel, valid, cells = member
        numbers = observed(events, panel.values)
        unobserved += [
            _name(field, index, event) for k, event in enumerate(events) if k not in numbers
        ]
        if not numbers:
            continue
        terms.check(panel.values)
        if record is None and not terms.free:
            _check_anomalies(panel.values)
        found = [_event(events[k], reader, valid, cells, options.priors) for k in numbers]
        slices[index] = Slice(panel, found, valid, cells, numbers)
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
        "steps_per_year": time.steps_per_year,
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
    present = data.variable.notnull().any(set(data.dims) - set(space.dims))
    blocks = choose_blocks(cells, present.values.ravel()[space.source], resolution)
    return replace(field, data=data if blocks else fetched(data)), blocks


def _event(occasion: Occasion, reader: Reader, valid: Array, cells: Array, priors: Priors) -> Event:
    time, space, place, origin = reader.field.time, reader.field.space, None, None
    if occasion.seeks_origin and valid.sum() < 2:
        raise InputError('origin="auto" needs several places to choose from. Leave origin out.')
    if occasion.origin is not None and not occasion.seeks_origin:
        cell = space.locate(occasion.origin, cells)
        holder = cell if reader.blocks is None else reader.blocks.block_of[cell]
        place = int(min(valid[:holder].sum(), valid.sum() - 1))
        origin = float(space.lon[cell]), float(space.lat[cell])
    weights = start_weights(priors, time.n_steps, occasion.window)
    prior = occasion.start_prior(weights, time.steps_per_year)
    none: Any = priors.no_change
    none = float(1 / (np.count_nonzero(weights) + 1) if none == "uniform" else none)
    known = origin, place, occasion.response, occasion.seeks_origin
    return Event(occasion.window, occasion.step, prior, none, *known)


def _check_anomalies(values: Array) -> None:
    early = values[:, : max(4, values.shape[1] // 8)]
    early = early[np.isfinite(early).sum(axis=1) >= 4]
    if len(early) > 8 and np.nanmean(early, axis=1).var() > _MAX_BETWEEN_PLACES * np.nanvar(early):
        warn_caller(
            "The places differ in level from the start, so these do not look like anomalies. "
            "Call .cpd.preprocess() first, or pass baseline='free'."
        )
