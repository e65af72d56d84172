import re

import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

from tests.result import made_up
from tests.result.made_up import FIRST, N_STEPS, make_result
from xr_changepoint.report.summarise import warnings_of
from xr_changepoint.report.wording import ceiling, ends
from xr_changepoint.result import summary
from xr_changepoint.result.layout import Member


def findings(result):
    return " ".join(summary(result).sections[0].findings)


def test_finding_comes_first_and_answers_each_question():
    result = make_result(response="pulse")
    text = findings(result)
    assert text.startswith("A change was found")
    for phrase in (
        "60 of 72 places",
        "earliest onset is 1991-01",
        "at 12 places (10°N)",
        "starts from 10°N 120°E",
        "in longitude it cannot be told from instantaneous",
        "back to 25% of that",
        "response is a pulse. It fits better by 12.5",
        "chains converged",
    ):
        assert phrase in text


def test_a_sampled_probability_has_its_monte_carlo_error_and_the_searchs_has_none():
    def unsure(posterior, lat, lon):
        posterior.scalars["any_change"][:, :30] = 0
        posterior.attrs["p_any_change_mcse"] = 0.034

    result = make_result(edit=unsure)
    assert "Monte Carlo error of the probability of a change is 0.034." in findings(result)
    result["p_any_change"] = result.p_any_change.copy(data=0.99)
    assert "Monte Carlo" not in findings(result)


def test_each_of_several_fits_recovers_or_not_on_its_own():
    result = made_up.make_ensemble()
    assert [Member(result.isel(level=i)).recovers for i in range(2)] == [True, False]


def test_one_table_is_shown_and_the_rest_are_one_call_away():
    report = summary(make_result(response="pulse"))
    assert len(str(report).splitlines()) <= 30
    assert "By band" in str(report) and "gamma0" not in str(report)
    assert "gamma0" in str(report.details())
    shown, _, folded = report._repr_html_().partition("<details>")
    assert shown.count("<table") == 1 and "gamma0" in folded
    assert "<details>" not in report.details()._repr_html_()


@pytest.fixture(scope="module")
def events():
    """A cooling of 2 K in 1960, and nothing in 1985."""
    values = np.random.default_rng(0).normal(0, 0.1, (70, 3))
    values[25:28] -= [[2], [2], [1]]
    coords = {"year": np.arange(1935, 2005), "lat": [-30.0, 0, 30]}
    data = xr.DataArray(values, coords, name="tas", attrs={"units": "K"})
    return data.cpd.preprocess([1960, 1985]).cpd.fit(seed=0, progress=False)


def test_a_printed_result_shows_answers_and_no_bookkeeping(events):
    printed = str(events).split("Data variables")[1].split("Attributes")[0]
    names = [line.split()[0] for line in printed.splitlines()[1:]]
    assert names[:3] == ["p_any_change", "onset", "peak"]
    assert not [name for name in names if name.startswith(("cell_", "step_", "fit_"))]


def test_a_free_form_finding_gives_the_peak_and_no_chains(events):
    result = events.isel(event=0)
    size = re.search(r"effect peaks at (\S+) K", findings(result))[1]
    assert float(size) == pytest.approx(result.cpd.regional_mean("globe").peak.item(), abs=0.01)
    assert float(size) == pytest.approx(-2, abs=0.3)
    assert not re.search("chain|R-hat|warmup", str(summary(result).details()))


def test_sizes_are_those_of_peak_at_places_of_known_sign(events):
    result = events.isel(event=0)
    result["peak"] = result.peak.copy(data=[-9.0, -3, -1])
    result["significant"] = result.significant.copy(data=[0.0, 1, 1])
    assert "is -2.00 K. The largest is -3.0" in findings(result)


def test_a_fit_that_finds_nothing_says_what_it_rules_out(events):
    result = events.isel(event=1)
    text = findings(result)
    bound = float(re.search(r"no cooling larger than (\S+) K", text)[1])
    mean = result.cpd.regional_mean("globe", period=(1985, 1986))
    assert "In 1985 to 1986, the mean over all places" in text
    assert 1 <= bound / -mean.mean_departure_lower.item() < 1.1
    assert not re.search("onset|peak", str(summary(result)))
    result.effect.attrs["units"] = "mm"
    assert re.search("no fall larger than .* mm and no rise", findings(result))


@pytest.mark.parametrize(
    ("value", "text"), [(0.2301, "0.24"), (0.5, "0.50"), (9.91, "10"), (123, "130"), (0, "0")]
)
def test_a_bound_is_rounded_outwards(value, text):
    assert ceiling(value) == text


