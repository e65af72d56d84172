"""Whether a change is found, and what the other dates say, in made-up noise."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp

from tests.panels import event, noise, panel, places, pulse
from xr_changepoint.core import Settings
from xr_changepoint.model.evidence import weigh
from xr_changepoint.model.evidence.factors import Gains, log_factors
from xr_changepoint.model.evidence.search import Search
from xr_changepoint.model.noise.context import NoiseContext
from xr_changepoint.model.noise.family import Knowledge, NoiseFamily
from xr_changepoint.model.noise.markov import red_noises

STEPS, START = 144, 72
SINCE = np.arange(STEPS) - START


def weighed(effect=0.0, where=None, seed=0, events=None, **changes):
    where, rng = where or places(), np.random.default_rng(seed)
    values = noise(where, rng, STEPS) + effect
    return weigh(panel(values, where, **changes), events or [event(START, STEPS)], Settings(), rng)


def test_the_gain_is_the_ratio_of_two_regressions_averaged_over_the_noises():
    rng, ones = np.random.default_rng(0), np.ones((STEPS, 1))
    family = NoiseFamily(red_noises(12, STEPS), ones[:, 0] > 0, ones, 12, True)
    curve = pulse(START, STEPS)[:, None]
    series = noise(places(2), rng, STEPS) + 3 * curve.T
    information, score, total = family.products(curve, series.T)
    with_it = logsumexp(family.log_evidence(total - score[:, 0] ** 2 / information), axis=0)
    plain = with_it - logsumexp(family.log_evidence(total), axis=0)
    np.testing.assert_allclose(Gains(family, series, Knowledge()).of(curve)[0], plain, rtol=1e-4)
    assert log_factors(np.zeros(1)) < 0 < log_factors(np.full(1, 5.0))


def test_noise_alone_is_seldom_a_change_and_seldom_ranks_first():
    found = [weighed(seed=seed, where=places(3))[0] for seed in range(40)]
    # Each limit is three standard errors above the rate that is claimed.
    assert np.mean([one.found for one in found]) < 0.05 + 3 * np.sqrt(0.05 / 40)
    chance = 1 / (1 + found[0].placebo_dates)
    assert np.mean([one.placebo_rank == 1 for one in found]) < chance + 3 * np.sqrt(chance / 40)
    assert not any(one.earlier_start for one in found)


@pytest.mark.parametrize(
    "course",
    [
        pulse(START, STEPS),
        pulse(START + 8, STEPS),
        SINCE >= 0,
        (SINCE >= 0) * (SINCE < 48) * np.cos(np.pi * (SINCE - 5) / 12) ** 4,
    ],
    ids=["pulse", "late", "step", "winters"],
)
def test_a_patch_away_from_any_origin_is_found(course):
    where = places(6, 8)
    patch = (abs(where.lon - 135) < 50) & (where.lat < 0) & (where.lat > -50)
    assert weighed(4 * np.outer(patch, course), where)[0].found


def test_a_strong_pulse_ranks_first_among_dates_a_year_apart():
    (found,) = weighed(4 * pulse(START, STEPS))
    assert (found.placebo_rank, found.placebo_dates, found.likeliest_start) == (1, 10, START)
    assert found.earlier_start is None and not found.other_dates


def test_the_rank_is_withheld_for_a_searched_date_and_for_few_dates():
    searched = replace(event(START, STEPS), step=None)
    assert np.isnan(weighed(4 * pulse(START, STEPS), events=[searched])[0].placebo_rank)
    assert weighed(steps_per_year=24.0)[0].placebo_dates == 0


@pytest.mark.parametrize("late", [2, 6])
def test_a_date_that_is_too_late_is_found_out(late):
    prior = event(START, STEPS).start_prior + 0.001 * ((SINCE < 0) & (SINCE > -12))
    events = [replace(event(START, STEPS), start_prior=prior)]
    (found,) = weighed(12 * pulse(START - late, STEPS, rise=0.5), events=events)
    assert found.earlier_start == START - late


def test_an_event_that_was_not_listed_is_named():
    (found,) = weighed(6 * pulse(START, STEPS) + 6 * pulse(24, STEPS))
    assert found.found and found.other_dates == (24,)


def test_an_event_does_not_borrow_the_next_ones_evidence():
    events = [event(START - 9, STEPS, last=START - 1), event(START, STEPS)]
    first, second = weighed(10 * pulse(START, STEPS), events=events)
    assert not first.found and second.found


def test_a_control_shows_that_a_ramp_is_no_trend():
    rng, ramp = np.random.default_rng(9), np.maximum(SINCE, 0) / 20
    records = tuple(noise(places(), rng, STEPS) for _ in range(4))
    alone, against = weighed(ramp)[0], weighed(ramp, drifts=False, noise_records=records)[0]
    assert against.found and against.log_bayes_factor > alone.log_bayes_factor + 2


@pytest.mark.parametrize("size", [0, 4, 20])
def test_leaving_out_hopeless_noises_does_not_change_the_evidence(monkeypatch, size):
    where, rng, n_steps = places(1), np.random.default_rng(0), 1500
    data = panel(noise(where, rng, n_steps) + size * pulse(1200, n_steps), where)
    whole, prior = NoiseContext(data, data.seen, 1200), event(1200, n_steps).start_prior
    fast = Search.of(data.values, whole, None)
    monkeypatch.setattr(NoiseContext, "narrowed", lambda self, *_: self)
    plain = Search.of(data.values, whole, None)
    assert len(fast.noise.family) < len(plain.noise.family)
    assert fast.weigh(prior)[0] == pytest.approx(plain.weigh(prior)[0], abs=0.01)
