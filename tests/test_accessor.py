import dataclasses
import inspect
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from tqdm import tqdm

import xr_changepoint as xcp
from tests.analysis.quick import QUICK, anomalies, field, fit, unconverged
from tests.factory import EVENT, EVENT_STEP, month_stamps
from xr_changepoint.analysis import sampling
from xr_changepoint.analysis.options import Options

pytestmark = unconverged


@pytest.fixture(scope="module")
def cesm_like():
    """Anomalies in which June is stamped 1 July, as only the bounds reveal."""
    data = field(stamp="next month").isel(lat=[1]) - 280
    data.time.attrs["bounds"] = "time_bnds"
    return xr.Dataset({"tas": data, "time_bnds": month_stamps()[1]})


def test_importing_loads_no_heavy_module():
    heavy = {"numba", "scipy.stats", "statsmodels", "matplotlib", "dask"}
    code = "import sys, xr_changepoint; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "xr_changepoint.accessor" in loaded
    assert not heavy & loaded


def test_fit_compare_and_placebo_share_their_defaults():
    signature = inspect.signature(field().cpd.fit)
    defaults = {name: parameter.default for name, parameter in signature.parameters.items()}
    assert list(defaults) == [item.name for item in dataclasses.fields(Options)]
    assert Options.of(**defaults) == Options()


@pytest.mark.filterwarnings("error:.*points to bounds")
def test_every_dataset_method_reads_the_time_bounds(cesm_like):
    june = {"window": ("1991-06", "1991-06")}
    results = [
        cesm_like.cpd.fit("tas", **june, **QUICK),
        cesm_like.cpd.scan("tas", **june),
        cesm_like.cpd.scan(method="bayes", **june),
        fit(cesm_like.cpd.preprocess(event=EVENT)),
        fit(cesm_like.cpd.zonal_mean().cpd.preprocess(EVENT)),
    ]
    for result in results:
        assert (result.tau == EVENT_STEP).all()
        assert (result.onset == np.datetime64("1991-07-01")).all()
    table = cesm_like.cpd.compare("tas", variance="equal", **june, **QUICK)
    assert table.dic.item() == results[0].attrs["dic"]
    assert cesm_like.cpd.placebo("tas", EVENT, dates=1, **QUICK).attrs["event"] == "1991-06"


def test_an_array_without_its_bounds_warns_at_the_callers_line(cesm_like):
    with pytest.warns(xcp.ChangepointWarning, match="points to bounds") as caught:
        cesm_like.tas.cpd.scan()
    assert caught[0].filename == __file__


@pytest.mark.parametrize("name", [None, "pr", (90, 0)])
def test_a_dataset_of_several_variables_needs_a_name(name):
    with pytest.raises(xcp.InputError, match=r"one of \['tas', 'ts'\]"):
        xr.Dataset({"tas": field(), "ts": field()}).cpd.fit(name)


@pytest.mark.parametrize("method", ["summary", "posterior", "regional_mean", "residuals"])
def test_a_dataset_that_is_no_result_says_so(method):
    with pytest.raises(xcp.InputError, match="fit"):
        getattr(field().to_dataset().cpd, method)()


def test_axes_are_named_once():
    bare = field().rename(time="a", lat="b", lon="c").drop_attrs()
    result = fit(bare.cpd.preprocess(EVENT, time="a", lat="b", lon="c"), (90, 0))
    assert result.tau.dims == ("b", "c")
    assert (result.tau == EVENT_STEP).all()


@pytest.mark.parametrize(
    "call",
    [
        lambda runs, **axes: (runs - 280).cpd.fit(pool="member", **axes).peak,
        lambda runs, **axes: runs[0].cpd.fit_against(runs[1], EVENT, **axes).peak,
        lambda runs, **axes: runs[0].cpd.placebo(EVENT, dates=1, **axes).p_any_change,
    ],
    ids=["pool", "fit_against", "placebo"],
)
def test_the_time_that_is_named_need_not_be_a_dimension(call):
    runs, quiet = field("single", members=2), {"seed": 0, "progress": False}
    forecasts = runs.swap_dims(time="lead").rename(time="valid")
    np.testing.assert_allclose(call(forecasts, time="valid", **quiet), call(runs, **quiet))


@pytest.mark.parametrize("pair", [slice, lambda *ends: np.array(ends, "datetime64[D]")])
def test_a_window_may_be_a_slice_or_an_array(pair):
    data, window = anomalies("single"), pair("1991-09-01", "1991-09-30")
    assert data.cpd.scan(window=window).attrs["window"] == "1991-09, 1991-09"
    assert fit(data, window=window).p_onset.argmax() == EVENT_STEP + 3


def test_one_map_in_a_dataset_has_a_zonal_mean_and_no_anomalies():
    ds = field().mean("time").to_dataset()
    xr.testing.assert_allclose(ds.cpd.zonal_mean(), ds.tas.mean("lon"))
    with pytest.raises(xcp.InputError, match="no time axis"):
        ds.cpd.preprocess()


def test_bands_is_a_number_of_bands():
    assert field(n_lat=6).cpd.zonal_mean(2).sizes["lat"] == 2


def test_a_result_is_read_through_the_accessor():
    data = anomalies()
    result = fit(data)
    assert dict(result.cpd.posterior().sizes) == {"chain": 2, "draw": 20}
    assert result.cpd.regional_mean(regions="globe").region.values.tolist() == ["globe"]
    left = result.observed - result.background - result.effect
    np.testing.assert_allclose(result.cpd.residuals(), left, atol=1e-3)
    assert isinstance(result.cpd.summary(), xcp.Summary)


@pytest.mark.parametrize(("options", "end"), [(QUICK, "60/60"), ({}, "1/1")])
def test_the_progress_bar_ends_full_and_can_be_silenced(options, end, capsys, monkeypatch):
    monkeypatch.setattr(sampling, "tqdm", lambda **given: tqdm(**given | {"delay": 0}))
    anomalies("single").cpd.fit(**options | {"progress": True})
    assert end in capsys.readouterr().err
    anomalies("single").cpd.fit(**options | {"progress": False})
    assert capsys.readouterr().err == ""
