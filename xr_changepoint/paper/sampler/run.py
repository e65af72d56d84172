"""One fit as a sequence of rounds of independent tasks."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from xr_changepoint.paper.model.problem import Problem
from xr_changepoint.paper.model.response import NAMED
from xr_changepoint.paper.posterior import Posterior
from xr_changepoint.paper.sampler.chain import Chain
from xr_changepoint.paper.sampler.diagnostics import diagnose
from xr_changepoint.paper.sampler.fronts import search
from xr_changepoint.paper.sampler.posterior import combine
from xr_changepoint.paper.sampler.tasks import advance, review_points, start_chains
from xr_changepoint.paper.sampler.warmup.choice import choose_response
from xr_changepoint.paper.sampler.warmup.stragglers import replace_stragglers
from xr_changepoint.paper.sampler.workspace import Workspace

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
    #: The `iteration_work` that each chain may take when the draws are left open.
    budget: float = field(default=math.inf, repr=False)


def iteration_work(problem: Problem) -> float:
    """About in proportion to the time of one iteration; a second is a few times 1e9."""
    layout, n_steps = problem.layout, problem.values.shape[1]
    return (len(layout.lat) + 3 * n_steps) * n_steps * (200 + layout.n_ring + layout.n_lon)


@dataclass
class Progress:
    """All that a fit has done so far; a checkpoint holds exactly this."""

    draws: int
    chains: list[Chain] = field(default_factory=list)
    #: Set once the trial is over.
    response: str = ""
    reason: str = ""
    margin: float = math.nan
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

    def __init__(self, problem: Problem, sampling: Sampling, seed: np.random.SeedSequence) -> None:
        self.problem, self.sampling = problem, sampling
        responses = list(NAMED) if problem.response == "auto" else [problem.response]
        self._workspaces = {str(r): Workspace(replace(problem, response=r)) for r in responses}
        # A response has the same seed whether it is asked for or chosen.
        names = list(dict.fromkeys([*NAMED, *self._workspaces]))
        self._seeds = dict(zip(names, seed.spawn(len(names)), strict=True))
        self.progress = Progress(sampling.draws or FIRST_DRAWS)
        self.posterior: Posterior | None = None
        self._fronts = 1
        work = iteration_work(problem)
        self._most_draws = int(min(MOST_DRAWS, sampling.budget / work - sampling.warmup))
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
            return [
                partial(start_chains, workspace, sampling.chains, self._seeds[name])
                for name, workspace in self._workspaces.items()
            ]
        done, reviews = progress.chains[0].done, review_points(sampling.warmup)
        first_look = sampling.warmup + FIRST_DRAWS
        if not (progress.searching or progress.searched):
            if done in reviews:
                self._review(first=done == reviews[0], last=done == reviews[-1])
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
            spent = progress.draws >= self._most_draws
            if sampling.draws or not diagnosis.problems or stuck or spent:
                bodies, self._fronts = [chain.body for chain in progress.chains], diagnosis.fronts
                return [partial(combine, self._workspaces[progress.response], diagnosis, *bodies)]
            growth = min(max(diagnosis.shortfall, 1.2), 1.5)
            progress.draws = min(int(progress.draws * growth), self._most_draws)
        stops = (*reviews, first_look, sampling.warmup + progress.draws, done + self._segment)
        until = min(stop for stop in stops if stop > done)
        return [
            partial(
                advance,
                self._workspaces[chain.response],
                replace(chain, body=None, scalars={}, log_likelihoods=np.zeros(0)),
                chain.body,
                until,
                sampling.warmup,
                sampling.chains,
            )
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
            suspect = more and search.are_apart(chains)
        if not suspect or last_review == sampling.warmup:
            return False
        return search.can_search(self._workspaces[self.progress.response].problem, chains)

    def _search(self) -> list[Task]:
        """The search's next tasks. After its last, the chains run the last third of warm-up."""
        progress, sampling = self.progress, self.sampling
        workspace = self._workspaces[progress.response]
        if tasks := search.next_generation(workspace, progress.chains, progress.generation):
            return tasks
        progress.chains, progress.fronts_left_out = search.share_out(
            progress.chains, sampling.chains
        )
        progress.searching, progress.searched = False, True
        for chain in progress.chains:
            chain.done = review_points(sampling.warmup)[-1]
        return []

    def _review(self, first: bool, last: bool) -> None:
        """Choose the response if that is still to do, and replace the stragglers."""
        progress, asked = self.progress, self.problem.response
        if asked != "auto":
            progress.response, progress.reason = str(asked), f"A {asked} was asked for."
        elif not progress.response:
            choice = choose_response(progress.chains, last)
            progress.response, progress.margin, progress.reason = choice
        if progress.response:
            self._workspaces = {progress.response: self._workspaces[progress.response]}
        groups = (
            [chain for chain in progress.chains if chain.response == response]
            for response in self._workspaces
        )
        progress.chains = [c for group in groups for c in replace_stragglers(group, not first)]

    def release(self) -> None:
        """Let go of the chains and the models."""
        self.progress.chains, self._workspaces = [], {}

    def take(self, results: list[Any]) -> None:
        """Receive the results of the last round, in its order."""
        progress = self.progress
        if isinstance(results[0], Posterior):
            self.posterior = results[0]
            self.posterior.attrs |= {
                "response_reason": progress.reason,
                "response_margin": progress.margin,
                "warmup": self.sampling.warmup,
                "chains_replaced": sum(chain.replacements for chain in progress.chains),
                "distinct_starts": len({chain.start for chain in progress.chains}),
            }
            search.report(self.posterior, progress.chains, self._fronts, progress.fronts_left_out)
            self._workspaces = {}
            return
        chains = [chain for part in results for chain in part]
        if progress.searching:
            progress.chains = (progress.chains if progress.generation else []) + chains
            progress.generation += 1
            return
        for chain, before in zip(chains, progress.chains, strict=False):
            chain.log_likelihoods = np.append(before.log_likelihoods, chain.log_likelihoods)
            for name, draws in before.scalars.items():
                chain.scalars[name] = np.append(draws, chain.scalars[name])
        progress.chains = chains
