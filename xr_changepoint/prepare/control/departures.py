"""From a record and its control run to anomalies that carry their way back."""

from dataclasses import dataclass, replace
from typing import Any

import dask
import numpy as np
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint.core import Panel
from xr_changepoint.core.least_squares import row_mean
from xr_changepoint.core.limits import fits_in_memory
from xr_changepoint.errors import InputError
from xr_changepoint.labels import Field
from xr_changepoint.prepare.baseline import (
    MIN_BASELINE_VALUES,
    is_several,
    place_events,
    recorded,
    storable_step,
)
from xr_changepoint.prepare.chunks import by_series, survey
from xr_changepoint.prepare.climate import Climate
from xr_changepoint.prepare.control import matching
from xr_changepoint.prepare.control.design import Design
from xr_changepoint.prepare.record import REMOVED, as_anomalies
from xr_changepoint.prepare.transform import check_loggable, takes_log

_WINDOW = "control_window"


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
    time, (runs, others) = field.time, matching.matched(field, control, pool)
    core = [matching.RUN, matching.CONTROL_RUN, time.dim, matching.CONTROL_STEP]
    ours, theirs, _ = survey(field.space, [runs, others], core)
    has_data, seen = (np.isfinite(sample).sum(axis=(0, 1)) > 0 for sample in (ours, theirs))
    if not seen.any():
        raise InputError("Every value of the control is missing. Check the selection and any mask.")
    # A lone event that came before the record is at its first step.
    early = event is not None and not is_several(event) and time.window(event, None)[0] == 0
    events = {0: recorded(event, time)} if early else place_events(event, time)
    dates = matching.same_dates(time, control.time, seen, has_data, min(events, default=0), paired)
    copied = 0 if dates is None else _copied_steps(ours, theirs, dates)
    events = events or {copied: recorded(storable_step(time, copied), time)}
    start = min(events)

    if seasonal:
        time.warn_if_cycle_stays()
    seasons = bool(seasonal and time.period and control.time.period)
    quiet = (has_data if dates is None else has_data & (dates >= 0))[copied:start].sum()
    own_baseline = _has_baseline(int(quiet), (time.period or 0) * seasons, baseline)
    if transform == "log":
        check_loggable(ours)
    climate = Climate.on(control.time, len(seen), "regression" * seasons, True)
    asked = None if transform == "auto" and (ours < 0).any() else transform
    log = takes_log(asked, theirs.reshape(-1, len(seen)), climate, runs, time, list(events))
    n, m = ours.shape[1], theirs.shape[1]
    steps = {"log": log, "seasonal": seasons, "detrend": detrend is not False}
    design = Design((time, control.time), (n, m), seen, dates, start * own_baseline, **steps)
    if not design.n_records or (dates is None and seen.sum() < (control.time.period or 0)):
        raise InputError(
            f"The control's {seen.sum()} steps are too few to tell its noise from its level and "
            "season. Pass a longer one, or several members."
        )
    matching.warn_if_unlike(design, ours, theirs)

    series = {time.dim: time.n_steps}
    outputs = [(series, float), (series, float), ({_WINDOW: design.n_records} | series, np.float32)]
    parts = by_series(design, [runs, others], core, outputs)
    values, removed, noise = dask.compute(*parts) if fits_in_memory(parts[0].size) else parts
    values = values.where(xr.Variable(time.dim, np.arange(time.n_steps) >= min(copied, start)))
    options = {"transform": "log" * log, "seasonal": "climatology" * seasons, "detrend": False}
    anomalies = as_anomalies(field, values, event, events, start, options)
    attrs = {
        "control": "other dates" if dates is None else "same dates",
        "control_members": m,
        "control_steps": int(seen.sum()),
        "baseline_terms": "free" if own_baseline else "control",
    } | ({"pool": pool, "pooled_members": n} if pool in field.data.dims else {})
    return anomalies.assign_coords({REMOVED: removed}), Control(
        noise=noise.transpose(_WINDOW, *anomalies.dims),
        own_baseline=own_baseline,
        drifts=own_baseline and detrend is not False,
        imbalance=(1 / n - design.share) / (1 / n + design.share),
        attrs=attrs,
    )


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
