"""The events given to `preprocess`: placing them on the time axis, in a form that can be saved."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from xr_changepoint.errors import InputError
from xr_changepoint.events import NamedEvent, events
from xr_changepoint.labels import TimeAxis
from xr_changepoint.labels.time.date_text import is_number, parse_date, unwrap
from xr_changepoint.labels.time.lead_times import lead_in_days

#: Events lie six steps apart or, where those are long, six months and two steps.
_ENOUGH_STEPS, _ENOUGH_MONTHS, _FEWEST_STEPS = 6, 6, 2
# Six calendar months can be 181 days, a little under six mean months.
_SHORT_HALF_YEAR = 0.98


@dataclass(frozen=True)
class RecordedEvent:
    """One event of a record.

    Attributes
    ----------
    event : str or number
        A name, a date or a value of a numeric axis, as `TimeAxis.step_of` takes it.
    name : str or None
        Its key in `xr_changepoint.events`.

    Examples
    --------
    >>> RecordedEvent("pinatubo", "pinatubo").name
    'pinatubo'
    """

    event: str | float
    name: str | None


def is_several(event: Any) -> bool:
    """Whether `event` is a list, tuple or array of events, even of one."""
    return isinstance(event, list | tuple | range) or getattr(event, "ndim", 0) > 0


def place_events(event: Any, axis: TimeAxis) -> dict[int, RecordedEvent]:
    """Each event under its step, in the order given; empty for None."""
    if event is None:
        return {}
    given = list(event) if is_several(event) else [event]
    if not given:
        raise InputError(
            "The list of events is empty. Give at least one date or name, or leave `event` out "
            "to have the end of the baseline estimated."
        )
    for one in map(unwrap, given):
        _check_type(one)
    steps = [axis.step_of(one) for one in given]
    placed = [(step, _recorded(one, axis)) for step, one in zip(steps, given, strict=True)]
    for (step, first), (later, second) in pairwise(sorted(placed, key=lambda pair: pair[0])):
        _check_apart(first, second, later - step, axis)
    return dict(placed)


def place_from_start(event: Any, axis: TimeAxis) -> dict[int, RecordedEvent]:
    """As `place_events`, but a lone event that came before the record is at its first step."""
    if event is None or is_several(event):
        return place_events(event, axis)
    _check_type(unwrap(event))
    step = axis.window(event, None)[0]
    return place_events(event, axis) if step else {0: _recorded(event, axis)}


def storable_step(axis: TimeAxis, step: int) -> str | float:
    """A step as text or a number that `TimeAxis.step_of` reads back."""
    return axis.stamps[step].item() if axis.measure == "number" else axis.label(step)


def _check_type(event: Any) -> None:
    if isinstance(event, str | bytes) or is_number(event) or lead_in_days(event) is not None:
        return
    try:
        parse_date(event)
    except InputError:
        raise InputError(
            f"event must be a date such as '1991-06', a name or a number, or a list of those; "
            f"{event!r} is not a date."
        ) from None


def _recorded(event: Any, axis: TimeAxis) -> RecordedEvent:
    listed = isinstance(event, NamedEvent) and event in events.values()
    name = event.name if listed else unwrap(event)
    if isinstance(name, str) and name in events:
        return RecordedEvent(events[name].name, events[name].name)
    return RecordedEvent(axis.storable(event), None)


def _check_apart(first: RecordedEvent, second: RecordedEvent, gap: int, axis: TimeAxis) -> None:
    if first == second:
        raise InputError(f"The event {first.event!r} is given twice. List each event once.")
    half_year = _ENOUGH_MONTHS * _SHORT_HALF_YEAR * (axis.steps_per_month or 0)
    needed = min(max(math.ceil(half_year), _FEWEST_STEPS), _ENOUGH_STEPS)
    if gap < needed:
        where = "in the same time step" if gap == 0 else f"{gap} {axis.unit}{'s' * (gap > 1)} apart"
        raise InputError(
            f"The events {first.event!r} and {second.event!r} are {where}, too close to tell "
            f"their effects apart: that needs {needed} {axis.unit}s. Give only the earlier one, "
            "and read its effect as that of both."
        )
