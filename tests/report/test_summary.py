"""A summary's numbers are the result's, and its sentences are true."""

import json
import re

import numpy as np
import pytest
import xarray as xr

from tests.report.records import EVENT, SINCE, STEP, findings, fit, pulse, record
from tests.saved.make import FOLDER
from xr_changepoint.report.wording import ceiling, ends


@pytest.fixture(scope="module")
def clear():
    return fit(record(2 * pulse()))


@pytest.fixture(scope="module")
def events():
    """A brief cooling in 1950, nothing in 1965 and a lasting warming in 1985."""
    values = np.random.default_rng(0).normal(0, 0.1, (70, 3))
    values[15:18] -= [[2], [2], [1]]
    values[50:] += 2
    coords = {"year": np.arange(1935, 2005), "lat": [-30.0, 0, 30]}
    return fit(xr.DataArray(values, coords, name="tas", attrs={"units": "K"}), [1950, 1965, 1985])


@pytest.fixture(scope="module")
def paper():
    return xr.load_dataset(FOLDER / "result_v3.nc")


def with_facts(result, **facts):
    settings = json.dumps(json.loads(result.fit_settings.item()) | facts)
    shown = {name: value for name, value in facts.items() if name in result.coords}
    return result.assign_coords(fit_settings=settings, **shown)


def test_the_words_and_the_table_give_the_numbers_of_regional_mean(clear):
    summary = clear.cpd.summary()
    first, last, size = re.search(r"effect in (\S+) to (\S+) is (\S+) K", findings(clear)).groups()
    mean = clear.cpd.regional_mean("globe", (first, last))
    assert first == EVENT and float(size) == pytest.approx(mean.mean_effect.item(), abs=0.005)
    peak = float(re.search(r"peaks at (\S+) K", findings(clear))[1])
    assert peak == pytest.approx(mean.peak.item(), abs=0.005) == pytest.approx(2, abs=0.3)
    places = summary.to_dataframe()[::-1]
    for name in ("onset", "peak_upper", "p_change"):
        np.testing.assert_array_equal(places[name], clear[name])
    north = summary.sections[0].tables[1].records[0]
    mean = clear.cpd.regional_mean([20, 60], (first, last))
    assert north["mean_effect"] == pytest.approx(mean.mean_effect.item(), abs=0.01)
    assert not summary.warnings and "so far" not in str(summary)


def test_at_most_a_dozen_lines_and_one_table_are_shown(clear):
    facts = {"resolution": "5° by 5°", "pool": "run", "pooled_members": 3, "wild_values": 2}
    facts |= {"control": "same dates", "control_members": 2, "control_steps": 180, "converged": 0}
    summary = with_facts(clear, **facts, earlier_start="1989-11", start=STEP - 2).cpd.summary()
    lines = str(summary).split("\n\n")[0].splitlines()[2:]
    assert 10 <= len(lines) <= 12 and lines[0].startswith("NOT CONVERGED")
    assert "5° by 5°" in str(summary) and "pooled" in str(summary)
    assert "seed" not in str(summary) and "seed" in str(summary.details())
    shown, _, folded = summary._repr_html_().partition("<details>")
    assert shown.count("<table") == 1 and "seed" in folded
    assert "<details>" not in summary.details()._repr_html_()


def test_rows_of_several_events_have_like_periods_and_the_numbers_of_regional_mean(events):
    table = events.cpd.summary().to_dataframe()
    assert table.index.name == "event" and table.found.tolist() == [True, False, True]
    assert (table.period_last - table.period_first).tolist() == [1, 1, 1]
    for event, row in enumerate(table.itertuples()):
        period = (row.period_first, row.period_last)
        mean = events.isel(event=event).cpd.regional_mean("globe", period)
        for name in ("mean_effect", "mean_effect_lower", "mean_departure_upper", "peak"):
            assert getattr(row, name) == pytest.approx(mean[name].item(), rel=1e-5)
    assert str(events.cpd.summary().details()).count("Changepoints in") == 4
    assert "1985 to 2004" in findings(events.isel(event=2))


