"""From a record and its control run to anomalies that carry their way back."""

from dataclasses import dataclass, replace
from typing import Any

import dask
import numpy as np
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint._warn import warn_caller
from xr_changepoint.core import Panel
from xr_changepoint.core.least_squares import row_mean
from xr_changepoint.core.limits import fits_in_memory
from xr_changepoint.errors import InputError
from xr_changepoint.labels import Field, TimeAxis
from xr_changepoint.labels.values import clean
from xr_changepoint.prepare import Record
from xr_changepoint.prepare.baseline import MIN_BASELINE_VALUES
from xr_changepoint.prepare.chunks import whole_along
from xr_changepoint.prepare.climate import Climate
from xr_changepoint.prepare.control import matching
from xr_changepoint.prepare.control.checks import warn_if_unlike
from xr_changepoint.prepare.control.design import WHOLE, Design
from xr_changepoint.prepare.control.matching import CONTROL_RUN, CONTROL_STEP, RUN
from xr_changepoint.prepare.control.windows import Years, check_steps, same_dates
from xr_changepoint.prepare.dating import is_several, place_from_start, storable_step
from xr_changepoint.prepare.record import attach_record
from xr_changepoint.prepare.season import level_and_cycles
from xr_changepoint.prepare.survey import SAMPLE, sample_series, some_places
from xr_changepoint.prepare.transform import check_loggable, log_would_drop_event, wants_log

_WINDOW = "control_window"
_SAMPLED_VALUES, _SAMPLED_PLACES = 2_000_000, 512


@dataclass(frozen=True, eq=False)
class Control:
    """What a control run tells a fit, beside the anomalies."""

    #: Records of noise alone, on ``control_window`` and then the anomalies' dimensions.
    noise: xr.Variable
    #: Whether the record's baseline gives its level and season, and whether those may drift.
    own_baseline: bool
    drifts: bool
    #: The record's share of the noise's variance, less the control's.
    imbalance: float
    attrs: dict[str, Any]

    def added_to(self, panel: Panel, records: list[Array]) -> Panel:
        """The `panel` with `noise` at its places."""
        records = [record for record in records if np.isfinite(record).any()]
        panel = replace(panel, noise_records=tuple(records))
        if panel.unlogged is None or self.own_baseline or not records:
            return panel
        lift = self._lift(np.nan_to_num(row_mean(np.hstack(records) ** 2)))
        return replace(panel, unlogged=panel.unlogged - panel.normal * np.expm1(lift))

    def with_mean_background(self, result: xr.Dataset) -> xr.Dataset:
        """The `result` with the background that `added_to` measured its effect from."""
        # On blocks each cell's background is fitted anew.
        fixed = not self.own_baseline and result.attrs["resolution"] == "full"
        if not fixed or result.attrs["transform"] != "log":
            return result
        noise, background = result["control_noise"].variable, result["background"].variable
        lift = self._lift(
            (noise**2).mean([dim for dim in noise.dims if dim not in result.tau.dims])
        )
        lifted = (background * np.exp(lift)).transpose(*background.dims)
        return result.assign(background=background.copy(data=lifted.data))

    def _lift(self, variance: Any) -> Any:
        """Undoing a log lifts the noisier of two means more, by this log ratio. It is no effect."""
        return self.imbalance * variance / 2


def departures(
    field: Field,
    control: Field,
    event: Any,
    *,
    pool: str | None,
    paired: bool | str,
    baseline: str,
    transform: str | None,
    seasonal: str | None,
    detrend: str | bool,
) -> tuple[xr.DataArray, Control]:
    """The record less the control, as `preprocess` would give it; lazy if it is too large."""
    time = field.time
    matching.check_units(field.data, control.data)
    check_steps(time, control.time)
    pooled: list[Any] = [pool] if pool in field.data.dims else []
    runs = matching.as_runs(field.regular().variable, pooled, RUN)
    others = matching.matched(field, control, pool)
    ours, theirs = _sample(runs, others, time.dim)
    survey = sample_series(control, control.regular())[0]
    if not len(survey):
        raise InputError("Every value of the control is missing. Check the selection and any mask.")
    seen, has_data = np.isfinite(survey).sum(axis=0) > 0, np.isfinite(ours).sum(axis=(0, 1)) > 0

    placed = place_from_start(event, time)
    dates = _dates(time, control.time, seen, has_data, min(placed, default=0), paired)
    copied = 0 if dates is None else _copied_steps(ours, theirs, dates)
    start = min(placed, default=copied)
    if seasonal:
        time.warn_if_cycle_stays()
    seasons = bool(seasonal and time.period and control.time.period)
    quiet = (has_data if dates is None else has_data & (dates >= 0))[copied:start].sum()
    own_baseline = _has_baseline(int(quiet), (time.period or 0) * seasons, baseline)
    if log := transform == "log":
        check_loggable(survey)
        check_loggable(ours)
    if transform == "auto" and not (ours < 0).any():
        climate = Climate.on(control.time, control.time.n_steps, "regression" * seasons, True)
        starts = list(placed) or [start]
        log = wants_log(survey, climate) and not log_would_drop_event(runs, time, starts)
    design = Design(
        members=runs.sizes[RUN],
        control_members=others.sizes[CONTROL_RUN],
        years=Years.of(time, control.time, seen),
        dates=dates,
        cycles=level_and_cycles(time, seasons),
        control_cycles=level_and_cycles(control.time, seasons),
        log=log,
        detrend=detrend is not False,
        baseline=start * own_baseline,
        copied=min(copied, start),
    )
    if not design.n_records or (dates is None and seen.sum() < (control.time.period or 0)):
        raise InputError(
            f"The control's {seen.sum()} steps are too few to tell its noise from its level and "
            "season. Pass a longer one, or several members."
        )
    warn_if_unlike(design, ours, theirs)

    values, removed, noise = _apply(design, runs, others, time.dim)
    data, earliest = field.data, placed.get(start)
    record = Record(
        removed=xr.DataArray(removed),
        transform="log" if log else None,
        units=str(data.attrs.get("units", "")),
        long_name=str(data.attrs.get("long_name", data.name or "")),
        event=storable_step(time, start) if earliest is None else earliest.event,
        event_name=None if earliest is None else earliest.name,
        events=tuple(placed.values()),
        several=is_several(event),
        baseline_end=storable_step(time, start),
        seasonal="climatology" if seasons else None,
        detrend=False,
    )
    dims = [dim for dim in data.dims if dim not in pooled]
    kept = {key: data.attrs[key] for key in ("history", "grid_mapping") if key in data.attrs}
    coords = field.coords.drop_dims(pooled, errors="ignore").coords
    anomalies = xr.DataArray(values.transpose(*dims), coords, name=data.name, attrs=kept)
    attrs = {
        "control": "other dates" if dates is None else "same dates",
        "control_members": design.control_members,
        "control_steps": int(seen.sum()),
        "baseline_terms": "free" if own_baseline else "control",
    } | ({"pool": pool, "pooled_members": design.members} if pooled else {})
    return attach_record(anomalies, record), Control(
        noise=noise.transpose(_WINDOW, *dims),
        own_baseline=own_baseline,
        drifts=own_baseline and detrend is not False,
        imbalance=(1 / design.members - design.share) / (1 / design.members + design.share),
        attrs=attrs,
    )


