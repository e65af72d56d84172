"""The sampler's short cuts, against the plain calculations that they stand for."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.stats import multivariate_normal, norm

from tests.paper.joint import N_STEPS, PlainModel, small_problem
from xr_changepoint.paper.moves import edges
from xr_changepoint.paper.moves.effects import Regression
from xr_changepoint.paper.moves.size_fields import FieldPosterior, log_occam_factor
from xr_changepoint.paper.state import LAG, with_entry
from xr_changepoint.paper.walker import HeldNoise, Walker


def plain_and_walker(**settings):
    rng = np.random.default_rng(3)
    plain = PlainModel(small_problem("rings", origin=1, **settings), rng)
    state = plain.draw_data(plain.draw_prior().replace(changed=True))
    return plain, Walker(plain.model, state, rng)


def test_the_table_in_modes_gives_the_residual():
    _, walker = plain_and_walker(free=True)
    model, state = walker.model, walker.state
    expected = walker.covariance.to_modes(model.data - state.effects[0] - model.signal(state))
    np.testing.assert_allclose(walker.residual, expected, atol=1e-10)


def test_the_fields_score_is_the_slope_of_their_log_posterior():
    _, walker = plain_and_walker(free=True)
    model, state, target = walker.model, walker.state, FieldPosterior(walker)

    def log_posterior(position):
        moved, residual, found = target.at(state, position.reshape(2, -1))
        np.testing.assert_allclose(residual, walker.residual_of(moved), atol=1e-9)
        prior = sum(model.basis(state, f).squares(moved.fields[f]) for f in (1, 2)) / 2
        assert found == pytest.approx(-prior - walker.covariance.misfit(residual))
        return found

    np.testing.assert_allclose(target.at(state, target.position)[0].fields, state.fields)
    expected = approx_fprime(target.position.ravel(), log_posterior, 1e-6)
    found = target.score(state, target.by_place(walker.residual)) - target.position
    np.testing.assert_allclose(found.ravel(), expected, atol=1e-3)


@pytest.mark.parametrize("slope", [True, False])
def test_a_patchs_gaussian_follows_the_whole_posterior(slope, monkeypatch):
    _, walker = plain_and_walker(free=True, slope=slope)
    model, predicted, flips = walker.model, [], 0

    def log_posterior(state):
        lags = model.basis(state, LAG).squares(model.front.anomaly(state)) / state.lag_variance
        sizes = sum(model.basis(state, f).squares(state.fields[f]) for f in (1, 2))
        return -(lags + sizes) / 2 - walker.covariance.misfit(walker.residual_of(state))

    def watched(*given, sweep=edges._sweep):
        gaussians = [(given[i].copy(), given[i], given[i + 1]) for i in (1, 5)]
        sweep(*given)
        predicted.extend((a + b) @ np.linalg.lstsq(p, a - b)[0] / 2 for a, b, p in gaussians)

    monkeypatch.setattr(edges, "_sweep", watched)
    first = walker.state
    for _ in range(200):
        onsets = model.front.onsets(walker.state)
        edges.move_edge(walker, None)
        flips += np.count_nonzero(model.front.onsets(walker.state) != onsets)
    assert flips > 5
    assert sum(predicted) == pytest.approx(log_posterior(walker.state) - log_posterior(first))


def test_the_occam_factor_integrates_the_fields_out_of_an_even_front():
    """On two places, all correlations have the same modes."""
    values = np.random.default_rng(0).standard_normal((2, N_STEPS))
    problem = replace(small_problem(), values=values, lat=np.array([0.0, 40]), lon=np.zeros(2))
    plain = PlainModel(problem, np.random.default_rng(3))
    state = plain.draw_prior().replace(changed=True)
    state = state.replace(fields=with_entry(state.fields, LAG, -1.0))
    walker, flat = (
        Walker(plain.model, at, plain.rng)
        for at in (state, state.replace(fields=state.fields * [[1], [0], [0]]))
    )
    spread = np.diag(1 / walker.covariance.precision.ravel())
    for field in (1, 2):
        for column in plain.roots[state.decay_index[field]].T:
            moved = flat.state.replace(fields=with_entry(flat.state.fields, field, column))
            spread += np.outer(*[(flat.residual - flat.residual_of(moved)).ravel()] * 2)
    expected = multivariate_normal(cov=spread).logpdf(flat.residual.ravel())
    assert walker.log_likelihood() + log_occam_factor(walker) == pytest.approx(expected)


@pytest.mark.parametrize("variance", ["equal", "increase", "decrease"])
def test_onset_scores_are_sums_of_normal_densities(variance):
    plain, walker = plain_and_walker(variance=variance, gaps=True)
    held, model, state = HeldNoise(walker), walker.model, walker.state
    expected = []
    for onset in range(N_STEPS + 1):
        fields = with_entry(state.fields, LAG, -9.0)
        mean, after = plain.mean(state.replace(start=float(onset), fields=fields))
        noisier = {"equal": False, "increase": after, "decrease": ~after}[variance]
        sd = np.sqrt(held.white + state.extra_variance * noisier)
        density = norm.logpdf(held.series, mean - state.effects[0], sd)
        expected.append(density.sum(axis=1, where=~model.missing))
    np.testing.assert_allclose(held.onset_scores.T, expected - expected[-1], atol=1e-9)


def test_the_effects_evidence_is_a_normal_density():
    _, walker = plain_and_walker()
    model, covariance = walker.model, walker.covariance
    regression = Regression(walker, walker.state)
    signals = [model.signal(walker.state.replace(effects=unit)) for unit in np.eye(3)[1:]]
    design = np.transpose([covariance.to_modes(x).ravel() for x in [1 + 0 * model.data, *signals]])
    mean, sd = model.effect_mean, model.effect_sd
    spread = np.diag(1 / covariance.precision.ravel()) + design * sd**2 @ design.T
    expected = multivariate_normal(design @ mean, spread).logpdf(
        covariance.to_modes(model.data).ravel()
    )
    assert regression.log_evidence + covariance.log_density(0 * walker.residual) == pytest.approx(
        expected
    )