@pytest.mark.parametrize(
    ("rank", "dates", "searched", "ending"),
    [
        (1, 40, 0, "none shows as much evidence (placebo rank 1)."),
        (1, 40, 1, "says little, since the date was searched for."),
        (9, 40, 0, "8 show as much evidence (placebo rank 9), so this one is not unusual"),
        (np.nan, 0, 0, "too short to compare"),
    ],
)
def test_the_placebo_rank_is_put_in_words(events, rank, dates, searched, ending):
    result = events.isel(event=0).assign(placebo_rank=rank, placebo_dates=dates)
    assert ending in findings(result.assign_attrs(baseline_estimated=searched))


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


def test_the_table_as_a_dataframe_holds_the_numbers_of_the_result_and_of_regional_mean(events):
    table = summary(events).to_dataframe()
    assert table.index.name == "event" and table.found.tolist() == [True, False]
    for event, row in enumerate(table.itertuples()):
        period = (row.period_first, row.period_last)
        mean = events.isel(event=event).cpd.regional_mean("globe", period)
        for name in ("mean_effect_lower", "mean_departure_upper", "peak"):
            assert getattr(row, name) == pytest.approx(mean[name].item(), rel=1e-5)
    places = summary(events.isel(event=0)).to_dataframe()[::-1]
    for name in ("onset", "peak_upper", "p_change"):
        np.testing.assert_allclose(places[name], events[name].isel(event=0))
    limits = summary(events.isel(event=1)).to_dataframe()
    assert limits.mean_departure_upper["all places"] == table.mean_departure_upper.iloc[1]


def test_levels_and_numbered_stations_read_well():
    scan = made_up.stations().assign_coords(site=list("12345"))
    scan = scan.copy(data=np.random.default_rng(0).normal(size=scan.shape)).cpd.scan()
    assert summary(scan).to_dataframe().index[-1] == "site 5"
    levels = np.array([68.12921, 100], np.float32)
    both = summary(xr.concat([scan, scan], "level", data_vars="all").assign_coords(level=levels))
    assert [row[0] for row in both.overall.tables[0].rows] == ["68.1292", "100"]
    assert both.to_dataframe().index.tolist() == levels.tolist()


def test_weak_evidence_is_no_finding(events):
    text = findings(events.isel(event=1).assign(p_any_change=0.948))
    assert text.startswith("No change was found") and "0.948" in text


def test_resolution_is_stated_unless_it_is_full(events):
    assert "resolution" not in str(summary(events))
    for result in (events, events.isel(event=0)):
        assert "5° by 10°" in " ".join(
            str(summary(result.assign_attrs(resolution="5° by 10°"))).split()
        )


def test_a_composite_speaks_in_lags(events):
    assert "earliest onset is lag 0" in findings(events.cpd.composite())


def test_several_events_share_one_table(events):
    report = summary(events)
    assert [row[:2] for row in report.overall.tables[0].rows] == [["1960", "yes"], ["1985", "no"]]
    assert str(report).count("Changepoints in") == 1
    assert str(report.details()).count("Changepoints in") == 3


def test_members_give_each_kind_of_warning_once_and_none_is_lost():
    def stuck(fit, *_):
        fit.problems.append("R-hat of tau0 is 2.")

    small = made_up.grid(lat=[0.0, 10, 20], lon=[0.0, 30, 60])
    edits = [red_noise] * 5 + [stuck]
    runs = [make_result(small, edit=edit, seed=seed) for seed, edit in enumerate(edits)]
    report = summary(xr.concat(runs, "run", data_vars="all"))
    assert sum("correlated in time" in warning for warning in report.warnings) == 5
    (noise,) = [own for own in report.overall.warnings if "correlated in time" in own]
    assert noise.endswith("run=3 and 1 more.")
    assert "run=5: R-hat of tau0 is 2." in report.overall.warnings
    assert report.overall.findings[0].startswith("NOT CONVERGED in 1 of 6")
    assert report.overall.tables[0].rows[5][1] == "NOT CONVERGED"


def test_no_change_is_reported_without_dates_or_sizes():
    result = make_result(edit=made_up.no_change, response="pulse")
    assert findings(result).startswith("No change was found")
    assert "onset" not in findings(result)
    assert summary(result).warnings == []


def test_unconverged_fit_says_so_first():
    result = make_result(edit=lambda fit, *_: fit.problems.append("R-hat of tau0 is 2."))
    assert findings(result).startswith("NOT CONVERGED")
    assert summary(result).warnings == ["R-hat of tau0 is 2."]


def test_estimated_baseline_is_reported():
    result = make_result().assign_attrs(baseline_end="1990-11", baseline_estimated=1)
    assert "estimated from the data: every step before 1990-11" in findings(result)


def test_zonal_table_gives_mode_interval_and_probability_of_no_change():
    rows = {row[0]: row for row in summary(make_result(made_up.zonal())).sections[0].tables[0].rows}
    assert list(rows) == ["75°N", "45°N", "15°N", "15°S", "45°S", "75°S"]
    assert rows["45°N"][1] == "1991-04" and "1991-04" in rows["45°N"][2]
    assert rows["45°N"][3] == "< 0.01"
    assert rows["75°S"][1:4] == ["no change", "no change", "> 0.99"]
    diffuse = summary(make_result(made_up.zonal(), edit=diffuse_dates)).sections[0].tables[0]
    assert (diffuse.rows[0][1], diffuse.rows[0][3]) == ("not dated", "0.20")


