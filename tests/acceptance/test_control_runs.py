"""Model experiments against their controls."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest

import xr_changepoint as xcp
from benchmarks.trial import patterns, records
from benchmarks.trial.shapes import Shape
from tests.acceptance.support import QUIET, report
from xr_changepoint._levels import FOUND

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("data_dir")]
ENDS = ["mean_effect", "mean_effect_lower", "mean_effect_upper"]


def doses():
    return records.load("models/e3sm_*.nc").TREFHT


@pytest.mark.parametrize("years_of_control", [25, 80])
def test_quadrupled_carbon_dioxide_warms_as_the_plain_difference_says(years_of_control):
    run, control = xcp.tutorial.open_dataset("4xco2").tas, records.control(0, 12 * years_of_control)
    result = run.cpd.fit_against(control, seed=0, **QUIET)
    difference = (run - control)[180:]
    winter = difference.time.dt.month.isin([12, 1, 2])
    passed = {"found": result.p_any_change.item() > FOUND}
    for name, mask, months in (
        ("globe", run.lat <= 90, None),
        ("Arctic winter", run.lat >= 70, "DJF"),
        ("Southern Ocean", (run.lat >= -60) & (run.lat <= -50), None),
    ):
        mean = result.cpd.regional_mean(mask, ("0116", "0125"), months=months)
        size, lower, upper = (mean[end].item() for end in ENDS)
        chosen = difference[winter] if months else difference
        plain = float(chosen.weighted(result.cell_area * mask).mean())
        report(name, plain=plain, fitted=[size, lower, upper], p=result.p_any_change)
        passed[name] = lower < plain < upper and abs(size / plain - 1) < 0.1
    assert all(passed.values()), passed


def test_each_dose_of_sulphur_holds_its_mean_difference():
    runs, control = doses().drop_sel(dose=0), doses().sel(dose=0)
    result = runs.cpd.fit_against(control, pool="member", seed=0, **QUIET)
    mean = result.cpd.regional_mean("globe", ("1991", "1993")).squeeze("region")
    plain = (runs - control).mean(["member", "time"])
    report("E3SM", dose=runs.dose, p=result.p_any_change, plain=plain, **mean[ENDS].data_vars)
    assert (result.p_any_change.sel(dose=slice(7, None)) > FOUND).all()
    assert ((mean.mean_effect_lower < plain) & (plain < mean.mean_effect_upper)).all()


def test_controls_against_themselves_are_seldom_found():
    found = {"halves of dose 0": [], "no baseline": [], "baseline": []}
    unforced = doses().sel(dose=0)
    for others in combinations(range(1, 10), 4):
        half = unforced.isel(member=[0, *others])
        rest = unforced.drop_sel(member=half.member)
        result = half.cpd.fit_against(rest, pool="member", seed=0, **QUIET)
        found["halves of dose 0"].append(result.p_any_change > FOUND)
    run = records.control(0, 960)
    for first, (name, length, step) in product(
        range(0, 828, 41), [("no baseline", 60, 0), ("baseline", 132, 84)]
    ):
        window = run[first : first + length]
        rest, event = run.drop_sel(time=window.time), window.time.values[step]
        result = window.cpd.fit_against(rest, event, seed=0, **QUIET)
        found[name].append(result.p_any_change > FOUND)
    report("false alarms", **{name: [np.sum(each), len(each)] for name, each in found.items()})
    assert max(map(np.mean, found.values())) <= 0.1
    assert np.mean(np.concatenate(list(found.values()))) <= 0.05


def test_a_control_shows_slow_changes_and_sharpens_their_maps():
    run, rows = records.control(0, 960), []
    for seed, (pattern, course) in enumerate(product(patterns.GRIDDED, ["ramp", "growth"])):
        case = Shape(seed, "control run", pattern, course, "prompt", 8, False).plant()
        event, rest = case.data.time.values[case.step], run.drop_sel(time=case.data.time)
        against = case.data.cpd.fit_against(rest, event, seed=0, **QUIET)
        alone = case.data.cpd.preprocess(event).cpd.fit(seed=0, **QUIET)
        rows.append({})
        for name, result in {"against": against, "alone": alone}.items():
            squares = [
                records.area_mean(part**2).sum()
                for part in (result.effect - case.truth, case.truth)
            ]
            rows[-1][f"found {name}"] = float(result.p_any_change) > FOUND
            rows[-1][f"error {name}"] = float(np.sqrt(squares[0] / squares[1]))
    mean = pd.DataFrame(rows).mean()
    report("ramps and growth", cases=len(rows), **mean)
    assert mean["found against"] >= 0.85 and mean["error against"] < mean["error alone"]
