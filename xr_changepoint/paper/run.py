"""One fit as a sequence of rounds of independent tasks.

A task depends on its arguments alone and never changes them, so it can run anywhere, or twice.
Rounds depend on the problem and the progress alone, so that one seed gives the same draws on
every scheduler and across a restart.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from xr_changepoint.paper.chain import Chain, Tally
from xr_changepoint.paper.diagnostics import diagnose
from xr_changepoint.paper.model import model_of
from xr_changepoint.paper.moves.schedule import MANY_PLACES, iterate, schedule
from xr_changepoint.paper.pilot import start_chains
from xr_changepoint.paper.posterior import Posterior, combine
from xr_changepoint.paper.problem import Problem
from xr_changepoint.paper.walker import Walker
from xr_changepoint.paper.warmup import Warmup

#: With ``draws=None``: the first number of draws a chain, and the most.
FIRST_DRAWS, MOST_DRAWS = 250, 6000
#: After this many draws, chains on course to need twice the most are in different modes, and
#: waiting will not help.
_HOPELESS_DRAWS = 600
#: After a search, chains that dispute this share of the onsets are still finding better fronts.
#: Their draws are dropped and they warm up again from where they stand, at most this often.
_ADRIFT, _MOST_RESTARTS = 0.05, 2
_LONGEST_TASK = 300


def advance(
    problem: Problem, chain: Chain, turns: range, warmup: Warmup, n_chains: int, seed: list[int]
) -> Chain:
    """The chain after the iterations `turns`."""
    # glibc hands freed arrays back to the system, and faults the next ones in again, until it has
    # seen a large one freed. Without this, an iteration can take half as long again.
    np.empty(30 * 2**20, dtype=np.uint8)
    chain, model = copy.deepcopy(chain), model_of(problem)
    walker = Walker(model, chain.state, np.random.default_rng([*seed, turns.stop]))
    moves = schedule(model, chain.tuning.weak).values()
    for turn in turns:
        if turn < warmup.length:
            warmup.iterate(chain, walker, turn)
        else:
            iterate(walker, chain.tuning, turn, moves)
            chain.tally.add(walker, n_chains)
        chain.transitions[int(chain.state.changed), int(walker.state.changed)] += 1
        chain.state = walker.state
    return chain


@dataclass
class Progress:
    """All that a fit has done so far; a checkpoint holds exactly this."""

    #: Draws that are planned, and iterations that are done with warm-up's, in each chain.
    draws: int
    done: int = 0
    restarts: int = 0
    chains: list[Chain] = field(default_factory=list)


class Run:
    """Ask `next_round` for tasks and hand their results to `take`, until `posterior` is set."""

    def __init__(self, problem: Problem, chains: int, draws: int | None, warmup: int, seed: int):
        self.problem, self._count, self._warmup, self._seed = problem, chains, warmup, seed
        self.progress, self._may_grow = Progress(draws or FIRST_DRAWS), not draws
        self.posterior: Posterior | None = None
        geometry, n_steps = problem.geometry, problem.values.shape[1]
        work = (geometry.size + 3 * n_steps) * n_steps * (200 + geometry.n_ring + geometry.n_lon)
        #: Iterations in a task: a second or two of work, so that Ctrl-C is answered soon.
        self._segment = min(_LONGEST_TASK, max(1, int(4e9 / work)))

    @property
    def warmup(self) -> Warmup:
        """Many places allow many fronts, which are worth a search if the change is beyond doubt."""
        sure = sum(chain.decisive for chain in self.progress.chains) > 1
        many = len(self.problem.lat) >= MANY_PLACES and self.problem.changed is not False
        return Warmup(self._warmup, sure and many)

    @property
    def _turns(self) -> range:
        done, warmup = self.progress.done, self.warmup
        ends = (warmup.length, warmup.length + self.progress.draws, done + self._segment)
        return range(done, min(stop for stop in (*warmup.reviews, *ends) if stop > done))

    def next_round(self) -> list[Callable[[], Any]]:
        problem, progress, warmup = self.problem, self.progress, self.warmup
        if not progress.chains:
            return [partial(start_chains, problem, self._count, self._seed)]
        if progress.done == warmup.length + progress.draws:
            found, draws = diagnose(progress.chains), progress.draws
            slow = draws * found.shortfall > 2 * MOST_DRAWS
            hopeless = draws >= (_HOPELESS_DRAWS if slow else MOST_DRAWS)
            adrift = warmup.rounds and found.disputed > _ADRIFT
            if self._may_grow and adrift and progress.restarts < _MOST_RESTARTS:
                chains = [replace(chain, front=0, tally=Tally()) for chain in progress.chains]
                self.progress = progress = Progress(FIRST_DRAWS, 0, progress.restarts + 1, chains)
            elif hopeless or not (found.problems and self._may_grow):
                return [partial(combine, problem, found, progress.chains, self._warmup)]
            else:
                progress.draws = min(int(draws * min(max(found.shortfall, 1.2), 1.5)), MOST_DRAWS)
        seed = [self._seed, progress.restarts]
        return [
            partial(advance, problem, chain, self._turns, warmup, self._count, [*seed, i])
            for i, chain in enumerate(progress.chains)
        ]

    def take(self, results: list[Any]) -> None:
        """Receive the results of the last round, in its order."""
        progress = self.progress
        if isinstance(results[0], Posterior):
            self.posterior = results[0]
        elif not progress.chains:
            progress.chains = results[0]
        else:
            progress.chains, progress.done = results, self._turns.stop
            if progress.done in self.warmup.reviews:
                progress.chains = self.warmup.review(results, progress.done)
