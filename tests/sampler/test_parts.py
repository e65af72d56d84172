"""The sampler's numerical helpers, diagnostics and bookkeeping."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import xr_changepoint as xcp
from tests.sampler.joint import distances, small_problem
from xr_changepoint.execution.driver import sample
from xr_changepoint.model.geometry import Geometry, lay_out
from xr_changepoint.sampler import tally
from xr_changepoint.sampler.chain import Chain
from xr_changepoint.sampler.diagnostics import Diagnosis, diagnose, scalar_statistics
from xr_changepoint.sampler.moves.neighbours import conditionals
from xr_changepoint.sampler.normal import mass, within
from xr_changepoint.sampler.run import Sampling
from xr_changepoint.sampler.selection import choose_response, replace_stragglers


@pytest.mark.parametrize("interval", [(-np.inf, np.inf), (-1, 0.5), (-12, -11), (20, np.inf)])
@pytest.mark.parametrize("share", [1e-6, 0.01, 0.4, 0.99])
def test_truncated_quantiles_match_scipy(interval, share):
    low, high = map(float, interval)
    point, probability = within(low, high, share)
    assert point == pytest.approx(stats.truncnorm.ppf(share, low, high), abs=1e-7)
    assert probability == mass(low, high)
    density = stats.norm.logpdf(point) - stats.truncnorm.logpdf(point, low, high)
    assert np.log(probability) == pytest.approx(density)


def test_conditionals_on_all_earlier_places_are_the_cholesky_factor():
    lat, lon = np.random.default_rng(0).uniform(0, 50, (2, 12))
    order = np.argsort(lat)
    found = conditionals(Geometry(lay_out(lat, lon)), np.array([2.0]), order)
    factor = np.linalg.cholesky(np.exp(-2 * distances(lat[order], lon[order])))
    np.testing.assert_allclose(found.sd[0], factor.diagonal(), atol=1e-7)


def problems(draws):
    return Diagnosis({"x": draws}, {"x": scalar_statistics(draws)}, 0.0).problems


def test_a_constant_has_converged_and_chains_stuck_apart_have_not():
    assert not problems(np.full((4, 50), 18.0))
    assert "disagree" in problems(np.repeat([[18.0], [18], [18], [19]], 50, axis=1))[0]
    assert not problems(np.random.default_rng(0).standard_normal((1, 500)))
    assert "effective" in problems(np.random.default_rng(0).standard_normal((4, 10)))[-1]


def test_chains_that_agree_on_scalars_but_not_on_the_map_are_reported():
    def stuck(onsets):
        counts = 200 * np.eye(6, dtype=int)[onsets]
        return tally.Tally({"tau0": [1.0] * 200}, [], counts, None, None, [], [], [], 1, 9)

    assert not diagnose([stuck([1, 2, 3]), stuck([1, 2, 3])], []).problems
    assert "33% of places" in diagnose([stuck([1, 2, 3]), stuck([1, 2, 4])], []).problems[0]


def chain_at(score, response="step", noise=0.5):
    """A chain whose log likelihood leads no change by `score`."""
    return Chain(response, None, None, {}, 40, [score - noise, score + noise], None, score)


@pytest.mark.parametrize(("best", "kept"), [(30, True), (300, False)])
def test_a_straggler_is_replaced_only_where_the_evidence_is_strong(best, kept):
    chains = [chain_at(best), chain_at(best), chain_at(best), chain_at(best - 25)]
    assert (replace_stragglers(chains, strict=True)[-1] is chains[-1]) == kept


@pytest.mark.parametrize(
    ("lead", "early", "last"), [(30, "pulse", "pulse"), (5, "", "pulse"), (1, "", "step")]
)
def test_a_close_choice_of_response_waits_for_the_last_review(lead, early, last):
    chains = [chain_at(0, noise=5)] * 4 + [chain_at(lead, "pulse", noise=5)] * 4
    assert [choose_response(chains, final)[0] for final in (False, True)] == [early, last]


@pytest.mark.parametrize(("gains", "response"), [((0, 2, 5, 7), "step"), ((0, 0, 0, 25), "pulse")])
def test_a_leading_pulse_must_also_change_the_mean(gains, response):
    pulses = [replace(chain_at(20, "pulse"), mean_gain=gain) for gain in gains]
    assert choose_response([chain_at(0)] * 4 + pulses, last=False)[0] == response


def short_auto_fit(seed=0, variance="equal", **truth):
    places = {"lat": np.arange(5) * 5.0, "lon": np.arange(4) * 5.0, "origin": (0, 0)}
    sim = xcp.simulate(beta=(0.3, 0.3), seed=seed, **places, **truth)
    short = {"draws": 10, "warmup": 40, "scheduler": "synchronous", "progress": False}
    with pytest.warns(xcp.ConvergenceWarning):
        return sim.y.cpd.fit((0, 0), variance=variance, seed=seed, **short)


def fit_beside_a_change_in_variance(shift, seed):
    return short_auto_fit(seed, "increase", response="pulse", shift=shift, variance_change=5)


def test_auto_keeps_a_real_pulse_beside_a_change_in_variance():
    assert fit_beside_a_change_in_variance(8, seed=0).response == "pulse"


def test_auto_mostly_sees_that_a_change_in_variance_alone_has_no_shape():
    # Noise alone passes for a change in the mean in about one such data set in six.
    results = [fit_beside_a_change_in_variance(0, seed) for seed in range(7)]
    shapeless = [r for r in results if "variance alone" in r.attrs["response_reason"]]
    assert len(shapeless) > len(results) / 2
    assert {result.response for result in shapeless} == {"step"}


def test_stored_fields_are_thinned_to_the_budget_while_every_draw_is_counted(monkeypatch):
    monkeypatch.setattr(tally, "FIELD_BYTES", 20 * 5 * 5 * 4)
    (posterior,) = sample([small_problem()], Sampling(2, 90, 5), seed=0, scheduler="synchronous")
    assert 10 <= len(posterior.fields["shift"]) <= 20
    assert posterior.scalars["tau0"].shape == (2, 90)
    np.testing.assert_allclose(posterior.onset_probability.sum(axis=1), 1)


@pytest.mark.parametrize("response", ["step", "pulse"])
def test_auto_recognises_a_clear_response(response):
    result = short_auto_fit(response=response, shift=8)
    assert result.response == response
    # A slowly decaying pulse can tie with a step, but a step cannot imitate a pulse.
    assert ("A pulse fits better" in result.attrs["response_reason"]) == (response == "pulse")
