"""How often a change is found in real data when there was no large eruption."""

import numpy as np
import pytest

from benchmarks.trial.records import control
from tests.acceptance.support import QUIET, merra2, report

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", ["T50 zonal", "T50", "TOTEXTTAU"])
def test_merra2_before_pinatubo(data_dir, name):
    data = merra2(data_dir)[name.split()[0]]
    data = data.cpd.zonal_mean() if "zonal" in name else data.sel(lat=slice(-60, 60))
    table = data.cpd.placebo("pinatubo", seed=1, **QUIET)
    report(name, p_any_change=table.p_any_change.values, event=table.event_p_any_change.values)
    assert table.converged.all()
    assert table.false_alarm_rate <= 0.1
    assert table.event_p_any_change > 0.95


@pytest.mark.usefixtures("data_dir")
def test_a_search_over_all_dates_of_the_control_run():
    chances = []
    for first in range(0, 828, 42):
        anomalies = control(first).cpd.preprocess(control(first).time.values[77])
        result = anomalies.cpd.fit(window=(None, None), seed=1, **QUIET)
        chances.append(float(result.p_any_change))
    report("any date", found=np.sum(np.array(chances) > 0.95), of=len(chances))
    assert np.mean(np.array(chances) > 0.95) <= 0.1
