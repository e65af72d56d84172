"""Files written by earlier releases still open and work. See `make.py` for how they are made."""

import json
import shutil

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

from tests.analysis.quick import fit, unconverged
from tests.saved.make import FOLDER, fit_with
from xr_changepoint import result as results
from xr_changepoint.prepare.provenance import record

#: The truth of the simulation that the files were made from.
TAU, SHIFT = [[30, 30], [30, 30], [30, 30]], 12


@pytest.mark.parametrize("version", range(1, results.FORMAT_VERSION + 1))
def test_a_saved_result_does_all_that_a_fresh_one_does(version):
    result = xr.load_dataset(FOLDER / f"result_v{version}.nc")
    assert result.attrs["format_version"] == version
    np.testing.assert_array_equal(result.tau, TAU)
    assert "Simulated temperature" in str(result.cpd.summary())
    assert dict(result.cpd.posterior().sizes) == {"chain": 2, "draw": 50}
    mean = result.cpd.regional_mean("globe")
    assert mean.mean_shift.units == "K"
    assert mean.mean_shift_lower < SHIFT < mean.mean_shift_upper
    np.testing.assert_array_equal(result.cpd.residuals(), result.observed - result.fitted)
    assert result.cpd.plot.onset().get_array().size == result.tau.size
    plt.close("all")


@unconverged
@pytest.mark.parametrize("version", range(1, record.FORMAT_VERSION + 1))
def test_saved_anomalies_are_fitted_in_physical_units(version):
    anomalies = xr.load_dataarray(FOLDER / f"anomalies_v{version}.nc")
    assert anomalies.attrs["cpd_format_version"] == version
    result = fit(anomalies, (0, 0))
    np.testing.assert_array_equal(result.tau, TAU)
    assert (result.attrs["window_first"], result.mean_shift.units) == ("2002-07", "K")
    # The noise has a standard deviation of 1.4, and 18 steps follow the change.
    assert abs(result.mean_shift.mean() - SHIFT) < 3


@pytest.mark.filterwarnings("ignore:.*not converged")
@pytest.mark.parametrize(
    ("name", "response"), [("v1", "step"), ("v1_pulse", "pulse"), ("v2", "step"), ("v3", "step")]
)
def test_a_checkpoint_is_resumed_with_its_draws_kept(name, response, tmp_path):
    path = shutil.copy(FOLDER / f"checkpoint_{name}.npz", tmp_path)
    with np.load(path) as arrays:
        (progress,) = json.loads(arrays["contents"].tobytes())["progress"]
        chains = [chain["fields"] for chain in progress["fields"]["chains"]]
        if name.startswith("v1"):
            kept = [chain["tally"]["fields"]["scalars"]["plain"]["gamma0"] for chain in chains]
        else:
            kept = [arrays[chain["scalars"]["mapping"]["gamma0"]["array"]] for chain in chains]
    result = fit_with(path, response)
    # A pulse takes time to rise, so it may set in a step sooner.
    np.testing.assert_allclose(result.tau, [12, 13, 14], atol=response == "pulse")
    draws = result.parameter_draws.sel(parameter="gamma0").values
    np.testing.assert_array_equal(draws[:, : len(kept[0])], kept)
    assert result.n_joint_draws == draws.size
