"""The default's statistics for each member, side by side where that pays."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from xr_changepoint._progress import Stages
from xr_changepoint.analysis.options import Options
from xr_changepoint.analysis.read import Slice
from xr_changepoint.analysis.sampling import stream
from xr_changepoint.core import Estimate, Event, Evidence, Panel, Settings
from xr_changepoint.execution.schedulers import Scheduler
from xr_changepoint.model.effect import estimate
from xr_changepoint.model.evidence import weigh

Found = tuple[list[Evidence], list[Estimate]]
#: In values of data: what each event costs however small its panel, and the work that repays
#: starting local workers, which is about five seconds.
_OVERHEAD, _WORTH_WORKERS = 30_000, 400_000


def weighed(panel: Panel, events: list[Event], settings: Settings, seed: int) -> list[Evidence]:
    """The evidence for each event."""
    return weigh(panel, events, settings, stream(seed, "evidence"))


def weigh_and_estimate(
    panel: Panel,
    events: list[Event],
    settings: Settings,
    seed: int,
    midway: Callable[[], None] = lambda: None,
) -> Found:
    """All the default's statistics for one member: a pure function of picklable arguments."""
    evidence = weighed(panel, events, settings, seed)
    midway()
    return evidence, estimate(panel, events, evidence, settings, stream(seed, "effect"))


def fit_each(slices: Sequence[Slice], options: Options, progress: Stages) -> list[Found]:
    """`weigh_and_estimate` of each slice."""
    if len(slices) > 1:
        done = progress.begin("Fitting", 0.8, len(slices))
        return for_each(weigh_and_estimate, slices, options, done)
    progress.begin("Weighing the evidence", 0.3)

    def midway() -> None:
        progress.begin("Estimating the effect", 0.5)

    (one,) = slices
    return [weigh_and_estimate(one.panel, one.events, options.settings, options.known_seed, midway)]


def for_each(
    function: Callable[[Panel, list[Event], Settings, int], Any],
    slices: Sequence[Slice],
    options: Options,
    done: Callable[[], None],
) -> list[Any]:
    """`function` of each slice, calling `done` as each ends. All have the seed of a lone fit."""
    settings, seed = options.settings, options.known_seed
    work = sum((one.panel.values.size + _OVERHEAD) * len(one.events) for one in slices)
    largest = max(one.panel.values.size for one in slices)
    runner = Scheduler(options.scheduler, largest, len(slices), brief=work < _WORTH_WORKERS)
    with runner.running():
        return runner.map(
            [partial(function, s.panel, s.events, settings, seed) for s in slices], done
        )
