"""The same analysis at made-up dates, to see how often it finds a change where there is none."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint.analysis.occasions import named_origin
from xr_changepoint.analysis.options import PREPARING, Options
from xr_changepoint.analysis.read import Reading, fetched, read
from xr_changepoint.analysis.sampling import Runner, problems_of
from xr_changepoint.core.limits import check_input_size
from xr_changepoint.core.progress import tqdm
from xr_changepoint.core.scheduling import one_blas_thread
from xr_changepoint.errors import InputError, check_fraction
from xr_changepoint.labels import Field, TimeAxis, read_field
from xr_changepoint.labels.time.date_text import period_ends
from xr_changepoint.model import default
from xr_changepoint.prepare import preprocess, read_record, regular_with_record
from xr_changepoint.result.variables import described

_MIN_BEFORE, _MIN_AFTER = 12, 6


@one_blas_thread()
def placebo(
    data: xr.DataArray,
    event: Any,
    period: Any,
    dates: int | Sequence[Any],
    span: tuple[int, int] | None,
    threshold: float,
    given: dict[str, Any],
    bounds: xr.DataArray | None = None,
) -> xr.Dataset:
    """See `DataArray.cpd.placebo`."""
    steps = {name: given.pop(name) for name in PREPARING if name in given}
    options = Options.of(**given)
    field = read_field(data, **options.axes, bounds=bounds, vertical=options.vertical)
    _check(field, options, span)
    check_fraction("threshold", threshold)
    period = None if period is None else period_ends("period", period)
    check_input_size(field.data.size, min(sum(span or (field.time.n_steps,)), field.time.n_steps))
    time, whole, record = field.time, fetched(regular_with_record(field)), read_record(data)
    if record is None and event is None:
        record = read_record(preprocess(whole, **steps))
    if record is not None:
        steps = record.options | steps
    if isinstance(event, list | tuple) or (event is None and record and len(record.events) > 1):
        raise InputError("placebo takes one event. Name it, as in placebo('pinatubo').")
    estimated = event is None and record is not None and record.event is None
    if event is None and record is not None:
        event = record.baseline_end if estimated else record.event
    if event is None:
        raise InputError("No change stands out. Name the event, as in placebo('1991-06').")
    at = time.step_of(event)
    before, after = span or (at, time.n_steps - at)
    real = preprocess(whole[{time.dim: slice(max(at - before, 0), at + after)}], event, **steps)
    used = read_record(real)
    assert used is not None
    # A date taken from the data cannot also narrow the prior, here or in `fit`.
    window = options.window or ((None, None) if estimated else None)
    origin = named_origin(field, used.event_name, options.origin)
    runner = Runner(options := replace(options, origin=origin, window=window, time=None))

    quiet = time.window(*period) if period is not None else (0, at - 1)
    if quiet[0] <= at <= quiet[1]:
        raise InputError(f"The quiet period holds the event, {time.label(at)}. End it earlier.")
    seen = whole.notnull().any(set(whole.dims) - {time.dim}).values[: quiet[1] + 1]
    made_up = [s for s in _made_up_steps(time, dates, quiet, span) if seen[s : s + after].any()]
    if not made_up:
        raise InputError("No data follow any made-up date. Move them with period=(first, last).")
    readings = [read(real, options)]
    for step in tqdm(made_up, "Preprocessing", disable=not options.progress, delay=1, unit="date"):
        part = slice(max(step - before, quiet[0]), min(step + after, quiet[1] + 1))
        anomalies = preprocess(whole[{time.dim: part}], time.label(step), **used.options)
        moved = window and _moved(window, time, step - at, part)
        readings.append(read(anomalies, replace(options, window=moved)))
    chance, converged = _verdicts(readings, runner)
    columns = {
        "p_any_change": ("date", chance[1:], "probability of a change after the made-up date"),
        "converged": ("date", converged[1:], "whether the chains converged"),
        "false_alarm_rate": ((), np.mean(chance[1:] > threshold), "share of dates with a change"),
        "event_p_any_change": ((), chance[0], "probability of a change after the real event"),
        "event_converged": ((), converged[0], "whether the real event's chains converged"),
    }
    table = described(columns, {"units": "1"}).assign_coords(date=list(map(time.label, made_up)))
    return table.assign_attrs(
        event=time.label(at),
        baseline_estimated=int(estimated),
        quiet_first=time.label(quiet[0]),
        quiet_last=time.label(quiet[1]),
        threshold=threshold,
        model=options.facts["model"],
        seed=runner.seed,
    )


def _verdicts(readings: list[Reading], runner: Runner) -> tuple[Array, Array]:
    """The probability of a change in each, as `fit` gives it, and whether that has converged."""
    slices = [one for reading in readings for one in reading.slices.values()]
    if not runner.options.papers_verdict:
        weighed = runner.each(default.evidence, slices)
        return np.array([evidence.probability for (evidence,) in weighed]), np.ones(len(slices))
    pairs = zip(readings, slices, strict=True)
    posteriors = runner.sample([problems_of(*pair, runner.options)[0] for pair in pairs])
    runner.warn_unless_converged([one.problems for one in posteriors])
    chance = np.array([one.scalars["any_change"].mean() for one in posteriors])
    return chance, np.array([not one.problems for one in posteriors], float)


def _check(field: Field, options: Options, span: Any) -> None:
    if others := tuple(dim for dim in field.extra_dims if dim != options.pool):
        raise InputError(f"placebo takes one field: select one of {others} with .isel.")
    if options.variance == "auto" or options.prior_on_date:
        raise InputError(
            "placebo needs a named variance, and `window` in place of a prior on tau0, so that "
            "the same analysis can move to other dates."
        )
    counts = isinstance(span, tuple | list) and all(isinstance(n, Integral) for n in span)
    if span is not None and not (counts and len(span) == 2 and min(span) > 0):
        raise InputError(f"span must be the steps (before, after) a date; got {span!r}.")


def _made_up_steps(
    time: TimeAxis, dates: int | Sequence[Any], quiet: tuple[int, int], span: tuple[int, int] | None
) -> list[int]:
    before, after = span or (max(_MIN_BEFORE, 2 * (time.period or 0)), _MIN_AFTER)
    first, last = quiet[0] + before, quiet[1] + 1 - after
    if isinstance(dates, int | np.integer):
        if not 1 <= dates <= time.n_steps:
            raise InputError(
                f"As a number, dates is how many to try, from 1 to {time.n_steps}; got {dates}. "
                f"For one date, pass a list: dates=[{dates}]."
            )
        if first > last:
            raise InputError(
                f"The quiet period, {time.label(quiet[0])} to {time.label(quiet[1])}, has no room "
                f"for {dates} dates with {before} steps before and {after} after. Pass a longer "
                "record or period, or a shorter span."
            )
        return np.unique(np.linspace(first, last, dates).round().astype(int)).tolist()
    steps = [time.step_of(date) for date in (dates if np.ndim(dates) else [dates])]
    if not steps or not all(quiet[0] < step <= quiet[1] for step in steps):
        raise InputError(
            f"dates must lie in the quiet period, {time.label(quiet[0])} to "
            f"{time.label(quiet[1])}; got {dates!r}. Pass period=(first, last) to move it."
        )
    return steps


def _moved(window: tuple[Any, Any], time: TimeAxis, shift: int, part: slice) -> tuple[Any, ...]:
    """The `window` so many steps later, within a `part` of the record. An open end stays open."""
    steps = np.clip(np.add(time.window(*window), shift), part.start, part.stop - 1)
    return tuple(None if end is None else time.label(steps[k]) for k, end in enumerate(window))
