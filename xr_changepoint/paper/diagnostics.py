"""Whether the chains have converged."""

import math
from dataclasses import dataclass, replace

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.paper.chain import Chain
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


@dataclass
class Diagnosis:
    """The chains' scalars side by side, how well they are known, and what is wrong."""

    #: (chain, draw), and which of them describe the change.
    scalars: dict[str, Array]
    of_change: list[str]
    #: ``(r_hat, ess_bulk, ess_tail)`` of each scalar that is not fixed.
    statistics: dict[str, tuple[float, float, float]]
    disputed_share: float
    #: Monte Carlo error of the probability of a change.
    change_error: float
    #: The mean deviance and its Monte Carlo error.
    deviance: tuple[float, float]
    #: If the chains hold two fronts, the share of the places at which those differ.
    between_fronts: float = 0.0

    def _demand(self, name: str) -> float:
        """The share of `MIN_ESS` that a scalar needs: less if it describes an improbable change."""
        chance = float(self.scalars["any_change"].mean())
        if name == "any_change":
            return float(0 < chance < 1)  # Otherwise `change_error` alone can judge it.
        if name not in self.of_change:
            return 1.0
        return min(1.0, 2 * chance) if chance >= _NEGLIGIBLE else 0.0

    @property
    def _r_hats(self) -> dict[str, float]:
        """Of the scalars that must have enough draws for it to mean something."""
        return {name: row[0] for name, row in self.statistics.items() if self._demand(name) == 1}

    @property
    def _shortfalls(self) -> dict[str, float]:
        return {
            name: MIN_ESS * self._demand(name) / float(np.fmax(np.min(row[1:]), 1))
            for name, row in self.statistics.items()
        }

    @property
    def worst_r_hat(self) -> float:
        return max(self._r_hats.values(), default=1.0)

    @property
    def shortfall(self) -> float:
        """The factor by which the draws must grow, at their present rate."""
        return max(self.change_error / MAX_CHANGE_ERROR, *self._shortfalls.values())

    @property
    def problems(self) -> list[str]:
        found = []
        if apart := [f"{name} ({r:.3g})" for name, r in self._r_hats.items() if not r < MAX_R_HAT]:
            found.append(f"The chains disagree: R-hat is over {MAX_R_HAT} for {', '.join(apart)}.")
        if few := [
            f"{name} ({np.nan_to_num(np.min(self.statistics[name][1:])):.0f})"
            for name, shortfall in self._shortfalls.items()
            if shortfall > 1
        ]:
            found.append(f"There are under {MIN_ESS} effective draws of {', '.join(few)}.")
        if self.change_error > MAX_CHANGE_ERROR:
            found.append(
                "The chains have crossed too seldom between a change and none: the Monte Carlo "
                f"error of p_any_change is {self.change_error:.2f}."
            )
        if self.disputed_share > _PLACE_SHARE:
            found.append(
                f"The chains disagree on the onset at {self.disputed_share:.0%} of places."
            )
        return found


def diagnose(chains: list[Chain], known: list[str]) -> Diagnosis:
    """Diagnose every scalar but the `known` ones, and the onsets.

    Chains that were put on two fronts, and have stayed apart, are judged by the worse front.
    """
    whole = _diagnose(chains, known)
    if not any(chain.front for chain in chains) or whole.disputed_share <= _PLACE_SHARE:
        return whole
    parts = [_diagnose([c for c in chains if c.front == front], known) for front in (0, 1)]
    statistics = {}
    for name in whole.statistics:
        r_hat, bulk, tail = np.transpose([part.statistics[name] for part in parts])
        statistics[name] = float(r_hat.max()), float(bulk.min()), float(tail.min())
    within, between = max(part.disputed_share for part in parts), whole.disputed_share
    return replace(whole, statistics=statistics, disputed_share=within, between_fronts=between)


def _diagnose(chains: list[Chain], known: list[str]) -> Diagnosis:
    rows = np.array([chain.kept.scalars for chain in chains]).transpose(2, 0, 1)
    scalars = dict(zip(chains[0].kept.names, rows, strict=True))
    changed, of_change = scalars["any_change"] > 0, chains[0].kept.of_change
    statistics = {
        name: scalar_statistics(_among(draws, changed) if name in of_change else draws)
        for name, draws in scalars.items()
        if name not in known
    }
    chance, unseen = float(changed.mean()), _longest_unseen(chains, changed)
    if chance in (0, 1):
        statistics["any_change"] = 1.0, 1 / unseen, 1 / unseen
    error = math.sqrt(chance * (1 - chance) / np.fmax(statistics["any_change"][1], 1))
    deviances = -2 * np.array([chain.kept.log_likelihoods for chain in chains])
    effective = float(np.fmax(scalar_statistics(deviances)[1], 1))
    deviance = float(deviances.mean()), float(deviances.std()) / math.sqrt(effective)
    disputed = disputed_share(np.array([chain.onset_moments for chain in chains]))
    return Diagnosis(scalars, of_change, statistics, disputed, max(error, unseen), deviance)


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
    stays, departures = np.sum([(c.stays[rarer], c.departures[rarer]) for c in chains], axis=0)
    if departures:
        return min(0.5, float(stays / departures / changed.size))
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


def disputed_share(moments: Array) -> float:
    """`moments` is (chain, 2, N)."""
    if len(moments) == 1:
        return 0.0
    # The floor keeps a rare excursion from an otherwise certain date from counting.
    within = np.maximum(moments[:, 1].mean(axis=0), 0.05)
    return float(np.mean(np.sqrt(1 + moments[:, 0].var(axis=0, ddof=1) / within) > _PLACE_R_HAT))
