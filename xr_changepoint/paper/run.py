"""One fit as a sequence of rounds of independent tasks."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from xr_changepoint.paper.chain import Chain
from xr_changepoint.paper.diagnostics import diagnose
from xr_changepoint.paper.posterior import Posterior, combine
from xr_changepoint.paper.problem import Problem
from xr_changepoint.paper.search.generations import (
    are_apart,
    can_search,
    next_generation,
    report_fronts,
    share_out,
)
from xr_changepoint.paper.tasks import advance, review_points, start_chains
from xr_changepoint.paper.warmup import replace_stragglers

Task = Callable[[], Any]
#: With ``draws=None``: the first number of draws a chain, and the most.
FIRST_DRAWS, MOST_DRAWS = 250, 6000
#: After this many draws, chains this far apart, or on course to need twice the most, are in
#: different modes, and waiting will not help.
_HOPELESS_R_HAT, _HOPELESS_DRAWS = 1.5, 600
_LONGEST_TASK = 300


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
    #: Whether the leading fronts are being searched for, and whether that is over. During the
    #: search, `chains` are the candidates of its generations so far.
    searching: bool = False
    searched: bool = False
    generation: int = 0
    #: Fronts about as probable as the best, for which there were too few chains.
    fronts_left_out: int = 0


class Run:
    """Ask `next_round` for tasks and hand their results to `take`, until `posterior` is set.

    Rounds depend on the problem and the progress alone, so that one seed gives the same draws
    on every scheduler and across a restart.
    """

    def __init__(self, problem: Problem, sampling: Sampling, seed: int) -> None:
        self.problem, self.sampling, self._seed = problem, sampling, seed
        self.progress = Progress(sampling.draws or FIRST_DRAWS)
        self.posterior: Posterior | None = None
        self._fronts = 1
        layout, n_steps = problem.layout, problem.values.shape[1]
        work = (len(layout.lat) + 3 * n_steps) * n_steps * (200 + layout.n_ring + layout.n_lon)
        #: Iterations in a task: a second or two of work, so that Ctrl-C is answered soon.
        self._segment = min(_LONGEST_TASK, max(1, int(4e9 / work)))

    @property
    def iterations(self) -> tuple[int, int]:
        """Iterations done and planned, over the chains that are kept."""
        count = self.sampling.chains
        done = min((chain.done for chain in self.progress.chains), default=0)
        return count * done, count * (self.sampling.warmup + self.progress.draws)

    def next_round(self) -> list[Task]:
        progress, sampling = self.progress, self.sampling
        if not progress.chains:
            return [partial(start_chains, self.problem, sampling.chains, self._seed)]
        done, reviews = progress.chains[0].done, review_points(sampling.warmup)
        first_look = sampling.warmup + FIRST_DRAWS
        if not (progress.searching or progress.searched):
            if done in reviews:
                progress.chains = replace_stragglers(progress.chains, strict=done > reviews[0])
            progress.searching = self._may_be_trapped(done)
        if progress.searching:
            if tasks := self._search():
                return tasks
            done = progress.chains[0].done
        if done == sampling.warmup + progress.draws:
            diagnosis = diagnose(progress.chains, list(self.problem.priors.fixed))
            stuck = progress.draws >= _HOPELESS_DRAWS and (
                diagnosis.worst_r_hat > _HOPELESS_R_HAT
                or progress.draws * diagnosis.shortfall > 2 * MOST_DRAWS
            )
            if sampling.draws or not diagnosis.problems or stuck or progress.draws >= MOST_DRAWS:
                self._fronts = diagnosis.fronts
                return [partial(combine, self.problem, diagnosis, progress.chains)]
            growth = min(max(diagnosis.shortfall, 1.2), 1.5)
            progress.draws = min(int(progress.draws * growth), MOST_DRAWS)
        stops = (*reviews, first_look, sampling.warmup + progress.draws, done + self._segment)
        until = min(stop for stop in stops if stop > done)
        return [
            partial(advance, self.problem, chain, until, sampling.warmup, sampling.chains)
            for chain in progress.chains
        ]

    def _may_be_trapped(self, done: int) -> bool:
        """Whether to search for other fronts now.

        Chains on a stiff front may all agree and all be wrong, so they do not wait to disagree.
        """
        chains, sampling = self.progress.chains, self.sampling
        last_review = review_points(sampling.warmup)[-1]
        if done == last_review:
            suspect = any(chain.stiff for chain in chains)
        else:
            more = done == sampling.warmup + FIRST_DRAWS and sampling.draws != FIRST_DRAWS
            suspect = more and are_apart(chains)
        if not suspect or last_review == sampling.warmup:
            return False
        return can_search(self.problem, chains)

    def _search(self) -> list[Task]:
        """The search's next tasks. After its last, the chains run the last third of warm-up."""
        progress, sampling = self.progress, self.sampling
        if tasks := next_generation(self.problem, progress.chains, progress.generation):
            return tasks
        progress.chains, progress.fronts_left_out = share_out(progress.chains, sampling.chains)
        progress.searching, progress.searched = False, True
        for chain in progress.chains:
            chain.done = review_points(sampling.warmup)[-1]
        return []

    def take(self, results: list[Any]) -> None:
        """Receive the results of the last round, in its order."""
        progress = self.progress
        if isinstance(results[0], Posterior):
            self.posterior = results[0]
            self.posterior.attrs |= {
                "warmup": self.sampling.warmup,
                "chains_replaced": sum(chain.replacements for chain in progress.chains),
                "distinct_starts": len({chain.start for chain in progress.chains}),
            }
            report_fronts(self.posterior, progress.chains, self._fronts, progress.fronts_left_out)
            return
        chains = [chain for part in results for chain in part]
        if progress.searching:
            chains = (progress.chains if progress.generation else []) + chains
            progress.generation += 1
        progress.chains = chains
