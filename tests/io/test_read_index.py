import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xr_changepoint as xcp
from xr_changepoint.errors import ChangepointWarning, InputError
from xr_changepoint.labels import align_lagged, read_time

pytestmark = pytest.mark.filterwarnings("error::xr_changepoint.errors.ChangepointWarning")

DATES = pd.date_range("1990", periods=48, freq="MS", unit="ns", name="time")
TRUTH = pd.Series(np.random.default_rng(0).normal(size=48).round(2), DATES)
TRUTH.iloc[[7, 46, 47]] = np.nan
MONTH_NAMES = list(DATES[:12].strftime("%b"))
SEASONS = "DJF JFM FMA MAM AMJ MJJ JJA JAS ASO SON OND NDJ".split()  # noqa: SIM905


def by_year(fill="-99.90", extra=()):
    cells = [fill if np.isnan(value) else f"{value:.2f}" for value in TRUTH]
    return [[str(1990 + i), *cells[12 * i : 12 * i + 12], *extra] for i in range(4)]


def by_month(date, fill="-99.90"):
    values = (fill if np.isnan(value) else f"{value:.2f}" for value in TRUTH)
    return [[*date(day), value] for day, value in zip(DATES, values, strict=True)]


def formatted(layout):
    return lambda day: [day.strftime(layout)]


LAYOUTS = {
    "psl": [["1990", "1993"], *by_year("-7.00"), ["-7"], ["1981", "2010", "base"], ["units=K"]],
    "years": [["YEAR", *MONTH_NAMES], *by_year()],
    "years with a mean": [["Year", *MONTH_NAMES, "Annual"], *by_year("***", ["0.50"])],
    "year in progress": [MONTH_NAMES, *by_year()[:3], by_year()[3][:11]],
    "seasons": [
        ["SEAS", "YR", "TOTAL", "ANOM"],
        *by_month(lambda day: [SEASONS[day.month - 1], str(day.year), "26.50"]),
    ],
    "year and month": by_month(lambda day: [str(day.year), str(day.month)]),
    "month name": [["mon", "yr", "x"], *by_month(lambda day: day.strftime("%B %Y").split())],
    "iso": [["date", "value"], *by_month(formatted("%Y-%m-%d"), "NaN")],
    "newest first": by_month(formatted("%Y-%m"))[::-1],
    "numbered rows": [
        ["n", "time", "x"],
        *([str(i), *row] for i, row in enumerate(by_month(formatted("%Y-%m-15 12:00:00")))),
    ],
    "day first": by_month(formatted("%d/%m/%Y")),
    "month first": by_month(formatted("%m/%d/%Y")),
    "packed": [["Date", "Value"], *by_month(formatted("%Y%m"), "-9999")],
    "decimal years": by_month(lambda day: [f"{day.year + (day.month - 1) / 12:.3f}"]),
}


def text_of(rows, separator=" "):
    return "\n".join(separator.join(row) for row in rows)


def read(text, *args, **options):
    return xcp.read_index(io.StringIO(text), *args, **options)


def assert_is_truth(series):
    assert series.index[0] == DATES[0] and series.index[-1] >= DATES[45]
    pd.testing.assert_series_equal(series.reindex(DATES), TRUTH, check_names=False)


@pytest.mark.parametrize(
    ("separator", "decimal"),
    [("  ", "."), (" ", ","), (",", "."), (", ", "."), (";", ","), ("\t", "."), ("\t", ",")],
)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_is_read_with_any_separator_title_and_notes(layout, separator, decimal):
    table = text_of(LAYOUTS[layout], separator).replace(".", decimal)
    assert_is_truth(read(table))
    assert_is_truth(read(f"An index, 1990-1993\n\n{table}\n\nSource: us; 2015 edition\n"))


