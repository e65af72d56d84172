"""Fronts that nobody planted: the QBO's descent, and aerosol spreading from an injection."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.trial import records
from tests.acceptance.support import QUIET, report

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("data_dir")]


def start_of_the_rise(anomaly):
    """The step from which each series stays above a tenth of its peak until that peak."""
    steps = anomaly.time.copy(data=np.arange(anomaly.sizes["time"]))
    low = (anomaly <= 0.1 * anomaly.max("time")) & (steps < anomaly.argmax("time"))
    return (steps + 1).where(low, 0).max("time")


def westerly_phase():
    """The fit and the plain anomalies of the winds over Singapore (KIT and FU Berlin).

    Easterlies stood from 10 to 35 hPa for most of 2000, which is as near to a baseline as the QBO
    comes. The record ends before the next ones arrive.
    """
    winds = records.load("radiosonde_*.nc").sortby("pressure")
    winds = winds.sel(time=slice("2000-03", "2002-04"), pressure=slice(10, 35))
    anomalies = winds.cpd.preprocess("u", "2001-02", seasonal=None, detrend=False)
    plain = winds.u - winds.u.sel(time=slice("2001-01")).mean("time")
    return anomalies.cpd.fit(vertical="pressure", seed=0, **QUIET), plain


def injection(lat):
    """The fit and the plain difference from the control, in CESM2 (Visioni et al. 2023)."""
    runs = records.load("models/sai_*.nc").isel(lat=slice(2, None, 4))
    run = runs.aod.sel(injection_lat=lat, drop=True)
    control = runs.aod_control.rename(control_time="time")
    return run.cpd.fit_against(control, origin=(0, lat), seed=0, **QUIET), run - control


def test_a_westerly_phase_of_the_qbo_comes_later_at_lower_levels():
    result, plain = westerly_phase()
    seen = start_of_the_rise(plain)
    report("QBO", hPa=result.pressure, fitted=result.tau, data=seen, p=result.p_any_change)
    assert result.p_any_change > 0.95 and result.converged and result.onset.notnull().all()
    assert stats.spearmanr(result.pressure, result.tau).statistic > 0.9
    assert result.tau.sel(pressure=35) >= result.tau.sel(pressure=10) + 4
    # Higher up, a brief surge in the baseline runs into the rise, so the data give no one date.
    assert abs(result.tau - seen).sel(pressure=slice(15, None)).mean() <= 1


@pytest.mark.filterwarnings("ignore:From step to step the control varies")
@pytest.mark.parametrize("lat", [15, -30])
def test_injected_aerosol_comes_later_away_from_its_latitude(lat):
    result, plain = injection(lat)
    seen, distance = start_of_the_rise(plain), abs(result.lat - lat)
    speed = [result[f"front_speed_lat{end}"] for end in ("", "_lower", "_upper")]
    report(f"injection at {lat}", fitted=result.tau, data=seen, speed=speed)
    assert result.p_any_change > 0.95 and result.converged and result.onset.notnull().all()
    assert stats.spearmanr(distance, result.tau).statistic > 0.7
    assert result.tau.where(distance > 60).median() >= result.tau.where(distance < 10).max() + 3
    assert abs(result.tau - seen).median() <= 1
    assert np.isfinite(result.front_speed_lat_upper) and not result.attrs["origin_contradicted"]
