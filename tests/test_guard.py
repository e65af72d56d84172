"""Twenty cases of the trial at the defaults: sizes, coverage and false alarms in real noise.

The bounds are on means over cases, since an honest interval misses now and then.
"""

from functools import cache

import pandas as pd
import pytest

from benchmarks.trial import cases, records, shape_scores, shapes
from benchmarks.trial.plain import TWO_YEARS

pytestmark = pytest.mark.usefixtures("data_dir")

SHAPES = [
    ("control run", "uniform", "pulse", "prompt", 8),
    ("control run", "patch", "pulse", "late", 8),
    ("control run", "land", "step", "prompt", 8),
    ("control run", "wave", "seasonal", "prompt", 8),
    ("aerosol", "hemispheres", "growth", "prompt", 8),
    ("CMIP3", "polar", "pulse", "prompt", 8),
    ("CMIP3", "uniform", "ramp", "prompt", 8),
    ("CMIP3", "hemispheres", "seasonal", "late", 8),
    ("ozone", "uniform", "step", "prompt", 8),
    ("ozone", "patch", "pulse", "prompt", 16),
]
ERUPTIONS = ["el chichon x 1 at 36", "agung x 0.5 at 39"]
QUIET = [
    *("control, globe", "control, region", "control, zonal", "control, stations"),
    *("quiet aerosol", "quiet T50", "CMIP3, quiet dates", "NOAA, quiet dates"),
]


def fit(data, step, origin=None):
    return data.cpd.preprocess(data.time.values[step]).cpd.fit(origin, seed=0, progress=False)


def mean_effect(result, region, steps):
    months = result.time.values[steps]
    mean = result.cpd.regional_mean(region, period=(months[0], months[-1]))
    return [mean[f"mean_effect{end}"].item() for end in ("", "_lower", "_upper")]


def holds(result, truth):
    return (result.effect_lower <= truth) & (truth <= result.effect_upper)


def error(result, truth):
    missed = records.area_mean((result.effect.fillna(0) - truth) ** 2).sum()
    return float(missed / records.area_mean(truth**2).sum()) ** 0.5


def test_events_of_many_shapes_are_found_and_keep_their_size():
    rows = []
    for seed, kinds in enumerate(SHAPES):
        planted = shapes.Shape(seed, *kinds, held_out=False).plant()
        result, truth = fit(planted.data, planted.step), planted.core_mean(planted.truth)
        rows.append(
            shape_scores.judge(truth, *mean_effect(result, planted.core, planted.period))
            | {
                "found": float(result.p_any_change) > 0.95,
                "error": error(result, planted.truth),
                "cells": planted.core_mean(holds(result, planted.truth)),
            }
        )
    table = pd.DataFrame(rows).astype(float)
    assert table.found.sum() >= 9 and table.covered.sum() >= 8, table
    assert table["size"].mean() == pytest.approx(1, abs=0.1), table
    assert table.score.median() < 0.55, table
    assert table.error.mean() < 0.27 and table.cells.mean() > 0.85, table


@cache
def planted(name):
    """The fit, the truth, where that is clear, and the event's step."""
    (case,) = (c for c in cases.cases() if (c.family, c.name) == ("planted aerosol", name))
    data, truth = case.data_and_truth()
    clear = truth.max("time") > 0.03 * case.strength
    return fit(data, case.step, case.origin), truth, clear, case.step


@pytest.mark.parametrize("name", ERUPTIONS)
def test_a_planted_eruption_is_followed(name):
    result, truth, clear, step = planted(name)
    assert result.p_any_change > 0.95
    assert error(result, truth) < 0.25
    assert holds(result, truth)[step:].mean() > 0.9
    assert (result.peak / truth.max("time")).where(clear).median() == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("name", ERUPTIONS)
def test_a_planted_eruption_is_marked_and_dated(name):
    result, truth, clear, _ = planted(name)
    assert result.significant.where(clear).mean() > 0.7
    assert abs(result.tau - records.true_onset(truth)).where(clear).mean() < 1.8


@cache
def quiet_table():
    first_of = {case.family: case for case in reversed(cases.cases())}
    rows = []
    for case in map(first_of.get, QUIET):
        result = fit(case.record(), case.step, case.origin)
        _, lower, upper = mean_effect(result, "globe", slice(case.step, case.step + TWO_YEARS))
        rows.append(
            {
                "probability": float(result.p_any_change),
                "marked": float(result.significant.mean()),
                "covered": lower <= 0 <= upper,
            }
        )
    return pd.DataFrame(rows, QUIET)


def test_quiet_records_have_low_odds_and_hold_zero():
    table = quiet_table()
    # An honest probability averages under a half, and a mean of eight has an error near 0.08.
    assert table.probability.mean() < 0.6 and table.covered.sum() >= 7, table


@pytest.mark.parametrize("name", QUIET)
def test_nothing_is_made_of_a_quiet_record(name):
    row = quiet_table().loc[name]
    assert row.probability < 0.95 and row.marked == 0


def test_a_plain_effect_is_dated_where_the_front_stalls():
    """El Chichón's cloud was thin and slow in the south, yet many times the noise."""
    depth = records.giss().sel(time=slice("1976", "1988"))
    for seed in (1, 3):
        result = depth.cpd.preprocess("el chichon").cpd.fit(seed=seed, progress=False)
        assert (result.peak_lower > 0.02).all() and result.onset.notnull().all()


@pytest.mark.parametrize("seed", [0, 1])
def test_the_readmes_line_follows_the_data_on_the_whole_globe(seed):
    depth = records.merra2("TOTEXTTAU")
    result = depth.cpd.preprocess().cpd.fit(origin=(123.4, 19), seed=seed, progress=False)
    june = 65
    plain = records.plain_anomaly(depth, june).mean("lon")[june:]
    assert ((result.effect.mean("lon") - plain) ** 2).sum() < 0.2**2 * (plain**2).sum()
    assert result.tau.sel(lat=slice(0, 20)).median() == june
