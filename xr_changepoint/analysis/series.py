"""One member's series as plain arrays, at its cells or averaged into blocks."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint._warn import warn_caller
from xr_changepoint.core.least_squares import masked_fit
from xr_changepoint.core.sphere import Places
from xr_changepoint.labels import Field
from xr_changepoint.labels.values import clean
from xr_changepoint.prepare import Record
from xr_changepoint.prepare.resolution.average import Layers, block_means
from xr_changepoint.prepare.resolution.blocks import Blocks
from xr_changepoint.result import physical_scale

MIN_VALUES = 4


@dataclass(frozen=True, eq=False)
class Series:
    """N places by M steps. Every place has some data."""

    places: Places
    #: Which of the cells or blocks these places are, and which cells they stand for.
    valid: Array
    cells: Array
    #: As they are fitted by the sampler, and (N,) the size of one of their units.
    anomalies: Array
    scale: Array
    #: Times their scale, and with any trend put back. After a log they are log ratios.
    restored: Array
    #: After a log: the anomalies in the input's units, and the normal that they depart from.
    physical: Array | None = None
    normal: Array | None = None


@dataclass(frozen=True, eq=False)
class Reader:
    """Reads the members of one field."""

    field: Field
    record: Record | None
    blocks: Blocks | None
    #: (M, R) the level and the seasonal cycle.
    cycles: Array
    #: Whether the fit estimates the trend anew, so that preprocessing's must be put back.
    restores_trend: bool
    baseline_end: int | None

    def __call__(self, index: tuple[int, ...]) -> Series | None:
        """None if no place is usable."""
        return self._cells(index) if self.blocks is None else self._blocks(index, self.blocks)

    @property
    def _removed(self) -> Field | None:
        removed = None if self.record is None else self.record.removed
        return None if removed is None else replace(self.field, data=removed)

    def _layers(self) -> partial[tuple[Array, Array]]:
        logged = self.record is not None and self.record.transform == "log"
        centre = (self.baseline_end or len(self.cycles)) / 2
        return partial(_layers, self.cycles, centre, self.restores_trend, logged)

    def _member(self, array: xr.Variable, index: tuple[int, ...]) -> xr.Variable:
        where = dict(zip(self.field.extra_dims, index, strict=True))
        return array.isel(where, missing_dims="ignore")

    def _cells(self, index: tuple[int, ...]) -> Series | None:
        field, space, removed = self.field, self.field.space, self._removed
        values = field.values(index)
        own = self._member(physical_scale(field, self.record).variable, index)
        scale = field.stack(xr.DataArray(own)).astype(float)
        more = [] if removed is None else [removed.values(index)]
        layers, valid = self._layers()(values, scale[:, None], *more, cleaned=True)
        if not valid.any():
            return None
        _warn_of_masked(int(np.sum(~valid & np.isfinite(values).any(axis=1))))
        places = space.places(valid)
        return Series(places, valid, valid, values[valid], scale[valid], *layers[1:, valid])

    def _blocks(self, index: tuple[int, ...], blocks: Blocks) -> Series | None:
        field, removed = self.field, self._removed
        inputs = [field.regular().variable, physical_scale(field, self.record).variable]
        inputs += [] if removed is None else [removed.regular().variable]
        layers, cells = self._block_means(inputs, index, self._layers(), blocks)
        valid = _usable(layers[0])
        if not valid.any():
            return None
        layers, scale = layers[:, valid], np.ones(valid.sum())
        if self.record is not None and self.record.standardised:
            quiet = layers[0, :, : self.baseline_end or None]
            count = np.maximum(np.isfinite(quiet).sum(axis=1) - 1, 1)
            spread = np.sqrt(np.nansum(quiet**2, axis=1) / count)
            scale = np.maximum(spread, 0.02 * np.nanstd(layers[0], axis=1))
        places = blocks.places
        height = None if places.height is None else places.height[valid]
        places = Places(places.lat[valid], places.lon[valid], places.area[valid], height)
        return Series(places, valid, cells, layers[0] / scale[:, None], scale, *layers[1:])

    def _block_means(
        self, inputs: list[xr.Variable], index: tuple[int, ...], layers: Layers, blocks: Blocks
    ) -> tuple[Array, Array]:
        field = self.field
        wanted = (*field.space.dims, field.time.dim)
        inputs = [self._member(array, index) for array in inputs]
        inputs = [array.squeeze([d for d in array.dims if d not in wanted]) for array in inputs]
        # Data in memory are not worth sending to a cluster.
        local = {} if field.data.chunks else {"scheduler": "threads"}
        return block_means(field, inputs, layers, blocks, **local)

    def beside(self, series: Series, index: tuple[int, ...], other: xr.Variable) -> Array:
        """(N, M) an array on the field's dimensions, at the places of one member's `series`."""
        field = self.field
        if self.blocks is None:
            return replace(field, data=xr.DataArray(other)).values(index)[series.valid]
        inputs = [other, field.restore(series.cells).variable]
        return self._block_means(inputs, index, _where_used, self.blocks)[0][0, series.valid]


def _where_used(values: Array, used: Array) -> tuple[Array, Array]:
    return values[None], used[:, 0]


def _layers(
    cycles: Array,
    centre: float,
    restores_trend: bool,
    logged: bool,
    values: Array,
    scale: Array,
    removed: Array | None = None,
    cleaned: bool = False,
) -> tuple[Array, Array]:
    """The anomalies times their scale, then the arrays of `Series` from `restored` on."""
    values = values if cleaned else clean(values, warn=False)
    usable, scaled = _usable(values), values * scale
    if removed is None:
        return np.stack([scaled, scaled]), usable
    trend = np.zeros((1, 1))
    if restores_trend:
        elapsed = np.arange(len(cycles)) - centre
        columns = np.column_stack([elapsed, cycles])
        trend = masked_fit(removed.astype(float), columns, np.isfinite(removed))[:, :1] * elapsed
    if not logged:
        return np.stack([scaled, scaled + trend]), usable
    normal = np.exp(removed - trend)
    return np.stack([scaled, scaled + trend, normal * np.expm1(scaled + trend), normal]), usable


def _usable(values: Array) -> Array:
    varies = np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1)
    return varies & (np.isfinite(values).sum(axis=1) >= MIN_VALUES)


def _warn_of_masked(count: int) -> None:
    if count:
        warn_caller(
            f"{count} places are constant or have under {MIN_VALUES} values, and are masked."
        )
