"""The trial's generator, its plain methods, a few of its real cases, and its report."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal, stats
from statsmodels.regression.linear_model import GLS

from benchmarks.trial import courses, fronts, parts, patterns, plain, records, shape_scores, shapes
from benchmarks.trial.store import Store


def red_noise(count, seed):
    """Ten years of AR(1) noise with a season and a trend."""
    shocks = np.random.default_rng(seed).normal(size=(count, 170))
    months = np.arange(120)
    return signal.lfilter([1], [1, -0.6], shocks)[:, 50:] + np.sin(np.pi * months / 6) + months / 40


def test_the_plain_forecast_covers_a_planted_change_despite_gaps():
    series = red_noise(100, seed=0)
    series[:, 84:] += 3
    series[:, [5, 40, 41, 90]] = np.nan
    estimate, lower, upper = np.transpose([plain.departure(s, 84, slice(84, 108)) for s in series])
    low, high = stats.binom.interval(0.999, len(series), 0.95)
    assert low <= ((lower <= 3) & (upper >= 3)).sum() <= high
    assert abs(estimate.mean() - 3) < 3.3 * stats.sem(estimate)


def test_the_plain_forecast_in_known_noise_is_generalised_least_squares(monkeypatch):
    monkeypatch.setattr(plain, "_NOISES", [(2.0, 0.0)])
    series, months = red_noise(1, seed=2)[0, :85], np.arange(85)
    design = np.column_stack([np.eye(12)[months % 12], months, months == 84])
    fit = GLS(series, design, np.exp(-abs(months - months[:, None]) / 2)).fit()
    expected = fit.params[-1], *fit.conf_int()[-1]
    assert plain.departure(series, 84, slice(84, 85)) == pytest.approx(expected)


def test_the_trend_test_is_not_misled_as_the_t_test_is():
    quiet = red_noise(100, seed=1)
    changed = quiet + 3 * np.isin(np.arange(120), range(77, 101))
    assert np.mean([plain.t_test(series, 77) < 0.05 for series in quiet]) > 0.5
    assert np.mean([plain.trend_test(series, 77) < 0.05 for series in quiet]) < 0.2
    assert np.mean([plain.trend_test(series, 77) < 0.05 for series in changed]) > 0.8


def test_an_interval_is_charged_for_its_width_and_forty_times_its_miss():
    assert shape_scores.judge(-2, -1, -3, 0) == {"size": 0.5, "covered": True, "score": 1.5}
    assert shape_scores.judge(2, 0.5, 0, 1) == {"size": 0.25, "covered": False, "score": 20.5}


def test_whole_kinds_are_held_out_and_more_cases_extend_the_list():
    cases = shapes.cases()
    assert shapes.cases(200)[: len(cases)] == cases
    kinds = {True: set(), False: set()}
    for case in cases:
        kinds[case.held_out] |= {case.noise, case.pattern, case.course}
    assert kinds[True] - kinds[False] == {"ozone", *patterns.HELD_OUT, *courses.HELD_OUT}


def test_scores_of_other_versions_are_reused_only_on_request_and_never_adopted(tmp_path):
    (tmp_path / "older-peers.json").write_text('{"old": {"found": 1}}')
    mixed = Store(tmp_path, peers=True, any_version=True)
    mixed.add("new", {"found": 0})
    strict = Store(tmp_path, peers=True)
    assert mixed.get("old") == {"found": 1}
    assert (strict.get("old"), strict.get("new")) == (None, {"found": 0})


@pytest.mark.usefixtures("data_dir")
class TestOnRealRecords:
    def test_cases_are_chosen_by_part_kind_and_stride(self):
        assert len(parts.choose(["standard"], development=True)) == 434
        assert len(parts.choose(["shapes"], development=True)) == 90
        assert len(parts.choose(["fronts", "late dates"], every=2)) == (62 + 12) / 2
        assert len(parts.choose(["fronts"], development=True)) == 30

    @pytest.mark.parametrize("noise", ["control run", "CMIP3", "aerosol", "ozone"])
    def test_a_shape_has_its_strength_and_begins_at_the_event(self, noise):
        planted = shapes.Shape(0, noise, "patch", "pulse", "late", 4, False).plant()
        _, lower, upper = planted.plain_departure()
        strength = abs(planted.core_mean(planted.truth)) / ((upper - lower) / 2 / 1.96)
        assert strength == pytest.approx(4, rel=1e-3)
        assert (planted.truth[: planted.step + 1] == 0).all()
        assert bool(planted.data.isnull().any()) == (noise == "ozone")

    def test_a_front_arrives_at_its_speed(self):
        front = fronts.Front(0, "zonal control run", "steady", "step", 3.0)
        planted = front.plant()
        slowness = fronts.true_slowness(planted.delay, planted.origin)["lat"]
        delay = records.true_onset(planted.truth) - planted.step
        assert delay.max() >= 5
        assert abs(delay - slowness * abs(delay.lat - planted.origin[1])).max() <= 0.5
        at_once = replace(front, form="at once").plant()
        assert (records.true_onset(at_once.truth) == at_once.step).all()

    def test_a_planted_eruption_is_followed_and_a_control_run_is_quiet(self):
        every = {(case.family, case.name): case for case in parts.choose()}
        chosen = (
            every["planted aerosol", "el chichon x 1 at 36"],
            every["control, globe", "month 0"],
        )
        planted, quiet = parts.score(chosen[0], peers=False), parts.score(chosen[1], peers=True)
        assert planted["found"] and planted["error"] < min(planted["zonal_error"], 0.2)
        assert planted["onset_error"] < 1.5 and abs(planted["peak_ratio"] - 1) < 0.1
        assert (quiet["found"], quiet["marked"], quiet["converged"]) == (0, 0, 1)
        text = parts.whole_report(list(zip(chosen, (planted, quiet), strict=True)))
        assert "this package: 0 of 1 made-up events, and 1 of 1 true ones" in text

    def test_every_other_part_is_scored_and_reported(self):
        chosen = [
            shapes.Shape(0, "CMIP3", "uniform", "pulse", "prompt", 16, False),
            fronts.Front(0, "zonal control run", "steady", "step", 3.0),
            *parts.choose(["late dates, zonal"], every=6),
        ]
        scored = [(case, parts.score(case, peers=False)) for case in chosen]
        assert all(scores["found"] for _, scores in scored)
        assert scored[0][1]["effect_size"] == pytest.approx(1, abs=0.25)
        text = parts.whole_report(scored)
        assert all(f"## {title}" in text for title in ("Shapes", "Fronts", "Late dates", "CPU"))
