"""Priors are checked when they are made."""

import numpy as np
import pytest
from scipy import stats

import xr_changepoint as xcp
from xr_changepoint.paper.model import Model
from xr_changepoint.paper.problem import Problem


def model(**settings):
    values = np.random.default_rng(0).standard_normal((6, 20))
    return Model(Problem(values, np.arange(6.0) * 10, np.zeros(6), **settings))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: xcp.Priors(no_change=1), "no_change"),
        (lambda: xcp.Priors(gamma0=(0, 1)), "xcp.Normal"),
        (lambda: xcp.Priors(lag_decay=[0, 1]), "positive"),
        (lambda: xcp.Priors(tau0=[0, 0]), "positive"),
        (lambda: xcp.Priors(fixed={"gamma": 1}), "gamma0"),
        (lambda: xcp.Normal(0, 0), "sd"),
        (lambda: xcp.Uniform(2, 1), "width"),
        (lambda: model(priors=xcp.Priors(tau0=[1, 2])), "20 steps"),
        (lambda: model(priors=xcp.Priors(fixed={"tau0": 3}), window=(5, 9)), "Widen"),
    ],
)
def test_a_bad_prior_is_named(make, message):
    with pytest.raises(xcp.InputError, match=message):
        make()


@pytest.mark.parametrize(
    ("prior", "plain"),
    [
        (xcp.LogNormal(3, 0.7), stats.lognorm(0.7, scale=3)),
        (xcp.InverseGamma(2, 1.5), stats.invgamma(2, scale=1.5)),
        (xcp.Uniform(0.2, 5), stats.uniform(0.2, 4.8)),
    ],
)
def test_a_priors_density_of_the_log_is_scipys(prior, plain):
    x = np.linspace(-3, 3, 13)
    found = np.array([prior.density_of_log(value) - prior.density_of_log(0.0) for value in x])
    np.testing.assert_allclose(found, plain.logpdf(np.exp(x)) + x - plain.logpdf(1), atol=1e-12)
    assert np.isfinite(prior.density_of_log(prior.typical_log(9.0)))


def test_no_change_has_half_the_mass_or_that_of_one_date():
    assert model().log_odds == 0
    uniform = model(priors=xcp.Priors(no_change="uniform"), window=(5, 9))
    assert np.exp(uniform.log_odds) == pytest.approx(5)
