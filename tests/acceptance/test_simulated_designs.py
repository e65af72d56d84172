"""Accuracy on the paper's design and its variants."""

import numpy as np
import pytest
import xarray as xr

import xr_changepoint as xcp
from benchmarks.study.design import Setting
from benchmarks.study.methods import METHODS, tuned_options
from benchmarks.trial.records import true_onset
from tests.acceptance.support import FIRST_SEED, fit_simulated, report, study

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*not converged")]
PER_PLACE = [name for name, method in METHODS.items() if method.is_tuned]


def covered(result, name, truth, sim):
    """The share of the changed places whose interval of `name` holds the truth."""
    inside = (result[f"{name}_lower"] <= truth) & (truth <= result[f"{name}_upper"])
    return float(inside.where(sim.tau < sim.sizes["time"]).mean())


def per_place_errors(result, sim):
    fits = {
        name: METHODS[name].fit(sim, **tuned_options(name, Setting(1.5, 0))) for name in PER_PLACE
    }
    if "mean_shift" in result:
        size = covered(result, "mean_shift", sim.mean_shift, sim)
    else:
        size = covered(result.isel(time=-1), "effect", sim.mean_shift, sim)
    return {"shift_covered": size} | {
        name: xcp.score(fit, sim)["rmse"] for name, fit in fits.items()
    }


@pytest.mark.parametrize("model", ["default", "paper"])
def test_a_weak_step_is_dated_and_recognised(model):
    # The design has no slope, and the paper's study fits none.
    options = {"slope": False} if model == "paper" else {}
    table = study({"shift": 1.5}, extra=per_place_errors, model=model, **options)
    assert table.rmse.mean() <= table[PER_PLACE].mean().min() / 5
    assert table.rmse.mean() <= 1.4
    assert table.shift_covered.mean() >= 0.9
    assert table.fnr.mean() <= 0.07
    assert table.fpr.mean() <= 0.02
    assert table.coverage.mean() >= 0.93
    assert table.converged.sum() >= 18
    assert (~table.pulse).sum() >= 18


def test_no_change_is_found_where_there_is_none():
    table = study({"shift": 0})
    assert table.fpr.mean() <= 0.02 and table.converged.all()


def test_a_change_in_variance_alone_is_found():
    table = study({"shift": 0, "variance_change": 3}, count=10, variance="increase")
    assert (table.p_any_change > 0.95).all()
    assert table.fnr.mean() <= 0.07 and table.coverage.mean() >= 0.93


def test_gaps_keep_the_coverage():
    assert study({"shift": 2, "missing": 0.1}).coverage.mean() >= 0.92


def life_covered(result, sim):
    onset = true_onset(sim.signal)
    return {
        "onset": covered(result, "tau", onset, sim),
        "peak": covered(result, "peak", sim.signal.max("time"), sim),
    }


def test_a_pulse_is_recognised_and_its_life_covered():
    table = study({"shift": 3, "response": "pulse", "spread": 0.15}, extra=life_covered)
    assert table.pulse.sum() >= 18
    assert (table[["onset", "peak"]].mean() >= 0.9).all()


def test_a_covariate_explains_a_mimic_and_leaves_a_true_event():
    """The index is red noise with a lasting warm phase, felt most near the origin."""
    rows = []
    for seed in range(FIRST_SEED, FIRST_SEED + 6):
        quiet, event = (xcp.simulate(shift=shift, seed=seed) for shift in (0, 2))
        red = np.convolve(np.random.default_rng(seed).normal(0, 0.2, 66), np.ones(6), "valid")
        index = xr.DataArray(red + 2.0 * (np.arange(61) >= 35), {"time": quiet.time}, name="index")
        reach = np.hypot(quiet.lat - quiet.origin_lat, quiet.lon - quiet.origin_lon)
        mimic = index * 1.5 * np.exp(-reach / 40)
        row = []
        for sim, covariates in ((quiet, None), (quiet, index), (event, index)):
            result = fit_simulated(sim.assign(y=sim.y + mimic), seed, covariates=covariates)
            row.append(xcp.score(result, sim)["fpr"])
        rows.append([*row, xcp.score(result, event)["fnr"], float(result.p_any_change)])
    without, with_index, beside_event, missed, found = np.transpose(rows)
    report(
        "mimic",
        without=without.mean(),
        fpr=with_index.mean(),
        event_fpr=beside_event.mean(),
        fnr=missed.mean(),
        found=found,
    )
    assert without.mean() > 0.2
    assert with_index.mean() <= 0.05
    assert beside_event.mean() <= 0.05
    assert (found > 0.95).all()
