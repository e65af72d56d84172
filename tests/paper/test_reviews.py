"""Where chains start, and which are moved."""

from dataclasses import replace
from types import SimpleNamespace as Fake

import numpy as np
import pytest

import xr_changepoint as xcp
from xr_changepoint.paper.chain import Chain
from xr_changepoint.paper.pilot import start_chains
from xr_changepoint.paper.problem import Problem
from xr_changepoint.paper.warmup import Warmup


def review(chains, index=-1, many_fronts=False):
    """At the review of this `index` in a warm-up of the usual length."""
    warmup = Warmup(150, many_fronts)
    return warmup.review(chains, warmup.reviews[index])


def chains_at(*scores, dates=None):
    """Chains that lead no change by `scores`, each with one of the `dates` at every place."""
    return [
        Chain(
            Fake(changed=True),
            None,
            i,
            trial=[-0.5, 0.5] * 10,
            trial_onsets=[np.full(50, dates[i] if dates else i)] * 20,
            gain=score,
            score=score,
        )
        for i, score in enumerate(scores)
    ]


@pytest.mark.parametrize(("best", "moved"), [(30, 0), (300, 1)])
def test_a_straggler_is_replaced_only_where_the_evidence_is_strong(best, moved):
    chains = review(chains_at(best, best - 1, best - 3, best - 25))
    assert [chain.replacements for chain in chains] == [0, 0, 0, moved]
    assert [chain.start for chain in chains] == [0, 1, 2, 0 if moved else 3]


@pytest.mark.parametrize("hopping", [True, False])
def test_only_a_chain_that_repeats_a_better_front_hops(hopping):
    chains = review(
        chains_at(299, 300, 298, 100, dates=[5, 5, 6, 7]), 0 if hopping else -2, many_fronts=True
    )
    assert [chain.hops for chain in chains] == [hopping, False, False, hopping]


@pytest.mark.parametrize("last", [True, False])
def test_a_chain_that_has_just_hopped_may_settle_until_the_last_review(last):
    leader, hopped, other = chains_at(300, 285, 285)
    chains = review([leader, replace(hopped, hops=True), other], -1 if last else 0)
    assert [chain.replacements for chain in chains] == [0, last, 1]


def test_two_tied_fronts_get_half_of_the_chains_each():
    chains = review(chains_at(300, 299, 298, 297, dates=[5, 5, 6, 5]), many_fronts=True)
    assert [(c.front, c.trial_onsets[0][0]) for c in chains] == [(0, 5), (1, 6)] * 2
    assert not any(chain.front for chain in review(chains_at(300, 299), many_fronts=True))
    behind = review(chains_at(300, 299, 200, 297, dates=[5, 5, 6, 5]), many_fronts=True)
    assert {chain.trial_onsets[0][0] for chain in behind} == {5}


def started(shift, **priors):
    values = np.random.default_rng(0).standard_normal((6, 30)) + shift * (np.arange(30) >= 15)
    places = np.arange(6) * 20.0, np.zeros(6)
    return start_chains(Problem(values, *places, priors=xcp.Priors(**priors)), 3, 0)


@pytest.mark.parametrize(
    ("shift", "priors", "sides"),
    [(0, {}, [1, 1, 0]), (20, {}, [1, 1, 1]), (0, {"no_change": 0}, [1, 1, 1])],
)
def test_chains_start_on_both_sides_unless_one_is_ruled_out(shift, priors, sides):
    assert [chain.state.changed for chain in started(shift, **priors)] == sides
