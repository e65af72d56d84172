"""A response of the user's own needs one class, and nothing inside the package."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import xr_changepoint as xcp
from tests.analysis.quick import unconverged
from xr_changepoint.paper.model.response import Response, Term
from xr_changepoint.paper.model.response.pulse import Pulse
from xr_changepoint.paper.model.response.tables import curves, tabulate

RAMP_TIME, SIZE, N_STEPS = 4.0, 6.0, 60
LAT = np.arange(6) * 10.0
ARRIVAL = 20.5 + LAT / 10
QUIET = {"seed": 0, "scheduler": "synchronous", "progress": False}


class Ramp(Response):
    """A rise to a plateau."""

    name = "ramp"

    def shape_priors(self, year, n_steps):
        return {"ramp_time": xcp.LogNormal(year / 2, 1.0)}

    def curves(self, ramp_time):
        return [[Term(0, 1), Term(1 / ramp_time, -1)]]


def plain_ramp():
    u = np.maximum((np.arange(N_STEPS * 200) + 0.5) / 200 - ARRIVAL[:, None], 0)
    return -np.expm1(-u / RAMP_TIME).reshape(len(LAT), N_STEPS, -1).mean(axis=2)


@pytest.fixture
def data():
    values = SIZE * plain_ramp() + np.random.default_rng(0).standard_normal((len(LAT), N_STEPS))
    return xr.DataArray(values, {"lat": LAT, "time": np.arange(N_STEPS)})


def test_its_table_is_the_curve_written_out():
    form, ones = Ramp().form(np.log([RAMP_TIME])), np.ones(len(LAT))
    found = curves(tabulate(form, np.eye(N_STEPS)), form, ARRIVAL, ones, ones)
    np.testing.assert_allclose(found, plain_ramp(), atol=1e-6)


def test_it_is_fitted_summarised_and_saved(data, tmp_path):
    result = data.cpd.fit(0, response=Ramp(), **QUIET)
    assert (result.response, result.converged) == ("ramp", 1)
    for name, truth in {"ramp_time": RAMP_TIME, "gamma0": SIZE}.items():
        mean, sd = result.parameters.sel(parameter=name, statistic=["mean", "sd"]).values
        assert abs(mean - truth) < 4 * sd < truth
    assert (abs(result.arrival - ARRIVAL) < result.arrival_upper - result.arrival_lower).all()
    assert "ramp" in str(result.cpd.summary())
    result.to_netcdf(tmp_path / "ramp.nc")


class Bump(Pulse):
    name = "bump"


@unconverged
@pytest.mark.parametrize(("response", "recovers"), [(Ramp(), False), (Bump(), True)], ids=str)
def test_it_is_described_by_whether_it_recovers_and_not_by_its_name(response, recovers, data):
    result = data.cpd.fit(0, response=response, noise="separable", draws=40, **QUIET)
    text = str(result.cpd.summary().details())
    assert ("effect peaks at" in text, "peak at  " in text) == (recovers, recovers)
    assert ("effect reaches" in text) != recovers
    figure = result.cpd.plot()
    shown = [item.get_text() for item in figure.findobj(plt.Text)]
    plt.close(figure)
    assert any("How long" in item for item in shown) == recovers


@unconverged
def test_it_can_be_compared_with_a_named_one(data):
    table = data.cpd.compare(0, response=["step", Ramp()], variance="equal", draws=40, **QUIET)
    assert table.delta_dic.sel(model="ramp, equal") == 0


@unconverged
def test_a_checkpoint_knows_it_by_its_curves(data, tmp_path):
    class Slower(Ramp):
        def curves(self, ramp_time):
            return super().curves(2 * ramp_time)

    short = QUIET | {"checkpoint": tmp_path / "fit.npz", "chains": 1, "draws": 8, "warmup": 5}
    xr.testing.assert_equal(*(data.cpd.fit(response=Ramp(), **short) for _ in range(2)))
    with pytest.raises(xcp.InputError, match="other data or settings"):
        data.cpd.fit(response=Slower(), **short)


@pytest.mark.parametrize(
    ("flaw", "message"),
    [
        ({"curves": lambda self, time: [[Term(-1, 1)]]}, "rate"),
        ({"curves": lambda self, time: [[Term(0, 1)]] * 3}, "one or two curves"),
        ({"shape_priors": lambda self, *_: {"level": xcp.LogNormal(1, 1)}}, "level"),
        ({"shape_priors": lambda self, *_: {"time": xcp.Normal(1, 1)}}, "LogNormal"),
        ({"name": "pulse"}, "name"),
        ({"continuous": False}, "continuous"),
    ],
)
def test_a_flawed_one_is_refused(flaw, message, data):
    with pytest.raises(xcp.InputError, match=message):
        data.cpd.fit(response=type("Flawed", (Ramp,), flaw)(), **QUIET)
