"""A few of the trial's real cases, and its report."""

import pytest

from benchmarks.trial.cases import cases
from benchmarks.trial.report import report
from benchmarks.trial.scores import score


@pytest.mark.usefixtures("data_dir")
def test_a_planted_eruption_is_followed_and_a_control_run_is_quiet():
    every = {(case.family, case.name): case for case in cases()}
    assert 0.3 < sum(case.held_out for case in every.values()) / len(every) < 0.35
    chosen = every["planted aerosol", "el chichon x 1 at 36"], every["control, globe", "month 0"]
    planted, quiet = score(chosen[0], peers=False), score(chosen[1])
    assert planted["found"] and planted["error"] < min(planted["zonal_error"], 0.2)
    assert planted["onset_error"] < 1.5 and abs(planted["peak_ratio"] - 1) < 0.1
    assert (quiet["found"], quiet["marked"], quiet["converged"]) == (0, 0, 1)
    assert "0 false alarms in 1 quiet" in report(list(zip(chosen, (planted, quiet), strict=True)))
