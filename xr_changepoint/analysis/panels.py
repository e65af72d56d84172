"""One member's series as a panel, at its cells or averaged into blocks, with its regressors."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint._warn import warn_caller
from xr_changepoint.analysis.occasions import MIN_STEPS
from xr_changepoint.analysis.options import Options
from xr_changepoint.core import Covariate, Panel
from xr_changepoint.core.least_squares import (
    masked_fit,
    orthonormal,
    row_deviation,
    row_mean,
    row_scatter,
    without,
)
from xr_changepoint.core.sphere import Places
from xr_changepoint.errors import InputError
from xr_changepoint.labels import Field, TimeAxis, align_lagged
from xr_changepoint.labels.values import clean
from xr_changepoint.model.noise.smoothing import smoothing_width
from xr_changepoint.prepare import Record
from xr_changepoint.prepare.control import Control
from xr_changepoint.prepare.resolution.average import Layers, block_means
from xr_changepoint.prepare.resolution.blocks import Blocks
from xr_changepoint.prepare.season import cycles_on
from xr_changepoint.result.facts import baseline_end

MIN_VALUES = 4
# A flat baseline has no spread. The scale is never less than this share of the whole record's
# step-to-step scatter, which leaves any baseline with real noise alone.
_SCALE_FLOOR = 0.1
#: A day's or a week's cycle is fitted if the record holds it this often, with these harmonics.
_FEWEST_CYCLES, _MOST_HARMONICS = 6, 4


class Terms:
    """The series, other than the event, that have a free coefficient at each place.

    They are what preprocessing estimated, and so is not known, and the covariates.

    Attributes
    ----------
    cycles
        The level, and the seasonal cycle if preprocessing removed one. None if a control gave them.
    free, trend
        Whether the sampler takes the baseline as unknown, and whether that has a trend.
    drifts
        Whether the evidence and the effect allow for a drifting background.
    regressors, covariates, units
        As a `Panel` has them, and the units of each covariate by its name.
    """

    def __init__(
        self, time: TimeAxis, record: Record | None, options: Options, control: Control | None
    ) -> None:
        self.units, lagged = dict[str, str](), list[Array]()
        if options.covariates is not None or options.lags is not None:
            names, lagged, units = align_lagged(options.covariates, time, options.lags)
            self.units = dict(zip(names, units, strict=True))
        # A covariate's zero is arbitrary, so its coefficient needs a level beside it.
        unknown = bool(lagged) or (record is not None and not options.papers_verdict)
        self.free = unknown if options.baseline == "auto" else options.baseline == "free"
        self.trend = record is not None and record.detrend is not False
        self.drifts = options.baseline != "fixed" and (self.trend or record is None)
        seasons = [cycles_on(time)] if record is not None and record.seasonal else []
        self.cycles = np.hstack([np.ones((time.n_steps, 1)), *seasons])
        if control is not None:
            self.free, self.drifts = control.own_baseline, control.drifts
            self.cycles = self.cycles if self.free else self.cycles[:, :0]
        end = baseline_end(time, record) or None  # Up to which the anomalies have mean zero.
        lagged = [part - part[:, :end].mean(axis=1, keepdims=True) for part in lagged]
        columns = [_lag_columns(part) for part in lagged]
        totals, shapes = [part[:, :1] for part in columns], [part[:, 1:] for part in columns]
        short = _short_cycles(time, self.cycles)
        self.regressors = np.hstack([*totals, *shapes, self.cycles, short])
        ends = np.cumsum([len(totals), *(part.shape[1] for part in shapes)])
        self.covariates = tuple(
            Covariate(part, np.r_[k, ends[k] : ends[k + 1]]) for k, part in enumerate(lagged)
        )

    def check(self, values: Array) -> None:
        """Raise `InputError` unless the steps that have data can tell the terms apart."""
        seen, count = np.isfinite(values).sum(axis=0) > 0, len(self.units)
        line = np.linspace(-1, 1, len(seen))[:, None][:, : self.free and self.trend]
        covariates, known = np.split(np.hstack([self.regressors, line])[seen], [count], axis=1)
        known = known[:, np.abs(known).max(axis=0) > 1e-9]
        if seen.sum() - known.shape[1] - count < MIN_STEPS - 1:
            raise InputError(
                f"The {seen.sum()} steps that have data are too few beside {known.shape[1]} "
                f"baseline terms and {count} covariates. Select a longer period."
            )
        if not count:
            return
        series = covariates / np.linalg.norm(self.regressors[:, :count], axis=0)
        left = series - known @ np.linalg.lstsq(known, series)[0]
        if np.linalg.svd(left, compute_uv=False).min() < 1e-6:
            raise InputError(
                f"The covariates {list(self.units)} repeat the level, trend or seasonal cycle "
                "that the fit already allows for. Leave such a series out, or preprocess with "
                "detrend=False or seasonal=None."
            )


def _lag_columns(lagged: Array) -> Array:
    """(M, r) smooth mixtures of a (lag, M) series; the first is the mean over the lags.

    The others' weights sum to zero, so the first's coefficient is the effect of a lasting unit.
    """
    count = len(lagged)
    waves = np.arange(min(count, 2 + (count - 1) // 3))
    return lagged.T @ np.cos(np.pi * np.outer(np.arange(count) + 0.5, waves) / count) / count


def _short_cycles(time: TimeAxis, cycles: Array) -> Array:
    """(M, k) the harmonics of the day and of the week that the other `cycles` lack."""
    columns = [cycles[:, :0]]
    for days in (1, 7) if time.measure == "days" and cycles.size else ():
        period = days / time.length
        if time.n_steps >= _FEWEST_CYCLES * max(period, 7):
            harmonics = np.arange(1, min(period // 2, _MOST_HARMONICS) + 1)
            turns = np.exp(2j * np.pi * np.outer(time.middles / days, harmonics))
            columns += [turns.real, turns.imag]
    added = without(np.hstack(columns).T, orthonormal(cycles)).T
    return orthonormal(added[:, added.std(axis=0) > 1e-3], 1e-3)


@dataclass(frozen=True, eq=False)
class Reader:
    """Reads the members of one field, whose places may be `blocks`."""

    field: Field
    record: Record | None
    blocks: Blocks | None
    terms: Terms
    control: Control | None

    def member(self, index: tuple[int, ...]) -> tuple[Panel, Array, Array] | None:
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
            steps_per_year=field.time.steps_per_year,
            covariates=terms.covariates,
            scale=_scale(anomalies, end) if record else np.ones(len(anomalies)),
            trend=put_back if record else np.zeros(put_back.shape),
            **dict(zip(("unlogged", "normal"), unlogged, strict=False)),
        )
        panel = replace(panel, smoothed=smoothing_width(panel))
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
