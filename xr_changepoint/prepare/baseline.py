"""Where the baseline ends: at the events that were given, or at the clearest change."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint._warn import warn_caller
from xr_changepoint.core import Panel
from xr_changepoint.core.least_squares import residuals, row_mean, row_scatter
from xr_changepoint.core.sphere import Places
from xr_changepoint.errors import InputError
from xr_changepoint.events import NamedEvent, events
from xr_changepoint.labels import TimeAxis
from xr_changepoint.labels.time.date_text import unwrap
from xr_changepoint.model.evidence import clearest_start
from xr_changepoint.prepare.season import level_and_cycles
from xr_changepoint.prepare.transform import logs

MIN_BASELINE_VALUES = 6
#: The most bands of latitude and steps that are searched at a time.
_BANDS, _STEPS = 6, 160
#: Events lie six steps apart or, where those are long, six months and two steps.
_ENOUGH_STEPS, _ENOUGH_MONTHS, _FEWEST_STEPS = 6, 6, 2
# Six calendar months can be 181 days, a little under six mean months.
_SHORT_HALF_YEAR = 0.98


@dataclass(frozen=True)
class RecordedEvent:
    """One event of a record."""

    #: A name, a date or a value of a numeric axis, as `TimeAxis.step_of` takes it.
    event: str | float
    #: Its key in `xr_changepoint.events`.
    name: str | None


def is_several(event: Any) -> bool:
    """Whether `event` is a list, tuple or array of events, even of one."""
    return isinstance(event, list | tuple | range) or getattr(event, "ndim", 0) > 0


def place_events(event: Any, axis: TimeAxis) -> dict[int, RecordedEvent]:
    """Each event under its step, in the order given; empty for None."""
    given = list(event) if is_several(event) else [event] * (event is not None)
    if is_several(event) and not given:
        raise InputError("The list of events is empty. Give a date or name, or leave `event` out.")
    placed = [(axis.step_of(one), recorded(one, axis)) for one in given]
    half_year = _ENOUGH_MONTHS * _SHORT_HALF_YEAR * (axis.steps_per_month or 0)
    needed = min(max(math.ceil(half_year), _FEWEST_STEPS), _ENOUGH_STEPS)
    for (step, first), (later, second) in pairwise(sorted(placed, key=lambda pair: pair[0])):
        if (gap := later - step) < needed:
            raise InputError(
                f"The events {first.event!r} and {second.event!r} are {gap} {axis.unit}"
                f"{'s' * (gap != 1)} apart, too close to tell their effects apart: that needs "
                f"{needed}. Give only the earlier one, and read its effect as that of both."
            )
    return dict(placed)


def recorded(event: Any, axis: TimeAxis) -> RecordedEvent:
    """By its name if it is one of `events`, and else by its date."""
    listed = isinstance(event, NamedEvent) and event in events.values()
    name = event.name if listed else unwrap(event)
    if isinstance(name, str) and name in events:
        return RecordedEvent(events[name].name, events[name].name)
    return RecordedEvent(axis.storable(event), None)


def storable_step(axis: TimeAxis, step: int) -> str | float:
    """A step as text or a number that `TimeAxis.step_of` reads back."""
    return axis.stamps[step].item() if axis.measure == "number" else axis.label(step)


def given_end(steps: list[int], axis: TimeAxis, seasonal: str | None) -> int:
    """The earliest of the events' `steps` that has enough of a baseline."""
    needed = _shortest(axis, seasonal)
    present = {step: int((axis.positions < step).sum()) for step in steps}
    able = [step for step in steps if step >= needed and present[step] >= MIN_BASELINE_VALUES]
    if not able:
        last = max(steps)
        raise InputError(
            f"The baseline is too short: it has {present[last]} steps before {axis.label(last)}, "
            f"and seasonal={seasonal!r} needs at least {needed}. Pass a record that starts "
            "earlier; five years or more before the event is best. With a run in which the event "
            "does not happen, data.cpd.fit_against(control) needs no baseline."
        )
    if min(able) > min(steps):
        warn_caller(
            f"The event of {axis.label(min(steps))} has too short a baseline, so little can be "
            f"said of it, and the anomalies depart from the time before {axis.label(min(able))}."
        )
    return min(able)


def estimated_end(series: Array, lat: Array, axis: TimeAxis, seasonal: str | None) -> int | None:
    """The start of the clearest change, by the fit's own search in a few bands of latitude."""
    cycles, earliest = level_and_cycles(axis, bool(seasonal)), _shortest(axis, seasonal)
    # In logs the first step of a plume is not dwarfed by its peak.
    series = series if (series <= 0).any() else logs(series)
    left = residuals(series, cycles)
    noise = row_scatter(left)
    varies = (noise > 1e-7 * row_mean(np.abs(series)))[:, 0]
    if not varies.any():
        return None
    left, lat = left[varies] / noise[varies], lat[varies]
    rows = np.unique(lat)
    bands = np.array_split(rows, min(_BANDS, len(rows)))
    means = np.stack([row_mean(left[np.isin(lat, band)].T)[:, 0] for band in bands])
    middles = np.array([band.mean() for band in bands])
    places = Places(middles, np.zeros(len(bands)), np.ones(len(bands)))
    return _zoom(Panel(means, places, cycles, steps_per_year=axis.steps_per_year), earliest)


def _zoom(panel: Panel, earliest: int) -> int | None:
    """`clearest_start`: in a long record among means of several steps, then round what it found."""
    size = -(-panel.n_steps // _STEPS)
    if size == 1:
        return clearest_start(panel, earliest) if earliest < panel.n_steps - 1 else None
    padded = np.pad(panel.values, ((0, 0), (0, -panel.n_steps % size)), constant_values=np.nan)
    coarse = _alone(panel, row_mean(padded.reshape(len(padded), -1, size))[..., 0])
    coarse = replace(coarse, steps_per_year=panel.steps_per_year / size)
    if (found := _zoom(coarse, -(-earliest // size))) is None:
        return None
    start, reach = found * size, max(_STEPS // 2, 5 * size)
    first = max(start - reach, 0)
    near = _alone(panel, panel.values[:, first : start + reach])
    found = _zoom(near, max(earliest, start - 2 * size) - first)
    return start if found is None or first + found > start + 2 * size else first + found


def _alone(panel: Panel, values: Array) -> Panel:
    """A panel of other steps, from which the cycle is gone."""
    panel = replace(panel, values=values, regressors=np.ones((values.shape[1], 1)))
    return panel.among(np.isfinite(values).sum(axis=1) > 0)


def _shortest(axis: TimeAxis, seasonal: str | None) -> int:
    years = 2 if seasonal == "climatology" else bool(seasonal)
    return max(MIN_BASELINE_VALUES, years * (axis.period or 0))
