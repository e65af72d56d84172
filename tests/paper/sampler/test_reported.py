"""What is reported beside the draws: errors, ties and the front's speed."""

from types import SimpleNamespace

import numpy as np
import pytest

import xr_changepoint as xcp
from tests.analysis.quick import anomalies, fit, unconverged
from tests.factory import EVENT_STEP
from tests.result.made_up import LAT, LON
from xr_changepoint.core.speeds import speeds
from xr_changepoint.core.sphere import Places
from xr_changepoint.paper.variance import lowest_dic


@unconverged
@pytest.mark.parametrize("response", ["step", "pulse"])
def test_a_fixed_start_with_an_origin_gives_a_whole_result(response):
    priors = xcp.Priors(fixed={"tau0": EVENT_STEP})
    result = fit(anomalies(), (90, 0), response=response, priors=priors)
    assert result.tau.min() == EVENT_STEP
    assert "tau0" not in result.parameter
    assert "front_speed_lat" in result
    assert result.cpd.summary().sections
    assert (result.attrs["distinct_starts"], result.attrs["chains_replaced"]) == (2, 0)


@pytest.mark.parametrize(
    ("lead", "error", "chosen"),
    [(1.5, 0, "equal"), (5, 0, "increase"), (5, 1.5, "equal"), (8, 1.5, "increase")],
)
def test_a_change_in_variance_must_lead_by_more_than_the_error_of_dic(lead, error, chosen):
    fits = [
        SimpleNamespace(attrs={"variance": name, "dic": dic, "dic_mcse": error}, problems=[])
        for name, dic in {"equal": 0, "increase": -lead, "decrease": 4}.items()
    ]
    assert lowest_dic(fits).attrs["variance"] == chosen


def test_a_steps_front_speed_carries_the_uncertainty_of_its_lags():
    lat, lon = LAT.repeat(len(LON)), np.tile(LON, len(LAT))
    arrivals = 24 + np.linspace(0.1, 0.3, 1000)[:, None] * np.abs(lat - lat[40])
    sure = np.ones(len(lat))
    found = speeds(arrivals, sure, Places(lat, lon, sure), 40, ["beta_lon", "beta_lat"], False)
    np.testing.assert_allclose(found["lat"], 1 / np.array([0.2, 0.295, 0.105]))