def test_a_fit_that_finds_nothing_says_what_it_rules_out(events):
    result = events.isel(event=1)
    bound = float(re.search(r"no cooling larger than (\S+) K", findings(result))[1])
    mean = result.cpd.regional_mean("globe", period=(1965, 1966))
    assert 1 <= bound / -mean.mean_departure_lower.item() < 1.1
    assert not re.search("onset|peak", str(result.cpd.summary()))
    assert re.match(r"No change was found.*0\.948", findings(result.assign(p_any_change=0.948)))


def test_the_likeliest_date_of_an_unfound_change_is_the_mode_of_p_onset():
    result = fit(record(0.1 * (SINCE >= 0)).isel(lat=1), None).assign(p_any_change=0.6)
    date = str(result.p_onset.idxmax("time").values)[:7]
    assert f"likeliest date is {date}" in findings(result)
    early = result.assign(p_onset=result.p_onset * 0 + result.p_change * (SINCE == -100))
    table = early.cpd.summary().to_dataframe()
    assert "likeliest date is 1981-09" in findings(early)
    assert (table.mean_departure_upper - table.mean_departure_lower > 0.01).all()


@pytest.mark.parametrize("empty", [0, 3], ids=["at the end", "before missing months"])
def test_an_effect_that_the_record_cuts_short_has_no_peak_or_recovery(empty):
    result = fit(record((SINCE + 1).clip(0)).where(SINCE < 4)[: STEP + 4 + empty])
    text = findings(result)
    size = float(re.search(r"still growing in 1990-04, where the data end, at (\S+) K", text)[1])
    assert size == pytest.approx(4, abs=0.4)
    assert not re.search("peak|back to|trend", text) and "largest effect so far" in text
    assert "so far" in result.cpd.summary().sections[0].tables[0].note


def test_an_effect_is_described_only_up_to_the_next_event():
    result = fit(record((SINCE + 1).clip(0, 12) / 2).isel(lat=0), [EVENT, "1991-01"])
    assert "still growing in 1990-12, before the next event" in findings(result.isel(event=0))


def test_a_change_before_the_given_date_is_followed_and_named():
    result = fit(record(2 * pulse()), "1990-05")
    assert f"so the fit starts in {EVENT}" in findings(result)
    assert f"effect in {EVENT} to" in findings(result) and EVENT in result.cpd.methods()
    assert not any("earlier" in warning for warning in result.cpd.summary().warnings)


def test_a_place_without_data_after_the_event_is_unknown():
    data = record(2 * pulse())
    data[STEP:, 2] = np.nan
    result = fit(data)
    assert "unknown at 1 of 3 places" in findings(result)
    assert result.cpd.summary().sections[0].tables[0].rows[0]["onset"] == "unknown"


def test_a_missing_departure_is_explained():
    result = fit(record(2 * pulse())[STEP - 12 :])
    assert result.cpd.regional_mean("globe", (EVENT, "1991")).mean_departure.isnull().all()
    assert re.search("`mean_departure` is NaN, since .* too short", findings(result))


def test_a_composite_speaks_in_lags(events):
    composite = events.isel(event=[0]).cpd.composite()
    assert "onset is lag 0" in findings(composite)
    assert "superposed epoch" in composite.cpd.methods()


def missed(result, error):
    return result.assign(observed=result.observed + error).cpd.summary().warnings


def test_a_lasting_misfit_is_named_and_a_lone_or_slight_one_is_not(clear):
    north = (clear.lat == 40) * ((SINCE >= 3) & (SINCE < 12))
    (warning,) = [text for text in missed(clear, 1.5 * north) if "misses" in text]
    size = float(re.search(r"by (\S+) K at 40°N around 1990", warning)[1])
    assert size == pytest.approx(1.5, abs=0.2)
    for error in (0.3 * north, 50 * north * (SINCE == 5)):
        assert not any("misses" in text for text in missed(clear, error))


