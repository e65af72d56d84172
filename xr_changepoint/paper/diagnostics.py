"""Whether the chains have converged."""

import math
from typing import NamedTuple

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.paper.chain import BESIDE_THE_CHANGE, Chain
from xr_changepoint.paper.warmup import OVERFIT

MAX_R_HAT = 1.05
MIN_ESS = 100
#: The Monte Carlo error that `MIN_ESS` draws leave in a probability of one half.
MAX_CHANGE_ERROR = 0.5 / math.sqrt(MIN_ESS)
#: The chains disagree about a place if its onset's R-hat passes this; a few places may.
_PLACE_R_HAT, _PLACE_SHARE = 1.2, 0.02
#: Draws a chain below which nothing can be diagnosed.
_FEWEST_DRAWS = 8
#: A change less probable than this need not be described.
_NEGLIGIBLE = 0.05


class Diagnosis(NamedTuple):
    """The chains' scalars side by side, how well they are known, and what is wrong."""

    #: (chain, draw), and ``(r_hat, ess_bulk, ess_tail)``.
    scalars: dict[str, Array]
    statistics: dict[str, tuple[float, float, float]]
    problems: list[str]
    #: Monte Carlo error of the probability of a change.
    change_error: float
    #: The factor by which the draws must grow, at their present rate.
    shortfall: float
    #: The share of the places at which chains that should agree on the onset do not.
    disputed: float
    #: If the chains hold two fronts, the share of the places at which those differ; else 0.
    between_fronts: float


def diagnose(chains: list[Chain]) -> Diagnosis:
    """Chains that were put on two fronts, and have stayed apart, are judged by the worse front."""
    tallies, fronts = [chain.tally for chain in chains], np.array([c.front for c in chains])
    scalars = {name: np.array([t.scalars[name] for t in tallies]) for name in tallies[0].scalars}
    changed, onsets = scalars["any_change"] > 0, np.array([t.sums["onsets"] for t in tallies])
    between = _disputed_share(onsets) if fronts.any() else 0.0
    groups = [fronts == 0, fronts == 1] if between > _PLACE_SHARE else [fronts >= 0]
    statistics = {}
    for name, draws in scalars.items():
        usable = changed | (name in BESIDE_THE_CHANGE)
        each = np.array([scalar_statistics(_among(draws[rows], usable[rows])) for rows in groups])
        statistics[name] = each[:, 0].max(), each[:, 1].min(), each[:, 2].min()
    chance, unseen = float(changed.mean()), _longest_unseen(chains, changed)
    if chance in (0, 1):
        statistics["any_change"] = 1.0, 1 / unseen, 1 / unseen
    error = max(math.sqrt(chance * (1 - chance) / np.fmax(statistics["any_change"][1], 1)), unseen)

    # The share of `MIN_ESS` that each scalar needs: less if it describes an improbable change.
    of_change = min(1.0, 2 * chance) * (chance >= _NEGLIGIBLE)
    demand = {name: 1.0 if name in BESIDE_THE_CHANGE else of_change for name in scalars}
    demand["any_change"] = float(0 < chance < 1)  # Otherwise only the error can judge it.
    r_hats = {name: row[0] for name, row in statistics.items() if demand[name] == 1}
    sizes = {name: float(np.fmax(np.min(row[1:]), 1)) for name, row in statistics.items()}
    shortfalls = {name: MIN_ESS * demand[name] / sizes[name] for name in scalars}
    problems = []
    if apart := [f"{name} ({r:.3g})" for name, r in r_hats.items() if not r < MAX_R_HAT]:
        problems.append(f"The chains disagree: R-hat is over {MAX_R_HAT} for {', '.join(apart)}.")
    if few := [f"{name} ({sizes[name]:.0f})" for name in scalars if shortfalls[name] > 1]:
        problems.append(f"There are under {MIN_ESS} effective draws of {', '.join(few)}.")
    if error > MAX_CHANGE_ERROR:
        problems.append(
            "The chains have crossed too seldom between a change and none: the Monte Carlo "
            f"error of p_any_change is {error:.2f}."
        )
    if (disputed := max(_disputed_share(onsets[rows]) for rows in groups)) > _PLACE_SHARE:
        problems.append(f"The chains disagree on the onset at {disputed:.0%} of places.")
    shortfall = max(error / MAX_CHANGE_ERROR, *shortfalls.values())
    between *= len(groups) > 1
    return Diagnosis(scalars, statistics, problems, error, shortfall, disputed, between)


def _among(draws: Array, usable: Array) -> Array:
    """The `usable` draws in their order, cut into as many equal runs as there are chains.

    A chain watched only while it has a change is a Markov chain too.
    """
    length = usable.sum() // len(draws)
    return draws[usable][: length * len(draws)].reshape(len(draws), length)


def _longest_unseen(chains: list[Chain], changed: Array) -> float:
    """The share of the draws that one more visit to the rarer side, change or none, would take.

    Chains that never cross have no spread to give an error. How long they needed to leave that
    side, in warm-up too, says how much of it they could have missed.
    """
    rarer = int(changed.mean() < 0.5)
    counts = np.sum([chain.transitions[rarer] for chain in chains], axis=0)
    if departures := counts[1 - rarer]:
        return min(0.5, float(counts.sum() / departures / changed.size))
    decisive = any(c.decisive or (c.gain >= OVERFIT and changed.all()) for c in chains)
    return 1 / changed.size if decisive and not np.ptp(changed * 1) else 0.5


def scalar_statistics(draws: Array) -> tuple[float, float, float]:
    """Rank-normalised split R-hat, and bulk and tail ESS, of (chain, draw).

    A value that never varies is known exactly; chains stuck on different values are not.
    """
    from arviz_stats.base import array_stats

    if draws.shape[1] < _FEWEST_DRAWS:
        return math.nan, math.nan, math.nan
    if np.ptp(draws) == 0:
        return 1.0, float(draws.size), float(draws.size)
    if not np.ptp(draws, axis=1).any():
        return math.inf, float(len(draws)), float(len(draws))
    # R-hat needs two chains, so a lone one stands as its two halves.
    half = draws.shape[1] // 2
    several = draws if len(draws) > 1 else draws[0, : 2 * half].reshape(2, half)
    with np.errstate(invalid="ignore", divide="ignore"):
        r_hat = float(array_stats.rhat(several))
        if math.isnan(r_hat):  # Two values either side of the median have no spread to fold.
            r_hat = float(array_stats.rhat(several, method="z_scale"))
        bulk = float(array_stats.ess(draws, method="bulk"))
        tail = float(array_stats.ess(draws, method="tail", prob=(0.05, 0.95)))
    return r_hat, bulk, tail


def _disputed_share(counts: Array) -> float:
    """The share of the places on which (chain, N, M + 1) `counts` of each onset disagree."""
    if len(counts) == 1:
        return 0.0
    mean, square = (counts @ np.arange(counts.shape[2]) ** p / counts[0, 0].sum() for p in (1, 2))
    # The floor keeps a rare excursion from an otherwise certain date from counting.
    within = np.maximum((square - mean**2).mean(axis=0), 0.05)
    return float(np.mean(np.sqrt(1 + mean.var(axis=0, ddof=1) / within) > _PLACE_R_HAT))
