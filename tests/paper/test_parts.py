"""The sampler's numerical helpers and bookkeeping."""

import numpy as np
import pytest
from scipy import stats

from tests.paper.joint import distances, small_problem
from xr_changepoint.paper import chain
from xr_changepoint.paper.checkpoint import Checkpoint
from xr_changepoint.paper.driver import sample
from xr_changepoint.paper.geometry import Geometry, lay_out
from xr_changepoint.paper.moves.normal import mass, within
from xr_changepoint.paper.run import Sampling
from xr_changepoint.paper.vecchia import conditionals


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
    regression = np.zeros((12, 12))
    np.add.at(regression, (np.arange(12)[:, None], found.neighbours), found.weights[0])
    expected = np.eye(12) - factor.diagonal()[:, None] * np.linalg.inv(factor)
    np.testing.assert_allclose(regression[:, order], expected, atol=1e-7)


def test_stored_fields_are_thinned_to_the_budget_while_every_draw_is_counted(monkeypatch):
    monkeypatch.setattr(chain, "FIELD_BYTES", 20 * 3 * 5 * 4)
    (posterior,) = sample([small_problem()], Sampling(2, 90, 5), Checkpoint(None, 0), "synchronous")
    assert 10 <= len(posterior.fields) <= 20
    assert posterior.scalars["tau0"].shape == (2, 90)
    np.testing.assert_allclose(posterior.onset_probability.sum(axis=1), 1)