def test_a_departure_that_the_effect_lacks_is_warned_of():
    result = fit(record(2 * pulse()).isel(lat=0))
    assert not result.cpd.summary().warnings
    assert any("disagree" in text for text in missed(result, 0.3 * (SINCE >= 0)))


@pytest.mark.parametrize(
    ("facts", "phrase"),
    [
        ({"origin_contradicted": 1, "origin_lat": 40.0}, "contradict the origin at 40°N"),
        ({"other_dates": "1984-01"}, "not listed: about 1984-01"),
        ({"earlier_start": "1989-06", "start": STEP}, "Give that date"),
        ({"convergence_problems": "R-hat is 2."}, "R-hat is 2."),
    ],
)
def test_members_give_each_kind_of_warning_once(clear, facts, phrase):
    doubted = with_facts(clear, **facts)
    runs = xr.concat(
        [clear, doubted, doubted], "run", data_vars="all", coords="different", compat="equals"
    )
    summary = runs.cpd.summary()
    assert [phrase in " ".join(fit.warnings) for fit in summary.sections] == [False, True, True]
    (warning,) = summary.overall.warnings
    assert warning.startswith("run=1") and warning.endswith("run=2.")


@pytest.mark.parametrize(
    ("spoil", "phrase"),
    [
        (lambda white, _: white + white.roll(time=1), "correlation in time"),
        (lambda white, _: white + white.isel(lat=0, lon=0, drop=True), "correlation in space"),
        (lambda white, _: white**3, "kurtosis"),
        (lambda white, onset: white * (1 + 2 * (white.time >= onset)), "log variance"),
    ],
)
def test_noise_unlike_the_papers_is_warned_of(paper, spoil, phrase):
    assert not any(phrase in text for text in paper.cpd.summary().warnings)
    spoilt = paper.assign(whitened=spoil(paper.whitened, paper.onset))
    assert any(phrase in text for text in spoilt.cpd.summary().warnings)


def test_text_from_the_file_stays_text_in_html():
    markup = "<script>x</script>"
    data = record(2 * pulse()).assign_attrs(long_name=markup, units=markup)
    data = data.rename(lat="site").assign_coords(site=[markup, "2", "c"])
    scan = data.assign_coords(lat=("site", [0, 1, 2.0]), lon=("site", [0, 5, 9.0])).cpd.scan()
    assert scan.cpd.summary().to_dataframe().index[1] == "site 2"
    both = xr.concat([scan, scan], markup, data_vars="all").assign_coords({markup: [markup, "b"]})
    html = both.cpd.summary().details()._repr_html_()
    assert "<script" not in html and "&lt;script&gt;" in html


@pytest.mark.parametrize(
    ("value", "text"), [(0.2301, "0.24"), (0.5, "0.50"), (9.91, "10"), (123, "130"), (0, "0")]
)
def test_a_bound_is_rounded_outwards(value, text):
    assert ceiling(value) == text


@pytest.mark.parametrize(
    ("estimate", "texts"),
    [
        ((1.23456, 0.9, 1.5), "+1.23 +0.90 +1.50"),
        ((-0.001, -14.2, 17), "0 -14 +17"),
        ((2.346e-9, 2e-9, 2.6e-9), "+2.35e-09 +2.00e-09 +2.60e-09"),
    ],
)
def test_digits_are_those_that_the_interval_supports(estimate, texts):
    assert ends(np.array(estimate)) == texts.split()


@pytest.mark.filterwarnings("ignore::xr_changepoint.ConvergenceWarning")
def test_a_region_that_moves_against_the_papers_step_is_warned_of():
    shift = (SINCE >= 0) * xr.DataArray([0.2, 0.2, 0], {"lat": [-40.0, 0, 40]})
    result = fit(record(shift), model="paper", draws=200, warmup=200, chains=2, slope=False)
    assert not any("misses" in text for text in result.cpd.summary().warnings)
    fall = -0.15 * (result.lat == 40) * (SINCE >= 0)
    assert any("misses" in text and "40°N" in text for text in missed(result, fall))
