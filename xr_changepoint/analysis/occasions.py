"""When and where each event may have begun."""

from dataclasses import dataclass
from functools import partial
from typing import Any, cast

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint._warn import warn_caller
from xr_changepoint.analysis.options import Options
from xr_changepoint.core.event import Response
from xr_changepoint.errors import InputError
from xr_changepoint.events import events
from xr_changepoint.labels import Field, TimeAxis
from xr_changepoint.labels.time.date_text import is_number
from xr_changepoint.prepare import Record
from xr_changepoint.result.facts import baseline_end

MIN_STEPS = 8
#: A start before the date leaves this many steps of the record, or of the previous event.
_QUIET_STEPS = 4
#: Prior shares of a start at the event's own step, in the months after it, anywhere else in the
#: window, and in the year before.
START_SHARES = (0.79, 0.18, 0.02, 0.01)


@dataclass(frozen=True)
class Occasion:
    """One event, or the search for one."""

    #: The first and last step allowed as the earliest onset.
    window: tuple[int, int]
    #: The event's step, if its date was given.
    step: int | None
    origin: Any
    response: Response
    #: How far back the default may look for a start, if the window opens at a given date.
    earliest: int | None
    #: Of one among several events.
    label: str = ""
    name: str | None = None

    @property
    def seeks_origin(self) -> bool:
        return isinstance(self.origin, str) and self.origin == "auto"

    @property
    def start(self) -> int:
        """The step from which the event is expected to show."""
        first, last = self.window
        return self.step if self.step is not None and first <= self.step <= last else first

    def start_prior(self, weights: Array, steps_per_year: float) -> Array:
        """`weights` over the window, drawn towards the event's date if it lies there."""
        if self.step is None or not weights[self.step]:
            return weights
        since = np.arange(len(weights)) - self.step
        soon = weights * (since >= 0) * np.exp(-np.abs(since) / max(steps_per_year / 3, 1))
        early = np.zeros(len(weights))
        if self.earliest is not None:
            first = max(self.earliest, self.step - max(round(steps_per_year), 2))
            early[first : self.step] = -1 / since[first : self.step]
        parts = since == 0, soon, weights, early
        prior = START_SHARES @ np.array([part / (part.sum() or 1) for part in parts])
        return prior / prior.sum()


def occasions(
    field: Field, record: Record | None, options: Options, earliest: int = 1
) -> list[Occasion]:
    """One for each event, in the order given. No change is sought before the `earliest` step."""
    time = field.time
    if time.n_steps < MIN_STEPS:
        raise InputError(
            f"The record has {time.n_steps} steps and a fit needs at least {MIN_STEPS}. "
            "Select a longer period."
        )
    if record is not None and record.several:
        found = _several(field, record, options, earliest)
    else:
        found = [_single(field, record, options, earliest)]
    if any(occasion.seeks_origin for occasion in found):
        options.refuse_papers_model('origin="auto"')
    return found


def _single(field: Field, record: Record | None, options: Options, earliest: int) -> Occasion:
    time = field.time
    first, last = time.window(*options.window or (None, None))
    step = baseline_end(time, record) if record is not None and record.event is not None else None
    if options.window is None and record is not None and record.event is not None:
        first = _step_of(time, record.baseline_end)
    name = record.event_name if record else None
    origin, response = named_origin(field, name, options.origin), _response(time, name, options)
    back = None if options.window or options.prior_on_date or step != first else _QUIET_STEPS
    return Occasion((max(first, earliest), last), step, origin, response, back)


def _response(time: TimeAxis, name: str | None, options: Options) -> Response:
    """The response that was asked for. Without one, a named eruption's or fire's effect fades."""
    asked: Any = options.response
    if not callable(asked):
        return asked if asked in ("pulse", "step") else "pulse" if name else None
    ages = np.arange(float(time.n_steps))
    remedy = "Give a function such as lambda age: np.exp(-age / 12), for an array of ages from 0."
    try:
        with np.errstate(all="ignore"):
            curve = np.broadcast_to(np.asarray(asked(ages), float), ages.shape)
    except (TypeError, ValueError, IndexError) as error:
        raise InputError(f"response does not give one number for each age. {remedy}") from error
    if not (np.isfinite(curve).all() and curve.any()):
        raise InputError(f"response must be finite at every age, and not always zero. {remedy}")
    return cast(Response, partial(np.interp, xp=ages, fp=curve))


def _several(field: Field, record: Record, options: Options, earliest: int) -> list[Occasion]:
    time, count = field.time, len(record.events)
    if options.window is not None or options.prior_on_date:
        raise InputError(
            "With a list of events each is sought within a year of its own date, so window and a "
            "prior on tau0 do not apply. Leave them out, or preprocess for one event."
        )
    origins = _origins(options.origin, count, field.space.kind == "zonal")
    if len(origins) != count:
        raise InputError(
            f"There are {count} events and {len(origins)} origins. Give one (lon, lat) for each, "
            "or on zonal data a latitude, with None where there is none."
        )
    steps = [_step_of(time, event.event) for event in record.events]
    year = max(round(time.steps_per_year), 1)
    found = []
    for event, step, origin in zip(record.events, steps, origins, strict=True):
        last = min(step + year, time.n_steps - 1, *(other - 1 for other in steps if other > step))
        place = named_origin(field, event.name, origin)
        window = max(step, earliest), last
        back = max((other for other in steps if other < step), default=0) + _QUIET_STEPS
        response = _response(time, event.name, options)
        found.append(Occasion(window, step, place, response, back, str(event.event), event.name))
    return found


def _origins(given: Any, count: int, zonal: bool) -> list[Any]:
    """One entry for each event: those of a list, or else the one origin again and again."""
    given = given.tolist() if isinstance(given, np.ndarray) and not given.dtype.names else given
    if not isinstance(given, list | tuple):
        return [given] * count
    if not all(is_number(part) for part in given):
        return list(given)
    if not zonal or len(given) == 1 or (len(given) == 2 and (count != 2 or abs(given[0]) > 90)):
        return [given] * count
    if isinstance(given, tuple) and count == 2:
        warn_caller(
            f"origin={given} is read as one (lon, lat) for both events. For a latitude each, pass "
            f"a list: {list(given)}."
        )
        return [given] * count
    return list(given)


def observed(occasions: list[Occasion], values: Array) -> list[int]:
    """The numbers of the events after which (N, M) values have data, before the next event."""
    seen = np.isfinite(values).sum(axis=0) > 0
    starts = [occasion.start for occasion in occasions]
    ends = [min((later for later in starts if later > start), default=None) for start in starts]
    return [k for k, span in enumerate(zip(starts, ends, strict=True)) if seen[slice(*span)].any()]


def _step_of(time: TimeAxis, date: Any) -> int:
    try:
        return time.step_of(date)
    except InputError:
        raise InputError(
            f"These anomalies were made for an event in {date}, and now run from {time.label(0)} "
            f"to {time.label(-1)}. Keep the event in the selection, or pass window=(first, last)."
        ) from None


def named_origin(field: Field, name: str | None, given: Any) -> Any:
    """The origin that was `given` or else, on a grid or latitudes, the named event's place."""
    if given is not None or name is None or field.space.kind not in ("grid", "zonal"):
        return given
    event = events[name]
    try:
        field.space.locate((event.lon, event.lat))
    except InputError:
        warn_caller(
            f"{event.name} is outside this grid, so the change is not assumed to spread from "
            "anywhere. Pass origin=(lon, lat) to say where it enters."
        )
        return None
    return event.lon, event.lat
