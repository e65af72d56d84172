"""Saved files, as the IOOS compliance checker and UDUNITS see them. Neither uses the network."""

import netCDF4
import numpy as np
import pytest
import xarray as xr
from cf_units import Unit
from compliance_checker.base import BaseCheck
from compliance_checker.suite import CheckSuite

from tests import fits
from tests.factory import EVENT, make_field
from xr_changepoint.prepare import preprocess
from xr_changepoint.prepare.conventions import CONVENTIONS
from xr_changepoint.scan import scan

# It subtracts neighbours, and so cannot run on an axis of names such as `parameter`.
NUMERIC_AXES_ONLY = "check_coordinate_variables_strict_monotonicity"


def from_a_file():
    """A variable whose coordinates point to others that it has left behind."""
    data = make_field(calendar="noleap", stamp="middle")
    for name in data.dims:
        data[name].attrs["bounds"] = f"{name}_bnds"
    return data


def fit_with(data, origin=None, **units):
    rng, time = np.random.default_rng(1), {"time": data.time}
    covariates = {
        name: xr.DataArray(rng.normal(size=data.time.size), time, attrs={"units": text})
        for name, text in units.items()
    }
    anomalies = data.cpd.preprocess(data.time.values[65], seasonal=None)
    return fits.fit(anomalies, origin, covariates=covariates)


OUTPUTS = {
    "fit": lambda: fit_with(fits.field(), (90, 0), enso="K", index=""),
    "scan": lambda: scan(preprocess(from_a_file(), EVENT)),
    "anomalies": lambda: preprocess(from_a_file(), EVENT),
}


@pytest.mark.parametrize("output", OUTPUTS)
def test_the_checker_finds_no_fault(output, tmp_path):
    OUTPUTS[output]().to_netcdf(tmp_path / "saved.nc")
    suite, standard = CheckSuite(), CONVENTIONS.lower().replace("-", ":")
    suite.load_all_available_checkers()
    with netCDF4.Dataset(tmp_path / "saved.nc") as file:
        checks, crashed = suite.run_all(file, [standard])[standard]
    # A DataArray has no global attributes, and to lack them is only a warning.
    least = BaseCheck.HIGH if output == "anomalies" else BaseCheck.MEDIUM
    failed = [c for c in checks if c.value is False or np.ptp(np.array(c.value, int))]
    assert len(checks) > 20
    assert not [message for check in failed if check.weight >= least for message in check.msgs]
    assert set(crashed) <= {NUMERIC_AXES_ONLY}


@pytest.mark.parametrize(
    "time",
    [
        np.arange(120),
        xr.date_range("1980", periods=120, freq="QS", calendar="360_day"),
        xr.date_range("1980", periods=120, freq="6h"),
    ],
)
def test_units_are_udunits_whatever_the_step(time):
    result = fit_with(fits.field("zonal").assign_coords(time=time), 0, wind="m s-1")
    for name, variable in result.items():
        assert variable.dtype.kind == "M" or Unit(variable.units).is_udunits(), name
    assert Unit(result.covariate_effect.units) == Unit("K s m-1")
    assert result.integrated_effect.display_units in ("K steps", "K seasons")


def test_the_input_keeps_its_attributes():
    data = from_a_file()
    original = data.copy(deep=True)
    assert "bounds" not in preprocess(data, EVENT).lat.attrs | scan(data).lat.attrs
    xr.testing.assert_identical(data, original)
    assert not data.lat.encoding | data.time.encoding
