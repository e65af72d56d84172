"""What is reported beside the draws: errors and ties."""

from types import SimpleNamespace

import pytest

import xr_changepoint as xcp
from tests.analysis.quick import anomalies, fit, unconverged
from tests.factory import EVENT_STEP
from xr_changepoint.paper.posterior import lowest_dic


@unconverged
def test_a_fixed_start_with_an_origin_gives_a_whole_result():
    priors = xcp.Priors(fixed={"tau0": EVENT_STEP})
    result = fit(anomalies(), (90, 0), priors=priors)
    assert result.tau.min() == EVENT_STEP
    assert "tau0" not in result.parameter
    assert "front_speed_lat" in result
    assert result.cpd.summary().sections
    assert (result.attrs["distinct_starts"], result.attrs["chains_replaced"]) in [(2, 0), (1, 1)]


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
