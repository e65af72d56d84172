"""The effect's algebra against dense matrices, and its shapes against a known truth."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.special import softmax

from tests.panels import event, noise, panel, places, pulse
from xr_changepoint.core import Settings
from xr_changepoint.core.sphere import Places
from xr_changepoint.model import default
from xr_changepoint.model.courses import courses
from xr_changepoint.model.effect.drawing import draw_modes
from xr_changepoint.model.effect.learning import Learner
from xr_changepoint.model.effect.time import TimePrior
from xr_changepoint.model.effect.time_basis import TimeBasis
from xr_changepoint.model.effect.variances import Component, VarianceComponents, covariance_of
from xr_changepoint.model.evidence import weigh
from xr_changepoint.model.noise.context import NoiseContext
from xr_changepoint.model.priors import BATCHES, LOCAL_SCALES, NOISE_MARGIN

STEPS, START = 144, 72
SINCE = np.arange(STEPS) - START


def fitted(truth, where, events=None, sizes=1.0, seed=0):
    rng, events = np.random.default_rng(seed), events or [event(START, STEPS)]
    data = panel(sizes * noise(where, rng, STEPS) + truth, where)
    return [found for _, found in default.fit(data, events, Settings(), seed)]


def error(found, truth):
    return np.linalg.norm(found.measures.mean - truth) / np.linalg.norm(truth)


@pytest.mark.parametrize(("year", "ratio"), [(12, 1.6), (12, 2.5), (365, 2.5)])
def test_the_prior_over_courses_sums_to_one(year, ratio):
    assert sum(courses(year, 10 * year, ratio).values()) == pytest.approx(1)


@pytest.mark.parametrize(
    ("n_steps", "year", "first", "last"),
    [(1452, 12, 40, 46), (14_000, 12, 100, 120), (3000, 52, 500, 500), (30_000, 365.25, 100, 130)],
)
def test_a_curve_given_at_some_steps_of_a_long_record_is_right_at_all(n_steps, year, first, last):
    basis, age = (
        TimeBasis.after(first, last, n_steps, year),
        np.maximum(np.arange(n_steps) - last, 0),
    )
    rise = -np.expm1(-age / year)
    for curve in (rise, rise * np.cos(np.pi * age / year) ** 4, rise * np.exp(-age / year)):
        found = basis.columns @ (basis.projection @ curve[basis.sample])
        np.testing.assert_allclose(found, curve, atol=0.02)


def test_updates_of_one_variance_keep_the_products_exact():
    rng = np.random.default_rng(0)
    design = rng.normal(size=(2, 30, 8))
    gram, score = design.transpose(0, 2, 1) @ design, 20 * rng.normal(size=(2, 8, 1))
    parts = [Component(rng.normal(size=(8, rank)), 1.0, 0.3, 0.1) for rank in (1, 3, 5)]
    fit = VarianceComponents(gram, score, np.ones(2), covariance_of(parts))
    for part in 2 * parts:
        fit.update(part, part.columns, 1.0)
    assert all(part.variance != 0.1 for part in parts)
    inverse = np.linalg.inv(np.eye(8) + gram @ covariance_of(parts))
    np.testing.assert_allclose(fit.gram, inverse @ gram, atol=1e-8)
    np.testing.assert_allclose(fit.score, inverse @ score, atol=1e-8)


def test_a_variance_follows_a_clear_signal_and_stays_small_without_one():
    found = []
    for size in (0, 30):
        part, scores = Component(np.eye(10), 0.05, 1.0), np.random.default_rng(1).normal(size=10)
        score = (scores * np.hypot(1, size))[None, :, None]
        VarianceComponents(np.eye(10)[None], score, np.ones(1), np.zeros((10, 10))).update(
            part, part.columns, 1
        )
        found.append(np.sqrt(part.variance) / np.std(scores))
    assert found[0] < 0.4 and 20 < found[1] < 45


def test_the_draws_have_the_moments_of_the_posterior(monkeypatch):
    rng, where, one = np.random.default_rng(2), places(3), event(START, STEPS)
    data = panel(noise(where, rng, STEPS) + 4 * pulse(START, STEPS), where)
    time = TimePrior(TimeBasis.after(START, START, STEPS, 12), np.array([START]), one, STEPS, 12)
    evidence = weigh(data, [one], Settings(), rng)[0]
    learner = Learner(data.values, NoiseContext(data, data.seen, START), time, evidence, None)
    learner.learn()
    # With the course and the noise held, the posterior is a mixture of Gaussians over the scales.
    modes, best = learner.modes, time.probability.argmax()
    time.probability = softmax(1e3 * (np.arange(len(time.probability)) == best))
    held = modes.noise.typical(np.ones(len(learner.gram)))
    batches = [np.tile(part, (BATCHES, 1)) for part in held]
    monkeypatch.setattr("xr_changepoint.model.effect.drawing._noises", lambda *_: batches)
    course, departures = time.columns[:, best], covariance_of(time.departures)
    given = modes, time, learner.gram, [modes.noise.score], rng.normal(size=(len(held[0]), 9))
    runs = np.stack([draw_modes(*given, 128, rng) for _ in range(60)])
    for mode, (member, variance) in enumerate(zip(*held, strict=True)):
        gram, parts = learner.gram[member] / variance, []
        score = modes.noise.score[member, :, mode] / variance
        for (first, odds), (second, more) in product(LOCAL_SCALES.items(), repeat=2):
            prior = modes.strength[mode] * (first * np.outer(course, course) + second * departures)
            gain = np.eye(len(prior)) + gram @ prior
            covariance = prior @ np.linalg.inv(gain)
            mean = covariance @ score
            evidence = (mean @ score - np.linalg.slogdet(gain)[1]) / 2 / NOISE_MARGIN
            squares = mean**2 + NOISE_MARGIN * np.diag(covariance)
            parts.append((np.log(odds * more) + evidence, mean, squares))
        logs, *moments = map(np.array, zip(*parts, strict=True))
        for power, moment in enumerate(moments, 1):
            drawn, exact = np.mean(runs[:, :, mode] ** power, axis=1), softmax(logs) @ moment
            # Five standard errors of 60 runs, and the directions that are left out as negligible.
            limit = 5 * drawn.std(axis=0) / 60**0.5 + 0.003 * abs(exact).max()
            assert (abs(drawn.mean(axis=0) - exact) < limit).all()


@pytest.mark.parametrize(
    "course",
    [
        pulse(START + 7, STEPS),
        np.maximum(SINCE, 0) / 40,
        -np.expm1(-np.maximum(SINCE, 0) / 12),
        (SINCE >= 0) * np.cos(np.pi * (SINCE - 5) / 12) ** 4,
    ],
    ids=["late", "ramp", "growth", "winters"],
)
def test_a_patch_of_any_course_keeps_its_size(course):
    where = places(6, 8)
    patch = np.exp(-((where.lon - 135) ** 2 + (where.lat + 12) ** 2) / 45**2)
    truth = 12 * np.outer(patch, course)
    (found,) = fitted(truth, where)
    assert error(found, truth) < 0.3
    assert np.sum(found.measures.mean * truth) / np.sum(truth**2) == pytest.approx(1, abs=0.15)


def test_each_event_keeps_its_own_effect():
    where, ones = places(), np.ones((6, 1))
    truths = 4 * ones * pulse(START - 9, STEPS), 30 * ones * pulse(START, STEPS)
    events = [event(START - 9, STEPS, last=START - 1), event(START, STEPS)]
    first, second = fitted(sum(truths), where, events)
    assert first.measures.mean.max() < 8 and error(second, truths[1]) < 0.2


def test_levels_whose_noise_differs_a_thousandfold_are_all_followed():
    flat = places(5, 3)
    where = replace(flat, lon=0 * flat.lon, height=flat.lon)
    sizes = 1e3 ** (flat.lon[:, None] / 240)
    truth = 6 * sizes * pulse(START, STEPS)
    rng = np.random.default_rng(0)
    data, events = panel(sizes * noise(flat, rng, STEPS) + truth, where), [event(START, STEPS)]
    ((_, found),) = default.fit(data, events, Settings(), 0)
    np.testing.assert_allclose(found.measures.of_mean["peak"] / sizes[:, 0], 6, rtol=0.3)


def test_a_plume_that_rises_through_quieter_air_is_followed_better_with_layers(monkeypatch):
    flat, height = places(9), np.repeat(np.arange(6.0), 9)
    where = Places(*(np.tile(own, 6) for own in (flat.lat, flat.lon, flat.area)), height)
    size, rng = 0.5 ** height[:, None], np.random.default_rng(0)
    across = ((height[:, None] - SINCE / 4) / 1.2) ** 2 + (where.lat[:, None] / 30) ** 2
    truth = 5 * pulse(START, STEPS) * np.exp(-across / 2)
    values = size * np.vstack([noise(flat, rng, STEPS) for _ in range(6)]) + truth
    data, events = panel(values, where), [event(START, STEPS)]
    ((_, layered),) = default.fit(data, events, Settings(), 0)
    monkeypatch.setattr(
        "xr_changepoint.model.effect.estimation.with_layers", lambda whole, *_: whole
    )
    ((_, whole),) = default.fit(data, events, Settings(), 0)
    lower, upper = layered.measures.bounds
    assert error(layered, truth) < error(whole, truth)
    assert ((lower <= truth) & (truth <= upper))[truth > 0.1 * truth.max()].mean() > 0.88
