"""The study compares like with like, and survives being stopped."""

import json
from collections import Counter

import numpy as np
import pandas as pd
import pytest

from benchmarks import peers
from benchmarks.study import records
from benchmarks.study.design import SETTINGS, TUNING_SEEDS, Setting, data_set
from benchmarks.study.methods import METHODS, tuned_options
from benchmarks.study.records import Task
from benchmarks.study.report import write_report
from benchmarks.study.run import fit_and_score, plan, run
from benchmarks.study.targets import on_shared_data_sets
from xr_changepoint.score import score
from xr_changepoint.simulate import simulate


@pytest.mark.parametrize(
    "method",
    [lambda y: peers.run_ruptures(y, threshold=100), peers.run_rbeast],
    ids=["ruptures", "rbeast"],
)
def test_peers_are_read_with_our_convention_for_tau(method):
    sim = simulate(
        shift=30, lat=[0, 10, 20], lon=[0, 10], origin=(0, 0), beta=(3, 1), lag_variance=0, seed=0
    )
    assert 0 < (sim.tau == 61).sum() < 6
    assert score(method(sim.y.transpose("lon", "time", "lat")), sim)["rmse"] == 0


def test_settings_and_tuning_share_no_data():
    seeds = [
        data_set(setting, index, *first).attrs["seed"]
        for setting in SETTINGS
        for index in (0, 99)
        for first in ((), (TUNING_SEEDS,))
    ]
    assert len(set(seeds)) == len(seeds)


def test_a_run_stopped_anywhere_has_covered_the_settings_evenly():
    counts = Counter(dict.fromkeys(SETTINGS, 0))
    for task in plan(list(METHODS)):
        counts[task.setting] += task.method == "paper"
        assert max(counts.values()) - min(counts.values()) <= 1
    assert set(counts.values()) == {100}


def test_the_defaults_face_every_data_set_without_a_change():
    counts = Counter(task.setting for task in plan(["defaults"]))
    assert counts == {setting: 20 if setting.has_change else 100 for setting in SETTINGS}


def test_a_run_resumes_after_a_torn_line_without_repeating_a_fit(tmp_path):
    tasks = plan(["bic"], 1)[:3]
    first = fit_and_score(tasks[0])
    (tmp_path / "bic.jsonl").write_text(json.dumps(first) + '\n{"method": "bi')
    assert run(tasks, tmp_path, processes=1) == 0
    logged = records.read(tmp_path)
    assert set(logged) == set(tasks)
    assert logged[tasks[0]]["seconds"] == first["seconds"]


def test_fits_made_with_other_options_do_not_count(tmp_path):
    record = fit_and_score(Task("bic", SETTINGS[1], 0))
    records.append(tmp_path, record | {"options": {"date_penalty": 99}})
    assert not records.read(tmp_path)


def test_methods_are_compared_on_the_same_data_sets():
    rows = [("paper", 2, 0), ("paper", 2, 1), ("limit", 2, 1), ("paper", 0, 0)]
    fits = pd.DataFrame(rows, columns=["method", "shift", "data_set"]).assign(variance_change=0)
    assert list(on_shared_data_sets(fits).index) == [1, 2, 3]


def log_errors(folder, setting, **errors):
    for method, values in errors.items():
        for index, rmse in enumerate(values):
            record = {"method": method, **setting._asdict(), "data_set": index, "rmse": rmse}
            record |= {"options": tuned_options(method, setting), "fnr": np.nan}
            records.append(folder, record | {"means": {"gamma0": 1.4}})


def test_report_averages_shared_data_sets_and_states_their_count(tmp_path):
    log_errors(tmp_path, Setting(1.5, 0), paper=[1, 2, 6], bic=[8, 10], limit=[0.5])
    text = write_report(tmp_path, tmp_path, list(METHODS)).read_text()
    assert "| 1.5 | 0 | 2 | 1.50 ± 0.50 | 9.00 ± 1.00 |" in text
    assert "| 1.5 | 0 | 1 | 1.00 | 0.50 | 8.00 |" in text
    assert "| `gamma0` | 1.5 | 1.40 (1.40, 1.40) | 1.46 (1.33, 1.63) |" in text
    assert (tmp_path / "study_boxplots.png").exists()


def test_a_target_is_judged_by_its_worst_setting_and_the_best_peer(tmp_path):
    log_errors(tmp_path, Setting(1.5, 0), paper=[1, 1], bic=[10, 10], rbeast=[20, 20])
    log_errors(tmp_path, Setting(1.5, 3), paper=[1, 3, 99], bic=[10, 10], rbeast=[8, 8])
    log_errors(tmp_path, Setting(0, 0), paper=[5], bic=[1], rbeast=[1])
    text = write_report(tmp_path, tmp_path, list(METHODS)).read_text()
    assert "| RMSE over the best per-place method's | < 1 | 0.250 (1.5, 3) | – |" in text
    assert "| The same at shift 1.5 | ≤ 0.2 | **0.250, missed** (1.5, 3) | – |" in text
    assert "| RMSE over the limit's | ≤ 1.3 | – | – |" in text


def test_convergence_is_judged_over_all_settings_together(tmp_path):
    for setting, flags in ((Setting(1.5, 0), [1, 1, 1]), (Setting(2, 3), [0])):
        for index, converged in enumerate(flags):
            record = {"method": "paper", **setting._asdict(), "data_set": index, "options": {}}
            records.append(tmp_path, record | {"converged": converged, "means": {"gamma0": 1.4}})
    text = write_report(tmp_path, tmp_path, ["paper"]).read_text()
    assert "| Share of all fits converged | ≥ 0.95 | **0.750, missed** | – |" in text
