"""What a summary says where the date is wrong, the fit misses, or its answers differ."""

import re

import numpy as np
import pytest
import xarray as xr

from tests import fits

EVENT, STEP = "1990-01", 120
_TIME = xr.date_range("1980-01", periods=180, freq="MS")
SINCE = xr.DataArray(np.arange(len(_TIME)) - STEP, {"time": _TIME})


def pulse(since=SINCE):
    return (since >= 0) * np.exp(-abs(since) / 10)


def fit(effect, event=EVENT):
    coords = {"time": _TIME, "lat": [-40.0, 0, 40]}
    noise = np.random.default_rng(0).normal(0, [0.05, 0.2, 0.1], (len(_TIME), 3))
    data = (xr.DataArray(noise, coords) + effect).rename("tas").assign_attrs(units="K")
    return fits.fit(data.cpd.preprocess(event))


def text(result):
    return " ".join(str(result.cpd.summary()).split())


@pytest.fixture(scope="module")
def clear():
    return fit(2 * pulse())


def without_effect(result, where):
    """As if the map had missed the effect `where` this holds."""
    return result.assign(effect=result.effect.where(~where, 0))


def test_a_clear_pulse_leaves_nothing_to_explain(clear):
    assert not clear.cpd.summary().warnings
    assert not re.search("trend|mean_departure|No single|may be zero", text(clear))


def test_an_effect_that_the_map_lacks_is_named_by_region_with_both_numbers(clear):
    missed = without_effect(clear, clear.lat == 40)
    (warning,) = missed.cpd.summary().warnings
    *period, size = re.search(r"over 40°N, in (\S+) to (\S+), .* by (\S+) K", warning).groups()
    mean = clear.cpd.regional_mean([20, 60], tuple(period))
    assert float(size) == pytest.approx(mean.mean_departure.item(), abs=0.01)
    assert "`effect` gives 0.00 K" in warning and "regional_mean" in warning


def test_a_season_that_the_map_lacks_is_named():
    winter = SINCE.time.dt.season == "DJF"
    result = fit(2 * (SINCE >= 0) * winter)
    (warning,) = [w for w in without_effect(result, winter).cpd.summary().warnings if "misses" in w]
    first, last, size = re.search(r"in DJF of (\S+) to (\S+), .* by (\S+) K", warning).groups()
    assert float(size) == pytest.approx(2, abs=0.3) and first == EVENT and last > "1991"


def test_a_misfit_that_is_sure_but_slight_is_passed_over():
    result = fit(50 * pulse())
    assert not [
        w for w in result.assign(effect=0.9 * result.effect).cpd.summary().warnings if "misses" in w
    ]


def test_a_late_date_is_found_out_also_after_saving_and_joining(clear, tmp_path):
    fit(2 * pulse(), "1990-05").to_netcdf(tmp_path / "late.nc")
    late = xr.load_dataset(tmp_path / "late.nc")
    assert "began earlier than the date given: about 1990-01" in text(late)
    assert "larger than" not in text(late)
    both = xr.concat([clear, late], "run", data_vars="all", coords="different", compat="equals")
    assert ["began earlier" in text(both.isel(run=run)) for run in (0, 1)] == [False, True]


def test_a_strong_date_that_was_not_listed_is_named():
    assert "not listed: about 1984-01" in text(fit(2 * pulse() + 3 * pulse(SINCE + 72)))


def test_a_ramp_cannot_be_told_from_a_change_of_trend_whether_found_or_not():
    ramp = fit(SINCE.clip(0) / 60)
    assert "builds up slowly, so it cannot be told from a change of trend" in text(ramp)
    missed = ramp.assign(p_any_change=0.6, tau=ramp.tau * 0 + len(_TIME))
    assert re.search(r"Later, in 1993-\d\d to 1994-12, .* change of trend", text(missed))
    assert "excludes zero, which hints" in text(missed)


def test_answers_that_seem_to_disagree_are_explained(clear):
    assert "No single place shows it" in text(clear.assign(significant=0 * clear.significant))
    lasting = clear.drop_vars("recovery").assign(placebo_rank=2.0, placebo_dates=20.0)
    assert "shows at the neighbouring dates too" in text(lasting)
    assert "may be zero though the change is sure" in text(fit(pulse() * clear.lat / 20))
