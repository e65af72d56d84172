import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.factory import EVENT, make_field
from xr_changepoint import ChangepointWarning, InputError, events
from xr_changepoint.labels import read_field
from xr_changepoint.prepare import RecordedEvent, preprocess, read_record


def test_the_baseline_ends_at_the_earliest_and_the_order_is_kept():
    data = make_field(first_year=1976, n_steps=240)
    anomalies = preprocess(data, ["1994-02", events["pinatubo"], "El Chichón"])
    record = read_record(anomalies)
    assert record.several
    assert record.events == (
        RecordedEvent("1994-02", None),
        RecordedEvent("pinatubo", "pinatubo"),
        RecordedEvent("el chichon", "el chichon"),
    )
    assert (record.event, record.event_name) == ("el chichon", "el chichon")
    assert record.baseline_end == "1982-04"
    np.testing.assert_array_equal(anomalies, preprocess(data, "el chichon"))


@pytest.mark.parametrize(
    "holder", [list, tuple, np.array, pd.DatetimeIndex, pd.Series, xr.DataArray]
)
def test_any_sequence_holds_events(holder):
    anomalies = preprocess(make_field("single"), holder([*np.array(["1991-12", EVENT], "M8[ns]")]))
    time = read_field(anomalies).time
    assert [time.step_of(one.event) for one in read_record(anomalies).events] == [71, 65]


@pytest.mark.parametrize(
    ("event", "count", "several"), [(None, 0, False), (EVENT, 1, False), ([EVENT], 1, True)]
)
def test_a_list_of_one_is_still_a_list(event, count, several):
    record = read_record(preprocess(make_field(), event))
    assert (len(record.events), record.several) == (count, several)


@pytest.mark.parametrize(
    ("event", "cause"),
    [
        ([], "is empty"),
        (["pinatubo", "Mt Pinatubo"], "0 months apart"),
        (["pinatubo", "1991-06"], "0 months apart"),
        (["1991-11", "1989-01", "pinatubo"], "5 months apart"),
        (["pinatubo", "agung"], "'agung'.* outside the record"),
        (["pinatubo", None], "None is not a date"),
        (["1986-10", "1986-03"], "baseline is too short"),
    ],
)
def test_a_bad_list_is_refused_with_its_cause(event, cause):
    with pytest.raises(InputError, match=cause):
        preprocess(make_field("single"), event)


def test_one_event_with_too_short_a_baseline_does_not_fail_the_list():
    with pytest.warns(ChangepointWarning, match="1986-03 has too short a baseline"):
        anomalies = make_field("zonal").cpd.preprocess([EVENT, "1986-03"])
    result = anomalies.cpd.fit(seed=0, progress=False)
    assert (result.p_any_change > 0.95).values.tolist() == [True, False]
    assert float(result.effect[0].sel(time="1992").mean()) == pytest.approx(4, abs=0.8)


def test_the_spacing_of_events_suits_the_time_step():
    values = np.random.default_rng(0).normal(size=400)
    years = xr.DataArray(values, {"year": 1700 + np.arange(400)})
    days = xr.DataArray(values, {"time": pd.date_range("1990-12-01", periods=400)})
    for data, first, near, far in [
        (years, 1990, 1991, 1992),
        (days, "1991-01-01", "1991-01-06", "1991-01-07"),
    ]:
        assert len(read_record(preprocess(data, [first, far], seasonal=None)).events) == 2
        with pytest.raises(InputError, match="too close"):
            preprocess(data, [first, near], seasonal=None)
