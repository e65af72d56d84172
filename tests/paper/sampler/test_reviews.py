"""Where chains start, which are moved, and how the response is chosen."""

from dataclasses import replace

import numpy as np
import pytest

import xr_changepoint as xcp
from xr_changepoint.execution.driver import sample
from xr_changepoint.paper.model.problem import Problem
from xr_changepoint.paper.sampler.chain import Chain
from xr_changepoint.paper.sampler.run import Sampling
from xr_changepoint.paper.sampler.tasks import advance, start_chains
from xr_changepoint.paper.sampler.warmup.choice import choose_response
from xr_changepoint.paper.sampler.warmup.stragglers import replace_stragglers
from xr_changepoint.paper.sampler.workspace import Workspace


def chains_at(*scores, response="step", noise=0.5):
    """Chains whose log likelihoods lead no change by `scores`; at zero they have no change."""
    return [
        Chain(response, None, {"own": i}, i, s != 0, trial=[s - noise, s + noise], gain=s)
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
    assert not replace_stragglers(near, True)[-1].changed
    assert replace_stragglers(chains_at(90, 90, 90, 0), True)[-1].changed
    last = replace_stragglers(chains_at(90, 0), True)[-1]
    assert (last.restarts, last.start, last.replacements) == (True, 1, 1)


def started(shift, **priors):
    values = np.random.default_rng(0).standard_normal((6, 30)) + shift * (np.arange(30) >= 15)
    places = np.arange(6) * 20.0, np.zeros(6)
    workspace = Workspace(Problem(values, *places, priors=xcp.Priors(**priors)))
    return workspace, start_chains(workspace, 3, np.random.SeedSequence(0))


@pytest.mark.parametrize(
    ("shift", "priors", "sides"),
    [(0, {}, [1, 1, 0]), (20, {}, [1, 1, 1]), (0, {"no_change": 0}, [1, 1, 1])],
)
def test_chains_start_on_both_sides_unless_one_is_ruled_out(shift, priors, sides):
    assert [chain.body.state.changed for chain in started(shift, **priors)[1]] == sides


def test_a_chain_that_restarts_goes_to_its_own_front():
    workspace, (*_, chain) = started(0)
    (moved,) = advance(workspace, replace(chain, restarts=True), chain.body, 1, 10, 3)
    assert (moved.changed, moved.restarts, moved.stays) == (True, False, [0, 1])


@pytest.mark.parametrize(
    ("lead", "early", "last"), [(30, "pulse", "pulse"), (5, "", "pulse"), (1, "", "step")]
)
def test_a_close_choice_of_response_waits_for_the_last_review(lead, early, last):
    chains = chains_at(*[9] * 4, noise=5) + chains_at(*[9 + lead] * 4, response="pulse", noise=5)
    assert [choose_response(chains, final)[0] for final in (False, True)] == [early, last]


@pytest.mark.parametrize(("gains", "response"), [((0, 2, 5, 7), "step"), ((0, 0, 0, 25), "pulse")])
def test_a_leading_pulse_must_also_change_the_mean(gains, response):
    (pulse,) = chains_at(21, response="pulse")
    pulses = [replace(pulse, mean_gain=gain) for gain in gains]
    assert choose_response(chains_at(1, 1, 1, 1) + pulses, last=False)[0] == response


def short_auto_fit(seed=0, variance="equal", **truth):
    places = {"lat": np.arange(5) * 5.0, "lon": np.arange(4) * 5.0, "origin": (0, 0)}
    sim = xcp.simulate(beta=(0.3, 0.3), seed=seed, **places, **truth)
    cells = sim.y.stack(cell=["lat", "lon"]).transpose("cell", ...)
    given = cells.values, cells.lat.values, cells.lon.values
    problem = Problem(*given, origin=0, response="auto", variance=variance)
    return sample([problem], Sampling(4, 10, 40), seed=seed, scheduler="synchronous")[0].attrs


def fit_beside_a_change_in_variance(shift, seed):
    return short_auto_fit(seed, "increase", response="pulse", shift=shift, variance_change=5)


def test_auto_keeps_a_real_pulse_beside_a_change_in_variance():
    assert fit_beside_a_change_in_variance(8, seed=0)["response"] == "pulse"


def test_auto_mostly_sees_that_a_change_in_variance_alone_has_no_shape():
    # Noise alone passes for a change in the mean in about one such data set in six.
    results = [fit_beside_a_change_in_variance(0, seed) for seed in range(7)]
    shapeless = [r for r in results if "variance alone" in r["response_reason"]]
    assert len(shapeless) > len(results) / 2
    assert {result["response"] for result in shapeless} == {"step"}


@pytest.mark.parametrize("response", ["step", "pulse"])
def test_auto_recognises_a_clear_response(response):
    result = short_auto_fit(response=response, shift=8)
    assert result["response"] == response
    # A slowly decaying pulse can tie with a step, but a step cannot imitate a pulse.
    assert ("A pulse fits better" in result["response_reason"]) == (response == "pulse")
