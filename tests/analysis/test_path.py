"""The steps of a default fit, and what it says of how it was made."""

import pickle
import re

import numpy as np
import pytest

import xr_changepoint as xcp
from tests.analysis import quick
from tests.factory import EVENT
from tests.fits import anomalies, field, fit
from xr_changepoint.analysis.free_form import weigh_and_estimate
from xr_changepoint.analysis.options import Options
from xr_changepoint.analysis.read import read
from xr_changepoint.core.intervals import interval_error
from xr_changepoint.result.variables import PLACE, TIME, VARIABLES


@pytest.fixture(scope="module")
def result():
    return fit(anomalies(), (90, 0))


def findings(result):
    return " ".join(result.cpd.summary().sections[0].findings)


def test_one_member_can_be_sent_away_and_its_answer_sent_back(result):
    options = Options(origin=(90, 0))
    (one,) = read(anomalies(), options).slices.values()
    sent = pickle.loads(pickle.dumps((one.panel, one.events, options.settings, 1)))
    (evidence,), (estimate,) = pickle.loads(pickle.dumps(weigh_and_estimate(*sent)))
    assert evidence.log_bayes_factor == pytest.approx(result.log_bayes_factor.item())
    np.testing.assert_allclose(
        np.sort(estimate.measures.of_mean["peak"]), np.sort(result.peak, axis=None), rtol=0.01
    )
    np.testing.assert_array_equal(sent[0].values, one.panel.values)


def test_every_variable_is_as_its_row_of_the_table_says(result):
    for name in set(result.data_vars) - {"fit_facts"}:
        row, actual = VARIABLES[name], {TIME: ["time"], PLACE: ["lat", "lon"]}
        assert list(result[name].dims) == [d for dim in row.dims for d in actual.get(dim, [dim])]
        assert result[name].long_name == row.long_name


def test_a_fit_without_chains_reports_nothing_of_them(result):
    details = str(result.cpd.summary().details())
    assert not re.search("chain|R-hat|ESS|warmup|spectral|converged|operator", details)
    assert result.parameters.sel(statistic=["r_hat", "ess_bulk", "ess_tail"]).isnull().all()
    assert f"about {result.interval_mcse:.0%} of its width" in findings(result)
    assert {"noise", "warmup", "chains", "draws", "operator", "converged"} <= set(result.attrs)
    assert dict(result.cpd.posterior().sizes) == {"chain": result.chains, "draw": result.draws}


def test_the_monte_carlo_error_is_what_another_seed_changes(result):
    fits = [result, *(fit(anomalies(), (90, 0), seed=seed) for seed in range(2, 7))]
    ends = np.array([[one.peak_lower, one.peak_upper] for one in fits])
    seen = np.median(np.sqrt(ends.var(axis=0, ddof=1).mean(axis=0)) / np.diff(ends.mean(0), axis=0))
    # Six fits give a standard deviation to within a factor of two, 99 times in 100.
    assert 0.5 < seen / np.mean([one.interval_mcse for one in fits]) < 2


def test_draws_that_repeat_within_a_batch_count_once():
    rng = np.random.default_rng(0)
    draws, labels = rng.normal(size=(400, 40)), np.arange(400)
    # The standard error of a normal's 97.5% quantile is 2.67 / sqrt(n), in a width of 3.92.
    for repeats in (1, 4):
        error = interval_error(draws.repeat(repeats, axis=0), labels.repeat(repeats), rng)
        assert error == pytest.approx(2.67 / 20 / 3.92, rel=0.2)


def test_options_that_had_no_effect_are_pointed_out(result):
    assert "no effect" not in findings(result)
    idle = fit(anomalies(), (90, 0), slope=False, warmup=500)
    assert "no effect on this answer: slope, warmup." in findings(idle)
    np.testing.assert_array_equal(idle.effect_upper, result.effect_upper)


@quick.unconverged
def test_the_result_says_why_its_model_answered(result):
    assert result.model_reason.startswith("The free-form effect answered, since")
    named = quick.fit(quick.anomalies(), slope=False)
    assert named.model_reason == "The paper's model answered, since the options ask for it."
    assert named.model_reason in findings(named) and result.model_reason in findings(result)
    assert "R-hat" in str(named.cpd.summary().details()) and "no effect" not in findings(named)


@quick.unconverged
@pytest.mark.parametrize(
    "options", [{}, quick.QUICK | {"response": "pulse"}], ids=["free", "paper"]
)
def test_the_fit_of_several_events_holds_them_all(options):
    raw = field("zonal", n_steps=96)
    raw[30:] += 9 * np.exp(-np.arange(66) / 6)[:, None]
    result = fit(raw.cpd.preprocess(["1988-07", EVENT], detrend=False), **options)
    assert (result.p_any_change > 0.95).all()
    assert (result.cpd.residuals("physical").std(["time", "lat"]) < 1.2).all()


def test_documented_import_paths_stay():
    from xr_changepoint.result import Summary, summary

    assert isinstance(summary(xcp.simulate(shift=3, seed=0).y.cpd.scan()), Summary)
