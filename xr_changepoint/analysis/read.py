"""From labelled anomalies and options to the plain arrays that are fitted."""

from dataclasses import dataclass, replace
from typing import Any

import dask
import numpy as np
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint._warn import warn_caller
from xr_changepoint.analysis.occasions import Occasion, observed, occasions
from xr_changepoint.analysis.options import Options
from xr_changepoint.analysis.panels import MIN_VALUES, Reader, Terms
from xr_changepoint.core import Event, Panel
from xr_changepoint.core.limits import check_input_size, fits_in_memory
from xr_changepoint.core.scheduling import current_client
from xr_changepoint.errors import InputError
from xr_changepoint.labels import Field, read_field
from xr_changepoint.paper.priors import Priors, start_weights
from xr_changepoint.prepare import as_given, read_record, regular_with_record
from xr_changepoint.prepare.control import Control
from xr_changepoint.prepare.coverage import mean_of_departures
from xr_changepoint.prepare.record import REMOVED
from xr_changepoint.prepare.resolution.blocks import Blocks, choose_blocks
from xr_changepoint.prepare.season import times_of_year
from xr_changepoint.result.build import load_here
from xr_changepoint.result.finish import check_names
from xr_changepoint.result.variables import Index

#: Share of the variance that may lie between the places' early means in data taken as anomalies.
_MAX_BETWEEN_PLACES = 0.7
#: Lazy data smaller than this cost more to read twice on a cluster than to fetch from it.
_SMALL_BYTES = 64 * 2**20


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


@dataclass(frozen=True, eq=False)
class Reading(Reader):
    """Everything that is known before any fitting."""

    occasions: list[Occasion]
    slices: dict[Index, Slice]

    @property
    def labels(self) -> list[str] | None:
        """Those along ``event``, if the events were given as a list."""
        several = self.record is not None and self.record.several
        return [one.label for one in self.occasions] if several else None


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
        field = read_field(_pooled(field, options.pool), vertical=options.vertical)
    check_names(field)
    field, blocks = _loaded(field, options.resolution)
    record = read_record(field.data)
    # Only a control can show a change at the record's first step.
    events = occasions(field, record, options, earliest=int(control is None))
    terms = Terms(field.time, record, options, control)
    reading, unobserved = Reading(field, record, blocks, terms, control, events, {}), []
    if reading.labels:
        check_names(field, "event")
    for index in np.ndindex(field.extra_shape):
        if (member := reading.member(index)) is None:
            continue
        panel, valid, cells = member
        numbers = observed(events, panel.values)
        unobserved += [_name(field, index, x) for k, x in enumerate(events) if k not in numbers]
        if not numbers:
            continue
        terms.check(panel.values)
        if record is None and not terms.free:
            _check_anomalies(panel.values)
        found = [_event(events[k], reading, valid, cells, options.priors) for k in numbers]
        reading.slices[index] = Slice(panel, found, valid, cells, numbers)
    if unobserved:
        more = f" and {len(unobserved) - 4} more" * (len(unobserved) > 4)
        cause = f"No data follow the event ({'; '.join(unobserved[:4])}{more})"
        if not reading.slices:
            raise InputError(f"{cause}. Pass a record that goes on after it, or check its date.")
        warn_caller(f"{cause}, so nothing can be said of it there, and its results are NaN.")
    if not reading.slices:
        raise InputError(
            f"No place has {MIN_VALUES} or more values that vary in time. Check the selection "
            "and the variable: it is empty, all missing or constant."
        )
    return reading


def _name(field: Field, index: Index, occasion: Occasion) -> str:
    labels = [f"{dim}={field.data[dim].values[index[k]]}" for k, dim in enumerate(field.extra_dims)]
    return f"from {field.time.label(occasion.start)}" + f" at {', '.join(labels)}" * bool(index)


def check_pool(dim: str | None, *fields: Field) -> None:
    """Raise `InputError` unless any `dim` that is given is one of members in some field."""
    choices = [d for x in fields for d in x.data.dims if d not in (x.time.dim, *x.space.dims)]
    if dim not in (None, *choices):
        remedy = f"Choose from {choices}." if choices else "Join the runs first, with xr.concat."
        raise InputError(f"pool={dim!r} is not a dimension of the data's members. {remedy}")


def _pooled(field: Field, dim: str) -> xr.DataArray:
    """The mean of the members along `dim`, each weighted by the precision of its noise.

    Its noise is then learnt as any record's is. So what the members share besides the event, such
    as another forcing, is not mistaken for something that averages away.
    """
    check_pool(dim, field)
    data, time, season = regular_with_record(field), field.time.dim, times_of_year(field.time)
    members, dims = data.variable.astype(float), [d for d in data.dims if d != dim]
    steps = members.isel({time: slice(1, None)}) - members.isel({time: slice(-1)})
    noise = (steps**2).mean(dims).compute()
    weights = (1 / noise.where(noise > 0)).fillna(0)

    def mean(values: xr.Variable) -> xr.Variable:
        return mean_of_departures(values, weights, [dim], time, season).transpose(*dims)

    coords = field.coords.drop_dims(dim, errors="ignore").coords
    result = xr.DataArray(mean(members), coords, name=data.name, attrs=data.attrs)
    if REMOVED in data.coords:
        result.coords[REMOVED] = mean(data[REMOVED].variable)
    return result


def _loaded(field: Field, resolution: str | float) -> tuple[Field, Blocks | None]:
    """The field in memory, unless it is too large and can go through in chunks; and its blocks."""
    space, data = field.space, field.data
    cells, used = space.places(), np.ones(space.n_cells, bool)
    field = replace(field, coords=field.coords.compute())
    if not fits_in_memory(data.size) and (blocks := choose_blocks(cells, used, resolution)):
        return replace(field, data=data if data.chunks else data.chunk("auto")), blocks
    check_input_size(data.size, field.time.n_steps)
    # A cluster's workers average large lazy data where they lie.
    if not (data.chunks and data.nbytes > _SMALL_BYTES and current_client()):
        # Once, with its coordinates: the result reads them again and must not depend on open files.
        data = fetched(data)
    present = data.variable.notnull().any(set(data.dims) - set(space.dims))
    blocks = choose_blocks(cells, present.values.ravel()[space.source], resolution)
    return replace(field, data=data if blocks else fetched(data)), blocks


def fetched(data: xr.DataArray) -> xr.DataArray:
    """`data` and its coordinates in memory.

    The chunks are joined here, where ``compute`` would join them on one worker, or hold them all.
    """
    data = data.copy(deep=False)
    lazy = [v for v in (data.variable, *data.coords.variables.values()) if v.chunks is not None]
    if current_client() or dask.config.get("scheduler", None):
        # Unoptimised, so that the values and the coordinates share the work that makes them.
        grids = [v.data.to_delayed(optimize_graph=False).tolist() for v in lazy]
        for variable, grid in zip(lazy, dask.compute(*grids), strict=True):
            variable.data = np.block(grid)
    else:
        load_here(lazy)
    return data.compute()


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