@pytest.mark.parametrize("end", ["\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings_and_line_ends_do_not_matter(encoding, end, tmp_path):
    text = "Niño 3.4\n" + text_of(LAYOUTS["psl"])
    (tmp_path / "nino.data").write_bytes(text.replace("\n", end).encode(encoding))
    series = xcp.read_index(tmp_path / "nino.data")
    assert_is_truth(series)
    assert series.name == "nino"


def test_spreadsheets_quotes_padding_and_empty_cells_are_read():
    padded = [[*row, *[""] * (14 - len(row))] for row in [["1990", "1993"], *by_year(""), ["-99"]]]
    assert_is_truth(read(text_of(padded, ",")))
    assert_is_truth(read(text_of([[f'"{cell}"' for cell in row] for row in LAYOUTS["years"]], ",")))
    assert_is_truth(read(text_of([[f'"{" ".join(row)}"', "", ""] for row in LAYOUTS["psl"]], ",")))


def test_one_of_several_tables_is_chosen_by_its_title_and_columns_may_touch():
    table = text_of([["YEAR", *MONTH_NAMES], *by_year("-999.9")]).replace(" -999", "-999")
    text = f"PRESSURE\nANOMALY\n\n{table.replace('0.', '3.')}\n\nPRESSURE\nSTANDARDIZED\n\n{table}"
    with pytest.raises(InputError, match=r"2 table.*STANDARDIZED.*table=0"):
        read(text)
    assert_is_truth(read(text, table="standardized"))


def test_one_of_several_columns_is_chosen_by_name_or_position():
    rows = by_month(lambda day: [str(day.year), str(day.month), "25.1", "0.3", "26.5"])
    header = ["YR", "MON", "NINO3", "ANOM", "NINO4", "ANOM"]
    text = text_of([header, *rows, header, ["Trend", "0.1", "0.1", "0.1", "0.1"]])
    with pytest.raises(InputError, match=r"Line 2 has 4 column.*'NINO3 ANOM'"):
        read(text)
    assert_is_truth(read(text, "nino4 anom"))
    assert_is_truth(read(text, 3))


def test_a_fill_that_is_neither_declared_nor_customary_must_be_named():
    text = text_of(by_month(formatted("%Y-%m"), "-77"), ",")
    with pytest.raises(InputError, match=r"Line 8 .*missing=-77"):
        read(text)
    assert_is_truth(read(text, missing=-77))
    assert_is_truth(read(f"Date, INDEX missing value -77 from somewhere\n{text}"))
    assert read(text, missing=[]).min() == -77
    with pytest.warns(ChangepointWarning, match="Line 8 "):
        read(text_of(by_month(formatted("%Y-%m"), "-77")[:40]))


def test_thousands_are_told_from_decimals_only_where_the_file_shows_it():
    text = "1990-01;986\n1990-02;1.557\n"
    with pytest.raises(InputError, match=r"Line 2 .*1\.557 or 1557"):
        read(text)
    assert read(text, decimal=",").iloc[1] == read(text + "1990-03;0,5").iloc[1] == 1557
    assert read(text + "1990-03;0.5").iloc[1] == 1.557


def test_absent_months_are_gaps_and_other_steps_keep_their_dates():
    assert read("1990-01,1\n1990-02,2\n1990-04,4").isna().tolist() == [False, False, True, False]
    assert read("1990 0.5\n1991 0.7\n1992 0.1").index.year.tolist() == [1990, 1991, 1992]
    days = pd.date_range("1990-01-25", periods=20)
    text = text_of([[*day.strftime("%Y %m %d").split(), "0.5"] for day in days])
    assert read(text).index.tolist() == days.tolist()


def carbon(header):
    """Aligned columns of a decimal year, the truth, the truth plus one and a count."""
    rows = (
        f"{day.year} {day.month:4d} {day.year + day.month / 12 - 0.04:11.3f} {value:11.2f} "
        f"{value + 1:11.2f} {20 + day.month:6d}"
        for day, value in TRUTH.items()
    )
    return "\n".join([*header, *rows])


WRAPPED = [
    "#             decimal     monthly   de-season  #days",
    "#              year         level    al ized   of it",
]


@pytest.mark.parametrize(
    ("header", "names"),
    [
        (WRAPPED, ["level", "monthly", "Monthly level"]),
        (["#            decimal       level       trend  #days", "#   date   x"], ["level"]),
        (["  Date           When     Sea ice     Sea air   Days"], ["sea ice"]),
        (["yr mo when level trend n", "yyyy mm yr ppm ppm 1"], ["level"]),
        (["The level and its trend here", "yr mo when level trend n"], ["level"]),
    ],
)
def test_a_name_picks_the_column_that_it_heads(header, names):
    for name in names:
        assert_is_truth(read(carbon(header), name))


def test_a_wrapped_header_that_has_lost_its_alignment_names_nothing():
    with pytest.raises(InputError, match="'level' does not pick"):
        read(
            text_of(
                line.split() for line in carbon(WRAPPED).replace("al ized", "alized").split("\n")
            ),
            "level",
        )


def test_the_hint_names_a_column_of_measurements_and_works():
    with pytest.raises(InputError, match=r"1: 'monthly level'.*column=1\."):
        read(carbon(WRAPPED))
    with pytest.raises(InputError, match=r"column=1\."):
        read(carbon([]))
    assert_is_truth(read(carbon([]), "column 1"))


def test_a_spreadsheets_header_may_have_a_line_of_units():
    rows = by_month(lambda day: [str(day.year), str(day.month), "1.5"])
    assert_is_truth(read(text_of([["", "", "a", "b"], ["yr", "mo", "K", "K"], *rows], ","), "b"))


@pytest.mark.parametrize("separator", [" ", ","])
@pytest.mark.parametrize("width", [3, 12, 13, 24])
def test_an_annual_table_of_regions_is_not_months(width, separator):
    names = [f"zone{i + 1}" for i in range(width)]
    rows = [[str(1990 + y), *(f"{y + i / 100:.2f}" for i in range(width))] for y in range(5)]
    series = read(text_of([["year", *names], *rows], separator), "zone3")
    assert series.to_dict() == {pd.Timestamp(f"{1990 + y}"): y + 0.02 for y in range(5)}


@pytest.mark.parametrize(
    "names",
    [
        "year 1 2 3 4 5 6 7 8 9 10 11 12",
        "year M01 M02 M03 M04 M05 M06 M07 M08 M09 M10 M11 M12",
        "year ene feb mar abr may jun jul ago sep oct nov dic",
        "An index of the pressure at one place less that at another one",
    ],
)
def test_other_headers_over_twelve_values_leave_them_months(names):
    assert_is_truth(read(text_of([names.split(), *by_year()])))


@pytest.mark.parametrize("separator", [" ", ","])
@pytest.mark.parametrize("form", ["%Y|%j", "%Y%j", "%Y-%j", "%y%m%d", "%d/%m/%y", "%y|%m|%d"])
def test_days_may_be_counted_through_the_year_or_have_short_years(form, separator):
    days = pd.date_range("1999-12-01", "2001-01-10")
    rows = [[*day.strftime(form).split("|"), f"{i / 10}"] for i, day in enumerate(days)]
    assert read(text_of(rows, separator)).to_dict() == {day: i / 10 for i, day in enumerate(days)}


@pytest.mark.parametrize("form", ["%y%m", "48698 %y%m", "%y %m", "%b-%y", "%m/%d/%y", "%y/%m/%d"])
def test_years_of_two_digits_are_the_latest_that_are_past(form):
    with pytest.warns(ChangepointWarning, match="two digits, and are read as 1990 to 1993"):
        assert_is_truth(read(text_of(by_month(formatted(form)))))
    months = pd.date_range("1953", "2020-12", freq="MS")
    assert read(text_of([[day.strftime(form), "0.5"] for day in months])).index.equals(months)


def test_rows_of_twelve_months_may_have_short_years():
    with pytest.warns(ChangepointWarning, match="two digits"):
        assert_is_truth(read(text_of([["YR", *MONTH_NAMES], *by_year()]).replace("\n19", "\n")))


@pytest.mark.parametrize("fill", ["*******", "9999.99", "-999.99"])
def test_fills_may_touch_the_values_beside_them(fill):
    rows = [[row[0], *(value.rjust(7) for value in row[1:])] for row in by_year(fill)]
    assert_is_truth(read(text_of(rows, "")))


def changed(layout, line, change):
    rows = [list(row) for row in LAYOUTS[layout]]
    rows[line - 1] = change(rows[line - 1])
    return text_of(rows)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (changed("psl", 3, lambda row: row[:-1]), "Line 3 .*11 values"),
        (changed("psl", 5, lambda row: row[:-1]), "Line 5 .*11 values"),
        (changed("psl", 3, lambda row: [*row, "1.0"]), "Line 3 .*13 values"),
        (changed("psl", 2, lambda row: ["199O", *row[1:]]), "Line 2 "),
        (changed("psl", 4, lambda row: ["1991", *row[1:]]), "Line 4 .*another value.*line 3"),
        (changed("years", 3, lambda row: [*row[:-1], "0.5x"]), "Line 3 .*'0.5x'"),
        (changed("years", 1, lambda row: ["YEAR", *row[10:], *row[1:10]]), "January to December"),
        (changed("seasons", 9, lambda row: ["XYZ", *row[1:]]), "Line 9 "),
        (changed("seasons", 9, lambda row: row[:-1]), "Line 9 .*1 value"),
        (changed("year and month", 9, lambda row: [row[0], "13", row[2]]), "Line 9 .*not a date"),
        (changed("iso", 49, lambda row: [row[0], "soon"]), "Line 49 "),
        (changed("iso", 49, lambda row: ["Dec-93", "0.5"]), "Line 49 "),
        (changed("iso", 3, lambda row: ["1990-02-30", row[1]]), "Line 3 .*its month lacks"),
        (text_of(LAYOUTS["day first"][:12]), "Line 2 .*day from the month"),
        (text_of(by_month(formatted("%b-%y"))[:12]), "Line 7 .*four digits"),
        (" 1990 1995", "Line 1 .*cut off"),
        (" 1990 1995\n 1990 0.1 0.2 0.3", "Line 1 .*cut off"),
        (text_of([[str(1990 + i // 4), str(i % 4 + 1), "0.5"] for i in range(12)]), "quarters"),
        ("year doy x\n1990 365 0.1\n1990 366 0.2", "Line 3 .*its year lacks"),
        (text_of(LAYOUTS["seasons"][:1] + LAYOUTS["seasons"][1::3]), "do not overlap"),
        ("", "empty"),
    ],
    ids=lambda value: value[:18],
)
def test_what_cannot_be_read_for_certain_is_refused_by_line(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize("negative", ["({})", "{}-", "âˆ’{}", ""])
def test_a_column_that_cannot_be_read_does_not_give_way_to_another(negative):
    rows = by_month(lambda day: [day.strftime("%Y-%m"), "26.5"])
    rows = [[*row[:2], negative.format(row[2].lstrip("-"))] for row in rows]
    with pytest.raises(InputError, match=r"Line 2 .*not a number|Every value"):
        read(text_of([["date", "total", "anom"], *rows], ","))


@pytest.mark.parametrize("per_year", [4, 11, 13, 23, 24, 52, 73, 365])
def test_decimal_years_at_any_number_of_steps_match_data_on_them(per_year):
    years = 1990 + np.arange(3 * per_year) / per_year
    values = np.random.default_rng(0).normal(size=len(years)).round(2)
    index = read(text_of([[f"{y:.4f}", str(v)] for y, v in zip(years, values, strict=True)]))
    time = read_time(xr.DataArray(values, {"time": years}))
    np.testing.assert_array_equal(align_lagged(index, time, 0)[1][0][0], values)


def test_a_name_with_an_accent_picks_its_column_in_any_encoding():
    rows = [["date", "Niño 3", "Niño 4"], *by_month(lambda day: [f"{day:%Y-%m}", "1.5"])]
    for encoding in ("utf-8", "cp1252", "utf-16"):
        assert_is_truth(xcp.read_index(io.BytesIO(text_of(rows, ",").encode(encoding)), "niño 4"))


@pytest.mark.parametrize("form", ["%d-%b-%y", "%d.%m.%y", "%m %d %Y"])
def test_annual_dates_are_not_taken_for_other_steps(form):
    years = pd.date_range("2001-07", periods=20, freq="YS-JUL")
    with pytest.raises(InputError, match="Line "):
        read(text_of([[day.strftime(form), "0.5"] for day in years]))


def test_the_numbers_of_a_few_annual_rows_are_not_months():
    series = read(text_of([[str(i + 1), str(1950 + i), "0.5"] for i in range(11)], ","))
    assert series.index.equals(pd.date_range("1950", periods=11, freq="YS"))


def test_what_is_not_a_text_file_is_named():
    with pytest.raises(InputError, match="Save the table as CSV"):
        xcp.read_index(io.BytesIO(b"PK\x03\x04"))
    with pytest.raises(InputError, match="a path or an open file"):
        xcp.read_index(TRUTH)


def test_noaas_two_layouts_of_one_index_agree(data_dir):
    psl, cpc, solar = (
        xcp.read_index(data_dir / "indices" / name)
        for name in ("oni.data", "oni.ascii.txt", "solar.data")
    )
    pd.testing.assert_series_equal(psl[:"2023"], cpc[:"2023"], atol=0.011)
    assert (psl.last_valid_index(), psl["1950-02-01"]) == (pd.Timestamp("2024-07"), -1.34)
    assert (solar["1950-10-01"], solar.isna().sum()) == (999, 4)
