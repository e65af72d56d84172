"""One member's series as a panel, at its cells or averaged into blocks."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint._warn import warn_caller
from xr_changepoint.analysis.occasions import baseline_end
from xr_changepoint.analysis.terms import Terms
from xr_changepoint.core import Panel
from xr_changepoint.core.least_squares import masked_fit, row_deviation, row_mean, row_scatter
from xr_changepoint.core.sphere import Places
from xr_changepoint.labels import Field
from xr_changepoint.labels.values import clean
from xr_changepoint.prepare import Record
from xr_changepoint.prepare.control import Control
from xr_changepoint.prepare.resolution.average import Layers, block_means
from xr_changepoint.prepare.resolution.blocks import Blocks

MIN_VALUES = 4
# A flat baseline has no spread. The scale is never less than this share of the whole record's
# step-to-step scatter, which leaves any baseline with real noise alone.
_SCALE_FLOOR = 0.1


@dataclass(frozen=True, eq=False)
class Reader:
    """Reads the members of one field."""

    field: Field
    record: Record | None
    blocks: Blocks | None
    terms: Terms
    control: Control | None

    def __call__(self, index: tuple[int, ...]) -> tuple[Panel, Array, Array] | None:
        """A panel, which cells or blocks its places are, and which cells they stand for."""
        field, record, terms = self.field, self.record, self.terms
        end = baseline_end(field.time, record) or None
        inputs = [field.data, *([] if not record or record.removed is None else [record.removed])]
        # The fit estimates the trend anew, so preprocessing's is put back.
        elapsed = np.arange(field.time.n_steps) - (end or field.time.n_steps) / 2
        columns = np.column_stack([elapsed * (terms.drifts and not self.control), terms.cycles])
        kind = record.transform if record else "levels" if self.blocks else None
        layers, cells = self._at_places(inputs, index, partial(_layers, columns, kind))
        if not (valid := _usable(layers[0])).any():
            return None
        anomalies, put_back, *unlogged = layers[:, valid]
        places = field.space.places()
        if (blocks := self.blocks) is not None:  # A block's area is that of its cells with data.
            area = np.bincount(blocks.block_of[cells], places.weight[cells], len(valid))
            places = replace(blocks.places, area=area)
        height = None if places.height is None else places.height[valid]
        panel = Panel(
            anomalies + put_back,
            Places(places.lat[valid], places.lon[valid], places.area[valid], height),
            terms.regressors,
            drifts=terms.drifts,
            steps_per_year=12 * (field.time.steps_per_month or 1),
            covariates=terms.covariates,
            scale=_scale(anomalies, end) if record else np.ones(len(anomalies)),
            trend=put_back if record else np.zeros(put_back.shape),
            **dict(zip(("unlogged", "normal"), unlogged, strict=False)),
        )
        if self.control is not None:
            used = field.restore(cells).variable
            masked = (xr.DataArray(noise.where(used)) for noise in self.control.noise)
            records = [self._at_places([one], index, _noise)[0][0, valid] for one in masked]
            panel = self.control.added_to(panel, records)
        return panel, valid, cells

    def _at_places(
        self, inputs: list[xr.DataArray], index: tuple[int, ...], layers: Layers
    ) -> tuple[Array, Array]:
        """(layer, cell or block, step) `layers` of one member's `inputs`, and its usable cells."""
        field, fields = self.field, [replace(self.field, data=one) for one in inputs]
        if self.blocks is None:
            values, usable = layers(*(one.values(index) for one in fields))
            if masked := np.sum(~usable & np.isfinite(values[0]).any(axis=1)):
                warn_caller(
                    f"{masked} places are constant or have under {MIN_VALUES} values, and are "
                    "masked."
                )
            return values, usable
        member = dict.fromkeys(set(field.data.dims) - {*field.space.dims, field.time.dim}, 0)
        member |= dict(zip(field.extra_dims, index, strict=True))
        arrays = [one.regular().variable.isel(member) for one in fields]
        # Data in memory are not worth sending to a cluster.
        local = {} if field.data.chunks else {"scheduler": "threads"}
        return block_means(field, arrays, layers, self.blocks, **local)


def _layers(
    columns: Array, kind: str | None, values: Array, removed: Array | None = None
) -> tuple[Array, Array]:
    """The anomalies and what is put back; after a log, the panel's `unlogged` and `normal` too."""
    values, put_back = clean(values, warn=False), np.zeros(values.shape)
    usable = _usable(values)
    if kind == "levels":  # Apart, so that a block's mean does not jump when it loses a cell.
        put_back += row_mean(values)
        return np.stack([values - put_back, put_back]), usable
    if removed is None:
        return np.stack([values, put_back]), usable
    put_back += masked_fit(removed, columns, np.isfinite(removed))[:, :1] * columns[:, 0]
    if kind != "log":
        return np.stack([values, put_back]), usable
    normal = np.exp(removed - put_back)
    return np.stack([values, put_back, normal * np.expm1(values + put_back), normal]), usable


def _noise(values: Array) -> tuple[Array, Array]:
    return values[None], np.ones(len(values), bool)


def _usable(values: Array) -> Array:
    varies = np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1)
    return varies & (np.isfinite(values).sum(axis=1) >= MIN_VALUES)


def _scale(anomalies: Array, end: int | None) -> Array:
    """(N,) the baseline's standard deviation, or the record's where there is no baseline."""
    baseline = anomalies[:, :end]
    scale = np.fmax(row_deviation(baseline), _SCALE_FLOOR * row_scatter(anomalies))[:, 0]
    known = (np.isfinite(baseline).sum(axis=1) >= MIN_VALUES) & (scale > 0)
    return np.where(known, scale, row_deviation(anomalies)[:, 0])