def _sample(runs: xr.Variable, others: xr.Variable, time_dim: str) -> tuple[Array, Array]:
    """The same few places of both, as (place, run, step)."""
    sizes = {dim: size for dim, size in runs.sizes.items() if dim not in (RUN, time_dim)}
    most = _SAMPLED_VALUES // (others.sizes[CONTROL_RUN] * others.sizes[CONTROL_STEP])
    picks = some_places(sizes, int(np.clip(most, 16, _SAMPLED_PLACES)))
    count = max((index.size for index in picks.values()), default=1)

    def sample(values: xr.Variable, *core: str) -> Array:
        some = values.isel(picks, missing_dims="ignore")
        shape = {SAMPLE: count} | {dim: values.sizes[dim] for dim in core}
        return clean(some.set_dims(shape).values, warn=False)

    return sample(runs, RUN, time_dim), sample(others, CONTROL_RUN, CONTROL_STEP)


def _dates(
    time: TimeAxis, control: TimeAxis, seen: Array, has_data: Array, start: int, paired: bool | str
) -> Array | None:
    """The control's step at each of the record's dates, if the two are compared date by date."""
    if not paired:
        return None
    dates = same_dates(time, control, seen)
    covered = np.sum((has_data & (dates >= 0))[start:]) / max(has_data[start:].sum(), 1)
    spans = f"The control runs from {control.label(0)} to {control.label(-1)}"
    if paired != "auto" and not covered:
        raise InputError(f"{spans}, and has none of the dates after the event. Leave `paired` out.")
    if paired == "auto" and covered < WHOLE:
        if covered:
            warn_caller(
                f"{spans} and has only {covered:.0%} of the dates after the event. It is taken to "
                "be unforced, so forcing that the two share counts as the effect. Pass "
                "paired=True to use the shared dates alone, or paired=False to silence this."
            )
        return None
    if lost := np.sum(has_data & (dates < 0)):
        warn_caller(f"{spans} and lacks {lost} of the data's steps, which are left out.")
    return dates


def _copied_steps(ours: Array, theirs: Array, dates: Array) -> int:
    """The steps before the record branches from the control, if it holds a copy of those."""
    with np.errstate(invalid="ignore"):
        apart = np.abs(ours[:, 0] - theirs[:, 0, dates])[:, dates >= 0]
    differs = np.flatnonzero(dates >= 0)[(apart > 0).any(axis=0)]
    same = np.flatnonzero(dates >= 0)[(apart == 0).any(axis=0)]
    if not len(differs) and len(same) and ours.shape[1] == theirs.shape[1]:
        raise InputError(
            "The data are the same as the control. Call fit_against on the run with the event, "
            "and pass the run without it."
        )
    return int(differs[0]) if len(differs) and len(same) and same[0] < differs[0] else 0


def _has_baseline(steps: int, period: int, asked: str) -> bool:
    needed = max(2 * period, MIN_BASELINE_VALUES)
    if asked == "free" and steps < needed:
        raise InputError(
            f"baseline='free' needs {needed} steps before the event, and there are {steps}. Leave "
            "it out, and the control gives the level and the season."
        )
    return asked != "fixed" and steps >= needed


def _apply(
    design: Design, runs: xr.Variable, others: xr.Variable, dim: str
) -> tuple[xr.Variable, ...]:
    core = [[RUN, dim], [CONTROL_RUN, CONTROL_STEP]]
    parts = xr.apply_ufunc(
        design,
        *map(whole_along, (runs, others), core),
        input_core_dims=core,
        output_core_dims=[[dim], [dim], [_WINDOW, dim]],
        dask="parallelized",
        output_dtypes=[float, float, np.float32],
        dask_gufunc_kwargs={"output_sizes": {_WINDOW: design.n_records}, "allow_rechunk": True},
        keep_attrs=False,
    )
    return dask.compute(*parts) if fits_in_memory(parts[0].size) else parts
