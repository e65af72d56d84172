"""The sampler's short cuts, against the plain calculations that they stand for."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.stats import invgamma, multivariate_normal, norm

from tests.paper.joint import DECAYS, N_STEPS, PlainModel, small_problem
from xr_changepoint.paper.held_noise import HeldNoise
from xr_changepoint.paper.moves import fixed_bases, lag_prior
from xr_changepoint.paper.moves.hamiltonian import energy_at
from xr_changepoint.paper.regression import Regression
from xr_changepoint.paper.state import LAG, with_entry
from xr_changepoint.paper.walker import Walker


def plain_and_walker(**settings):
    rng = np.random.default_rng(3)
    plain = PlainModel(small_problem("rings", origin=1, **settings), rng)
    state = plain.draw_data(plain.draw_prior().replace(changed=True))
    return plain, Walker(plain.model, state, rng)


def test_the_table_in_modes_gives_the_residual():
    _, walker = plain_and_walker(free=True)
    model, state = walker.model, walker.state
    expected = walker.covariance.to_modes(
        model.record.data - state.effects[0] - model.signal(state)
    )
    np.testing.assert_allclose(walker.residual, expected, atol=1e-10)


def test_the_gradient_is_that_of_the_energy():
    _, walker = plain_and_walker(free=True)
    state, nudge = walker.state, 1e-6
    _, energy, gradient = energy_at(walker, state)
    steps = nudge * np.eye(state.fields.size).reshape(-1, *state.fields.shape)[-gradient.size :]
    moved = [energy_at(walker, state.replace(fields=state.fields + step))[1] for step in steps]
    np.testing.assert_allclose(gradient.ravel(), (energy - np.array(moved)) / nudge, atol=1e-3)


@pytest.mark.parametrize("variance", ["equal", "increase", "decrease"])
def test_onset_scores_are_sums_of_normal_densities(variance):
    plain, walker = plain_and_walker(variance=variance, gaps=True)
    held, model, state = HeldNoise(walker), walker.model, walker.state
    expected = []
    for onset in range(N_STEPS + 1):
        fields = with_entry(state.fields, LAG, -9.0)
        mean, after = plain.mean(state.replace(start=float(onset), fields=fields))
        noisier = {"equal": False, "increase": after, "decrease": ~after}[variance]
        sd = np.sqrt(held.white + state.extra_variance * (noisier & ~model.record.missing))
        expected.append(norm.logpdf(held.series, mean - state.effects[0], sd).sum(axis=1))
    np.testing.assert_allclose(held.onset_scores.T, expected - expected[-1], atol=1e-9)


@pytest.mark.parametrize("layout", ["points", "rings"])
def test_fixed_bases_give_the_slope_of_the_exact_noise_posterior(layout, monkeypatch):
    monkeypatch.setattr(fixed_bases, "_SPACE_GROUPS", 2)
    monkeypatch.setattr(fixed_bases, "_TIME_GROUPS", 2)
    monkeypatch.setattr(fixed_bases, "_REACH", 1e-3)
    plain = PlainModel(small_problem(layout), np.random.default_rng(3))
    noise, centre = plain.model.noise, plain.draw_prior().noise
    residual = plain.rng.standard_normal(plain.model.record.data.shape)
    fixed = fixed_bases.FixedBases(plain, *centre)

    def exact(theta):
        covariance = noise.covariance(theta)
        misfit = covariance.misfit(covariance.to_modes(residual))
        return noise.log_prior(theta) + covariance.log_normaliser - misfit

    def approximate(theta):
        return fixed_bases._log_posterior(theta, fixed.groups, *fixed.summarise(residual))

    np.testing.assert_allclose(
        approx_fprime(centre, approximate, 1e-6), approx_fprime(centre, exact, 1e-6), atol=1e-3
    )


def test_the_effects_evidence_is_a_normal_density():
    _, walker = plain_and_walker()
    model, covariance = walker.model, walker.covariance
    regression = Regression(walker, walker.state)
    design = regression.terms[:-1].T
    mean, sd = (
        prior[: design.shape[1]] for prior in (model.sizes.effect_mean, model.sizes.effect_sd)
    )
    spread = np.diag(1 / covariance.precision.ravel()) + design * sd**2 @ design.T
    expected = multivariate_normal(design @ mean, spread).logpdf(
        covariance.to_modes(model.record.data).ravel()
    )
    assert regression.log_evidence + covariance.log_normaliser == pytest.approx(expected)


@pytest.mark.parametrize("layout", ["points", "odd rings"])
def test_the_lag_regression_is_a_normal_density_over_its_proposal(layout):
    plain = PlainModel(small_problem(layout, origin=1), np.random.default_rng(3))
    model, lags, differences = plain.model, plain.lags, []
    for state in (plain.draw_prior() for _ in range(4)):
        correlation = np.exp(-DECAYS[state.decay_index[LAG]] * plain.distance)
        trend = lags * model.front.beta_sd**2 @ lags.T
        anomaly = state.fields[LAG] - lags @ model.front.beta_mean
        target = multivariate_normal(cov=state.lag_variance * correlation + trend).logpdf(anomaly)
        target += invgamma(4, scale=2).logpdf(state.lag_variance)
        unexplained = anomaly @ np.linalg.solve(correlation + trend / 0.5, anomaly)
        proposal = invgamma(4 + (plain.size - 2) / 2, scale=2 + unexplained / 2)
        prior = model.front.regression(state)
        weight = lag_prior.regress(state.fields[LAG], prior, state.lag_variance, plain.rng)[1]
        differences.append(weight - target + proposal.logpdf(state.lag_variance))
    assert np.ptp(differences) < 1e-7
