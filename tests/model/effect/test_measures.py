"""What is read off curves: their life, their significance and their misfit."""

import numpy as np
import pytest

from xr_changepoint.core.curves import Curves, hats
from xr_changepoint.core.measures import measure, measures_of
from xr_changepoint.model.effect import significance


@pytest.mark.parametrize("sign", [1, -1])
def test_the_life_of_an_exponential(sign):
    since = np.arange(80) - 20
    curve = sign * 3 * np.exp(-np.maximum(since, 0) / 8) * (since >= 0)
    life = {name: value.item() for name, value in measure(curve[None], 100, 0.25).items()}
    assert (life["peak"], life["peak_time"], int(life["arrival"])) == (3 * sign, 120.5, 120)
    assert life["e_folding"] == pytest.approx(8, abs=0.02)
    assert life["recovery"] == pytest.approx(120.5 + 8 * np.log(4), abs=0.02)
    assert life["integrated_effect"] == pytest.approx(curve.sum())
    cut = measure(curve[None, :26], 100, 0.25)
    assert cut["recovery"].item() == pytest.approx(life["recovery"], abs=0.02)


def test_recovery_is_the_first_return_and_a_step_has_none():
    twice = np.array([[0, 0.2, 0, 4, 8, 1, 0, 6, 0]])
    life = measure(twice, 0, 0.25)
    assert (int(life["arrival"].item()), int(life["recovery"].item())) == (3, 5)
    step = measure(np.array([[0, 0, 2.5, 3, 3.5, 4]]), 0, 0.25)
    assert np.isinf(step["recovery"].item())


def test_one_step_of_the_other_sign_is_not_a_draws_peak():
    mean = np.array([[0, 2.0, 2, 2, 2, 0.5]])
    draws = np.array([[[0, 3.0, -4, 2, 2, 9], [0, -1, -2, 2.5, -1, 0]]])
    assert measure(draws, 0, 0.25, mean)["peak"].tolist() == [[3, -2]]


def test_compact_curves_agree_with_the_draws_written_out():
    rng = np.random.default_rng(0)
    curves = Curves(rng.normal(size=(9, 4)), rng.normal(size=(199, 4, 3)), np.array([5, 6, 11]), 14)
    full = curves.patterns @ curves.weights @ hats(curves.knots, 14).T
    life = measures_of(curves, 0.25)
    np.testing.assert_allclose(life.mean, full.mean(axis=0), atol=1e-5)
    np.testing.assert_allclose(life.bounds, np.sort(full, axis=0)[[4, -5]], atol=1e-5)
    np.testing.assert_allclose(life.draws["integrated_effect"], full.sum(axis=-1), atol=1e-4)


def test_only_places_with_an_effect_are_marked():
    rng, area = np.random.default_rng(1), np.ones(400)
    truth = np.where(np.arange(400) < 200, 10.0, 0)
    size = truth + rng.normal(size=400) + rng.normal(size=(300, 400))
    curves = Curves(None, size[..., None], np.array([3]), 5)
    marked, chance = significance.judge(curves, area, 1.0)
    assert marked[:200].all()
    assert marked[200:].mean() < 0.05 and np.median(chance[200:]) < 0.3
    assert not significance.judge(curves, area, 0.9)[0].any()
    marked, chance = significance.judge(curves, area, 1.0, np.tile([0.9, 0], 200))
    # Where the front stalled, only a plain effect is marked.
    assert marked[:200].all() and not marked[201::2].any() and np.median(chance[201::2]) < 0.01


def test_the_chance_of_a_change_at_a_place_does_not_hang_on_the_other_places():
    size = np.linspace(0, 8, 50) + np.random.default_rng(2).normal(size=(300, 50))

    def chance(rows):
        curves = Curves(None, size[:, rows, None], np.array([3]), 5)
        return significance.judge(curves, np.ones(curves.n_places), 1.0)[1]

    np.testing.assert_allclose(chance(slice(10, None)), chance(slice(None))[10:])
