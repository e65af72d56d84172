"""Results that earlier releases wrote open whole, with the values that the files hold.

Those without a suffix are the paper's model of the step in `make`. The others are default fits of
made-up pulses: one after a log, and two events in a zonal mean.
"""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

from tests.saved.make import FOLDER
from xr_changepoint import ChangepointWarning
from xr_changepoint.result.joins import check_result
from xr_changepoint.result.member import Member
from xr_changepoint.result.variables import FORMAT_VERSION

STEPS = [f"v{version}" for version in range(1, FORMAT_VERSION + 1)]
NAMES = [*STEPS, "v3_log", "v3_events"]
SHIFT = 12


def saved(name):
    return xr.load_dataset(FOLDER / f"result_{name}.nc")


@pytest.mark.parametrize("name", NAMES)
def test_a_file_is_summarised_and_drawn_and_left_as_it_was(name):
    result = saved(name)
    assert result.attrs["source_name"] in str(result.cpd.summary())
    assert result.cpd.methods()
    plt.close(result.isel(event=0, missing_dims="ignore").cpd.plot.overview())
    xr.testing.assert_identical(result, saved(name))


@pytest.mark.parametrize("name", NAMES)
def test_what_a_file_holds_is_kept(name):
    old, new = saved(name), check_result(saved(name))
    for variable in set(old) & set(new) - {"observed"}:
        np.testing.assert_array_equal(new[variable], old[variable], variable)
    for member in Member.each(old):
        assert member.model == ("paper" if name in STEPS else "default")
        assert ("mean_shift" in member) == (name in STEPS)
        assert member.number("converged") == old.attrs["converged"]
        assert member.start == member.number("event_step")


@pytest.mark.parametrize("name", STEPS)
def test_the_papers_model_gives_its_draws_and_regional_means(name):
    result = saved(name)
    draws = result.cpd.posterior()
    np.testing.assert_array_equal(draws.gamma0, result.parameter_draws.sel(parameter="gamma0"))
    means = result.cpd.regional_mean("globe", ("2002-07", "2003-12"))
    shifts = result.shift_draws.weighted(result.cell_area).mean(["lat", "lon"])
    np.testing.assert_allclose(means.mean_shift, shifts.mean(), rtol=1e-6)
    for size in ("mean_shift", "mean_effect", "mean_departure"):
        lower, upper = means[f"{size}_lower"].item(), means[f"{size}_upper"].item()
        assert means[size].units == "K"
        assert lower < SHIFT < upper < lower + 5


@pytest.mark.parametrize("name", ["v1", "v2", "v3", "v3_events"])
def test_residuals_are_the_files_in_the_inputs_units(name):
    old = saved(name)
    np.testing.assert_allclose(
        old.cpd.residuals(), (old.observed - old.fitted) * old.scale, atol=0.05
    )


def test_format_1_gets_an_effect_with_the_spread_of_its_draws():
    old = saved("v1")
    new = check_result(old)
    np.testing.assert_allclose(new.effect, old.signal * old.scale, atol=1e-4)
    first = new.isel(time=30)
    widths = first.effect_upper - first.effect_lower, old.mean_shift_upper - old.mean_shift_lower
    np.testing.assert_allclose(*widths, rtol=0.2)
    assert new.significant.all()


def test_a_log_is_undone():
    old = saved("v3_log")
    data, expected = (
        np.exp(old[name] * old.scale + old.removed) for name in ("observed", "fitted_background")
    )
    np.testing.assert_allclose(old.cpd.background(), expected, rtol=1e-5)
    np.testing.assert_allclose(check_result(old).observed, data, rtol=1e-5)
    assert Member(old).origin == (old.origin_lon, old.origin_lat)


def test_the_level_that_format_2_lacks_after_a_log_is_found_again():
    whole = saved("v3_log")
    old = whole.drop_vars(["removed", "fitted_background", "regressors"])
    np.testing.assert_allclose(old.cpd.background(), whole.cpd.background(), rtol=0.05)


def test_saved_events_make_a_composite():
    old = saved("v3_events")
    composite = old.cpd.composite()
    lags = composite.sizes["lag"]
    each = [old.effect[k, at : at + lags].values for k, at in enumerate((48, 90))]
    np.testing.assert_allclose(composite.effect, np.mean(each, axis=0), atol=1e-5)


@pytest.mark.parametrize("name", ["v1", "v3_log"])
def test_a_mask_is_like_a_selection(name):
    old = saved(name)
    masked, selected = old.where(old.lat >= 0), old.sel(lat=slice(0, None))
    peaks = (one.cpd.regional_mean("globe").peak for one in (masked, selected))
    np.testing.assert_allclose(*peaks, rtol=0.01)
    np.testing.assert_array_equal(Member(masked).lat, Member(old).lat)


def test_joined_files_keep_their_facts_unless_they_never_held_them():
    joined = xr.concat([saved("v3"), saved("v3_log")], "run", join="outer", data_vars="all")
    with pytest.warns(ChangepointWarning, match="differ in units"):
        members = list(Member.each(joined))
    facts = [(one.model, one.n_steps, one.units("peak")) for one in members]
    assert facts == [("paper", 48, "K"), ("default", 72, "")]
    with pytest.warns(ChangepointWarning, match="first one's attributes"):
        xr.concat([saved("v1")] * 2, "run", data_vars="all").cpd.regional_mean()