def test_text_from_the_file_stays_text_in_html():
    markup = "<script>x</script>"
    data = made_up.stations().assign_attrs(long_name=markup, units=markup)
    data = data.assign_coords(site=[markup, "b", "c", "d", "e"])
    result = make_result(data, covariates={markup: markup})
    both = xr.concat([result, result], "run", data_vars="all").assign_coords(run=[markup, "b"])
    html = summary(result)._repr_html_() + summary(both)._repr_html_()
    assert "<script" not in html
    assert "&lt;script&gt;" in html


def test_selection_and_renaming_keep_the_summary_working():
    result = make_result()
    renamed = result.rename(lat="y", time="t").transpose("lon", ...)
    assert findings(renamed).split("The largest")[0] == findings(result).split("The largest")[0]
    assert "The onset is 1991-03" in findings(result.sel(lat=30, lon=0))


@pytest.mark.parametrize("layout", ["grid", "zonal", "stations", "curvilinear", "single"])
def test_well_specified_fits_are_rarely_warned_about(layout):
    def remove_level_and_trend(fit, lat, lon):
        basis = np.linalg.qr(np.vander(np.arange(N_STEPS), 2))[0]
        fit.whitened -= fit.whitened @ basis @ basis.T

    data = getattr(made_up, layout)()
    results = (make_result(data, edit=remove_level_and_trend, seed=seed) for seed in range(12))
    # Each check is set at four standard errors or more, so a second alarm would be no accident.
    assert sum(bool(warnings_of(result)) for result in results) <= 1


def red_noise(fit, lat, lon):
    fit.whitened = lfilter([0.9], [1, -0.4], fit.whitened)


def smooth_noise(fit, lat, lon):
    fit.whitened = (fit.whitened + np.roll(fit.whitened, 12, 0) + np.roll(fit.whitened, 1, 0)) / 1.7


def heavy_tails(fit, lat, lon):
    fit.whitened = np.random.default_rng(0).standard_t(4, fit.whitened.shape) / np.sqrt(2)


def louder_after(fit, lat, lon):
    fit.whitened *= 1 + 0.5 * (fit.signal > 0)


def inward_front(fit, lat, lon):
    fit.scalars["beta_lat"] *= -1


def wrong_origin(fit, lat, lon):
    fit.origin = int(np.argmax(lat))


def cooling_south(fit, lat, lon):
    fit.whitened[lat < -45, FIRST:] -= 1.2


def diffuse_dates(fit, lat, lon):
    fit.onset_probability[lat > 20] = np.append(np.full(N_STEPS, 0.8 / N_STEPS), 0.2)


@pytest.mark.parametrize(
    ("fault", "phrase"),
    [
        (red_noise, "correlated in time"),
        (smooth_noise, "correlated between neighbours"),
        (heavy_tails, "heavy tails"),
        (louder_after, 'variance="increase"'),
        (inward_front, "beta_lat is clearly negative"),
        (wrong_origin, "from the stated origin, around 10°N"),
        (cooling_south, "rise, but around 50°S"),
        (diffuse_dates, "At 24 of 72 places a change is more likely than not"),
    ],
)
def test_each_fault_gets_its_warning(fault, phrase):
    assert sum(phrase in warning for warning in warnings_of(make_result(edit=fault))) == 1


def test_significant_but_slight_departure_is_not_warned_about():
    def faint_memory(fit, lat, lon):
        fit.whitened = lfilter([1], [1, -0.1], fit.whitened)

    assert summary(make_result(edit=faint_memory)).warnings == []


def test_opposite_region_is_seen_when_its_baseline_terms_absorb_it():
    def absorbed(fit, lat, lon):
        fit.fitted[lat < -45, FIRST:] -= 1.5

    assert any("same sign" in w for w in summary(make_result(edit=absorbed)).warnings)


def test_shift_forced_on_a_quiet_region_is_no_opposite_response():
    def quiet_north(fit, lat, lon):
        fit.whitened[lat > 40] -= fit.signal[lat > 40]

    assert not any("same sign" in w for w in summary(make_result(edit=quiet_north)).warnings)


@pytest.mark.parametrize(("size", "warned"), [(2.0, True), (8.0, False)])
def test_a_noisy_place_is_warned_about_unless_the_event_dwarfs_its_noise(size, warned):
    result = make_result()
    result["scale"] = result.scale.where(result.lat < 50, 5.0)
    result["mean_shift"] = size * result.scale + 0 * result.mean_shift
    assert any("borrowed from elsewhere" in w for w in summary(result).warnings) == warned
