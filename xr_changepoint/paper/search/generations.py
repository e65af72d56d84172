"""The search for the leading fronts, in generations of tasks, and the sharing out of the chains.

Beside smooth noise a band of places can only change its date as one, which no move does. The
chains are then the first candidates of a search by basin hopping.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from xr_changepoint.paper.chain import Chain
from xr_changepoint.paper.diagnostics import PLACE_SHARE, disputed_share
from xr_changepoint.paper.posterior import Posterior
from xr_changepoint.paper.problem import Problem
from xr_changepoint.paper.search.explore import Hop, explore
from xr_changepoint.paper.warmup import OVERFIT

#: Chains that dispute this share of the onsets hold different fronts.
_APART = 0.1
#: A front is dropped if its log weight is this far behind. Weighed with care, it then has under 2%
#: of the probability; a rough weight may be off by several units more.
_MARGIN, _ROUGH_MARGIN = 4.0, 10.0
_MOST_GENERATIONS, _FINALISTS = 4, 4
#: Weighing a front takes dense matrices over the places.
_MOST_PLACES = 2000


def _disputed(*chains: Chain) -> float:
    return disputed_share(np.array([chain.onset_moments for chain in chains]))


def can_search(problem: Problem, chains: list[Chain]) -> bool:
    """Whether the chains are sure of a step in the mean, at a number of places that suits."""
    if problem.variance != "equal":
        return False
    sure = all(chain.state.changed and chain.gain > OVERFIT for chain in chains)
    return sure and 1 < len(problem.layout.lat) <= _MOST_PLACES


def are_apart(chains: list[Chain]) -> bool:
    """Whether the chains' draws show them to hold different fronts."""
    return _disputed(*chains) > _APART


def _ranked(candidates: list[Chain]) -> list[Chain]:
    return sorted(candidates, key=lambda chain: -chain.log_weight)


def _branch(chain: Chain, index: int) -> Chain:
    """A chain without its draws, and with random numbers of its own."""
    rng = np.random.default_rng([chain.generator["state"]["state"], index])
    generator = dict(rng.bit_generator.state)
    return replace(chain, generator=generator, tally=None)


def _distinct(candidates: list[Chain], margin: float = math.inf) -> list[Chain]:
    """The best candidate on each front, the best first, down to `margin` behind it."""
    ranked, kept = _ranked(candidates), list[Chain]()
    for chain in ranked:
        is_new = all(_disputed(chain, other) > PLACE_SHARE for other in kept)
        if is_new and chain.log_weight >= ranked[0].log_weight - margin:
            kept.append(chain)
    return kept


def _plans(candidates: list[Chain], generation: int) -> list[tuple[Chain, tuple[Hop, ...]]]:
    """Which chains are to take which hops."""
    if generation == 0:
        # Cuts lead to ragged fronts. The lag prior may favour a straight one far more than they do.
        straight: list[tuple[Hop, ...]] = [("flatten", 0), ("flatten", 1)]
        ways: list[tuple[Hop, ...]] = [("cut",) * 3, ()]
        return [*product(candidates[:1], straight), *product(candidates, ways)]
    if any(chain.finalist for chain in candidates):
        return []
    best, *rest = _distinct(candidates)
    earlier = (chain.log_weight for chain in candidates if chain.generation < generation)
    gain = best.log_weight - max(earlier, default=-math.inf)
    if gain > _ROUGH_MARGIN and generation < _MOST_GENERATIONS:
        ways = [("cut",)]
        return [*product([best], [(0,), (1,), (2,)]), *product([best, *rest[:1]], ways)]
    close = _distinct(candidates, _ROUGH_MARGIN)[:_FINALISTS]
    return [(replace(chain, finalist=True), ()) for chain in close if len(close) > 1]


def next_generation(
    problem: Problem, candidates: list[Chain], generation: int
) -> list[Callable[[], list[Chain]]]:
    """The tasks that follow `generation` others, or none.

    Hops go on while they find a clearly better front. Close rivals are then weighed with care.
    """
    known = _distinct(candidates) if generation else []
    others = [np.rint(chain.onset_moments[0]).astype(int) for chain in known]
    fresh = partial(replace, generation=generation + 1)
    return [
        partial(explore, problem, fresh(_branch(chain, i)), hops, others)
        for i, (chain, hops) in enumerate(_plans(candidates, generation))
    ]


def share_out(candidates: list[Chain], count: int) -> tuple[list[Chain], int]:
    """`count` chains on the leading fronts, and how many more fronts are about as probable.

    Each front gets at least two chains, so that its convergence can be judged. Where not all can be
    run, the best is joined by those that are least like it.
    """
    ranked = _ranked([chain for chain in candidates if chain.finalist] or candidates)
    leading = [chain for chain in ranked if chain.log_weight >= ranked[0].log_weight - _MARGIN]

    def least_like(fronts: list[Chain]) -> tuple[float, Chain]:
        distances = [min(_disputed(chain, front) for front in fronts) for chain in leading]
        return max(distances), leading[np.argmax(distances)]

    fronts = leading[:1]
    while True:
        distance, chain = least_like(fronts)
        if distance <= (PLACE_SHARE if len(fronts) < count // 2 else _APART):
            break
        fronts.append(chain)
    run, chains = _ranked(fronts[: max(count // 2, 1)]), []
    for i in range(count):
        turn, front = divmod(i, len(run))
        # Where several searches have ended on one front, each of them starts a chain.
        same = [chain for chain in leading if _disputed(chain, run[front]) <= PLACE_SHARE]
        start = _branch(same[turn % len(same)], i)
        chains.append(replace(start, front=front, log_weight=run[front].log_weight))
    return chains, len(fronts) - len(run)


def report_fronts(posterior: Posterior, chains: list[Chain], fronts: int, left_out: int) -> None:
    """Say in `posterior` that the chains hold several `fronts`, or that some were `left_out`."""
    if fronts > 1:
        behind = sorted({chain.front: chain.log_weight for chain in chains}.values())[::-1]
        weights = ", ".join(f"{weight - behind[0]:.1f}" for weight in behind)
        posterior.attrs |= {
            "fronts": fronts,
            "front_log_weights": weights,
            "fronts_note": (
                f"The data support {fronts} fronts that the chains cannot cross between. They "
                f"differ at {_disputed(*chains):.0%} of places, and their log probabilities "
                f"({weights}) are too close to choose one. Each was run and judged for convergence "
                "by itself, and the intervals span them all: quote those, not the means."
            ),
        }
    if left_out:
        needed = 2 * (len({chain.front for chain in chains}) + left_out)
        posterior.problems.append(
            f"There are too few chains to run every front that is about as probable as the best: "
            f"pass chains={needed}."
        )
