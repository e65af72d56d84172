"""Where chains start, and which are moved."""

from dataclasses import replace
from types import SimpleNamespace as Fake

import numpy as np
import pytest

import xr_changepoint as xcp
from xr_changepoint.paper.chain import Chain
from xr_changepoint.paper.problem import Problem
from xr_changepoint.paper.tasks import start_chains
from xr_changepoint.paper.warmup import replace_stragglers

FRONT = Fake(changed=True)


def chains_at(*scores, noise=0.5):
    """Chains whose log likelihoods lead no change by `scores`; at zero they have no change."""
    return [
        Chain(
            Fake(changed=s != 0),
            Fake(reference=FRONT),
            {"own": i},
            i,
            trial=[s - noise, s + noise],
            gain=s,
        )
        for i, s in enumerate(scores)
    ]


@pytest.mark.parametrize(("best", "moved"), [(30, 0), (300, 1)])
def test_a_straggler_is_replaced_only_where_the_evidence_is_strong(best, moved):
    chains = replace_stragglers(chains_at(best, best, best, best - 25), strict=True)
    assert [chain.replacements for chain in chains] == [0, 0, 0, moved]
    assert [chain.generator["own"] for chain in chains] == [0, 1, 2, 3]


@pytest.mark.parametrize("scores", [(300, 270, 200, 150), (150, 300, 200, 270), (300, 100)])
def test_two_starts_survive_any_number_of_reviews(scores):
    chains = chains_at(*scores)
    for strict in (False, True, True):
        chains = replace_stragglers(chains, strict)
    assert {chain.start for chain in chains} == set(np.argsort(scores)[-2:])


def test_a_chain_without_a_change_is_moved_only_if_it_is_far_behind():
    near = [replace(chain, gain=100) for chain in chains_at(40, 40, 40, 0)]
    assert not replace_stragglers(near, True)[-1].state.changed
    assert replace_stragglers(chains_at(90, 90, 90, 0), True)[-1].state.changed
    last = replace_stragglers(chains_at(90, 0), True)[-1]
    assert (last.state is FRONT, last.start, last.replacements) == (True, 1, 1)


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
