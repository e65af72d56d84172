import numpy as np
import pytest
import xarray as xr

import xr_changepoint as xcp
from tests.analysis import quick
from tests.factory import EVENT, EVENT_STEP
from tests.fits import QUIET, field, fit


def placebo(data, event=EVENT, **options):
    return data.cpd.placebo(event, **QUIET | {"dates": 2} | options)


@quick.unconverged
def test_the_papers_model_gives_the_event_the_probability_that_its_fit_does():
    raw = field(shift=0.3)
    table, alone = placebo(raw, **quick.QUICK), quick.fit(raw.cpd.preprocess(EVENT))
    assert table.event_p_any_change == alone.p_any_change and not table.converged.any()


@pytest.mark.parametrize("options", [{}, {"variance": "increase"}], ids=["default", "variance"])
def test_the_event_stands_out_from_quiet_dates(options):
    table = placebo(field(), dates=3, **options)
    assert table.date.values.tolist() == ["1988-01", "1989-07", "1990-12"]
    assert table.event_p_any_change > 0.95 and table.false_alarm_rate == 0
    assert table.attrs.items() >= {"event": "1991-06", "quiet_last": "1991-05"}.items()


def test_a_break_in_the_quiet_period_counts_as_an_alarm():
    raw = field().isel(lat=[1])  # On the equator there is no seasonal cycle.
    raw[36:] += 12
    table = placebo(raw, dates=["1989-01", "1990-10"], span=(18, 8), seasonal=None, detrend=False)
    assert (table.p_any_change > 0.95).values.tolist() == [True, False]
    assert table.false_alarm_rate == 0.5


def test_no_placebo_sees_the_event(problems, no_weighing):
    placebo(field("zonal", shift=10), transform=None)
    placebo(field("zonal", shift=-50), transform=None)
    assert [p.values.shape[1] for p in problems[:3]] == [120, EVENT_STEP, EVENT_STEP]
    assert [p.fingerprint for p in problems[1:3]] == [p.fingerprint for p in problems[4:]]


@pytest.mark.parametrize("event", ["pinatubo", None])
def test_the_real_event_gets_the_analysis_that_fit_gives_it(event, problems, no_weighing):
    raw = field()
    fit(raw.cpd.preprocess(event))
    table = placebo(raw, event, dates=["1989-01"])
    alone, real, made_up = problems
    assert real.fingerprint == alone.fingerprint
    assert made_up.origin == alone.origin
    assert made_up.window == (1 if event is None else 36, EVENT_STEP - 1)
    assert table.attrs["baseline_estimated"] == (event is None)


@pytest.mark.filterwarnings("error:.*lost their scale")
@pytest.mark.parametrize("event", [EVENT, None])
def test_anomalies_keep_their_preprocessing(event, problems, no_weighing):
    data = field("zonal").cpd.preprocess(EVENT, transform="log", seasonal=None, detrend=False)
    placebo(data, event)
    assert [problem.baseline.shape[1] for problem in problems] == [1, 1, 1]


def test_span_window_and_covariates_move_with_the_date(problems, no_weighing):
    raw = field("zonal", calendar="noleap")
    series = xr.DataArray(np.random.default_rng(1).normal(size=120), {"time": raw.time})
    window = ("1991-06", "1991-09")
    placebo(raw, dates=raw.time.values[40], span=(30, 12), window=window, covariates=series)
    assert [(p.values.shape[1], p.window) for p in problems] == [(42, (30, 33))] * 2
    np.testing.assert_allclose(np.diff(problems[1].covariates[:, 0]), np.diff(series[10:52]))


def test_the_quiet_period_may_follow_the_event(no_weighing):
    table = placebo(field("zonal"), period=("1992", None))
    assert table.date.values.tolist() == ["1994-01", "1995-07"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"period": ("1986", "1992")}, "holds the event"),
        ({"period": "1988"}, "pair of dates"),
        ({"period": ("1989", "1990")}, "no room.*shorter span"),
        ({"dates": ["1993-01"]}, "must lie in the quiet period"),
        ({"dates": ["1986-03"]}, "baseline is too short"),
        ({"dates": 0}, "how many"),
        ({"dates": 1989}, r"dates=\[1989\]"),
        ({"span": 24}, r"\(before, after\)"),
        ({"span": (24.5, 6)}, r"\(before, after\)"),
        ({"threshold": 95}, "between 0 and 1"),
        ({"variance": "auto"}, "named variance"),
        ({"priors": xcp.Priors(tau0=np.ones(120))}, "window"),
        ({"seasonal": "fourier"}, "got 'fourier'"),
        ({"darws": 10}, "got 'darws'"),
    ],
)
def test_bad_input_fails_before_sampling(options, message, no_sampling):
    with pytest.raises(xcp.InputError, match=message):
        placebo(field("zonal"), **options)


def test_members_are_refused(no_sampling):
    with pytest.raises(xcp.InputError, match=r"member.*isel"):
        placebo(field(members=2))
