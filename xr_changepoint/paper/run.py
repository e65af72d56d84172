"""One fit as a sequence of rounds of independent tasks."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from xr_changepoint.paper.chain import Chain
from xr_changepoint.paper.diagnostics import diagnose
from xr_changepoint.paper.moves.schedule import MANY_PLACES
from xr_changepoint.paper.posterior import Posterior, combine
from xr_changepoint.paper.problem import Problem
from xr_changepoint.paper.tasks import advance, start_chains
from xr_changepoint.paper.warmup import OVERFIT, review, review_points, share_out

Task = Callable[[], Any]
#: With ``draws=None``: the first number of draws a chain, and the most.
FIRST_DRAWS, MOST_DRAWS = 250, 6000
#: After this many draws, chains this far apart, or on course to need twice the most, are in
#: different modes, and waiting will not help.
_HOPELESS_R_HAT, _HOPELESS_DRAWS = 1.5, 600
_LONGEST_TASK = 300
#: Many places allow many fronts, so the stretch before the last review is repeated this often.
_REPEATS = 7


@dataclass(frozen=True)
class Sampling:
    """How long to run."""

    chains: int
    draws: int | None
    warmup: int


@dataclass
class Progress:
    """All that a fit has done so far; a checkpoint holds exactly this."""

    draws: int
    chains: list[Chain] = field(default_factory=list)
    repeats: int = 0


class Run:
    """Ask `next_round` for tasks and hand their results to `take`, until `posterior` is set.

    Rounds depend on the problem and the progress alone, so that one seed gives the same draws
    on every scheduler and across a restart.
    """

    def __init__(self, problem: Problem, sampling: Sampling, seed: int) -> None:
        self.problem, self.sampling, self._seed = problem, sampling, seed
        self.progress = Progress(sampling.draws or FIRST_DRAWS)
        self.posterior: Posterior | None = None
        layout, n_steps = problem.layout, problem.values.shape[1]
        work = (len(layout.lat) + 3 * n_steps) * n_steps * (200 + layout.n_ring + layout.n_lon)
        #: Iterations in a task: a second or two of work, so that Ctrl-C is answered soon.
        self._segment = min(_LONGEST_TASK, max(1, int(4e9 / work)))

    @property
    def iterations(self) -> tuple[int, int]:
        """Iterations done and planned, over all chains."""
        count = self.sampling.chains
        done = min((chain.done for chain in self.progress.chains), default=0)
        return count * done, count * (self.sampling.warmup + self.progress.draws)

    def next_round(self) -> list[Task]:
        progress, sampling = self.progress, self.sampling
        if not progress.chains:
            return [partial(start_chains, self.problem, sampling.chains, self._seed)]
        done, reviews = progress.chains[0].done, review_points(sampling.warmup)
        if done in reviews:
            done = self._review(done, reviews)
        if done == sampling.warmup + progress.draws:
            diagnosis = diagnose(progress.chains, list(self.problem.priors.fixed))
            stuck = progress.draws >= _HOPELESS_DRAWS and (
                diagnosis.worst_r_hat > _HOPELESS_R_HAT
                or progress.draws * diagnosis.shortfall > 2 * MOST_DRAWS
            )
            if sampling.draws or not diagnosis.problems or stuck or progress.draws >= MOST_DRAWS:
                return [partial(combine, self.problem, diagnosis, progress.chains)]
            growth = min(max(diagnosis.shortfall, 1.2), 1.5)
            progress.draws = min(int(progress.draws * growth), MOST_DRAWS)
        stops = (*reviews, sampling.warmup + progress.draws, done + self._segment)
        until = min(stop for stop in stops if stop > done)
        return [
            partial(advance, self.problem, chain, until, sampling.warmup, sampling.chains)
            for chain in progress.chains
        ]

    def _review(self, done: int, reviews: list[int]) -> int:
        """Compare the chains, and return the iteration that they go on from."""
        progress, chains = self.progress, self.progress.chains
        sure = max(chain.gain for chain in chains) > OVERFIT
        many = len(self.problem.lat) >= MANY_PLACES and len(chains) > 1 and len(reviews) > 1
        again = done == reviews[-1] and sure and many and progress.repeats < _REPEATS
        last = done == reviews[-1] and not again
        # The final repeat only lets the fronts settle.
        progress.chains = review(chains, not last and progress.repeats < _REPEATS - 1, last)
        if progress.repeats and not again:
            progress.chains = share_out(progress.chains)
        progress.repeats += again
        for chain in progress.chains:
            chain.done = reviews[-2] if again else done
        return progress.chains[0].done

    def take(self, results: list[Any]) -> None:
        """Receive the results of the last round, in its order."""
        if isinstance(results[0], Posterior):
            self.posterior = results[0]
            self.posterior.attrs["warmup"] = self.sampling.warmup
        else:
            self.progress.chains = results if self.progress.chains else results[0]
