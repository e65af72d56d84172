import dataclasses
import functools
import hashlib
import http.server
import sys
import threading
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

from tests.factory import make_field
from xr_changepoint import tutorial
from xr_changepoint.errors import InputError
from xr_changepoint.labels import align_lagged, read_field, time_bounds

FILE = "tau_map_2012-12.nc"


@pytest.fixture
def server(tmp_path, monkeypatch):
    """A loopback server in place of the public host, with a stand-in for the GISS file."""
    requests = []

    class Handler(http.server.SimpleHTTPRequestHandler):
        def log_request(self, *_):
            requests.append(self.path)

    source = tutorial._SOURCES["giss"]
    file = tmp_path / "site" / source.remote_folder / FILE
    file.parent.mkdir(parents=True)
    make_field("zonal").to_netcdf(file)
    pinned = {FILE: hashlib.sha256(file.read_bytes()).hexdigest()}
    monkeypatch.setitem(tutorial._SOURCES, "giss", dataclasses.replace(source, sha256=pinned))
    handler = functools.partial(Handler, directory=tmp_path / "site")
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as httpd:
        threading.Thread(target=httpd.serve_forever, args=(0.01,), daemon=True).start()

        def stop():
            httpd.shutdown()
            httpd.server_close()

        monkeypatch.setattr(tutorial, "_HOST", f"http://127.0.0.1:{httpd.server_port}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("XR_CHANGEPOINT_DATA", str(tmp_path / "empty"))
        yield SimpleNamespace(
            file=file,
            site=tmp_path / "site",
            cache=tmp_path / "cache",
            requests=requests,
            stop=stop,
        )
        stop()


def test_a_download_is_made_once_and_then_works_offline(server):
    first = tutorial.open_dataset("giss", cache_dir=server.cache)
    server.stop()
    xr.testing.assert_identical(tutorial.open_dataset("giss", cache_dir=server.cache), first)
    xr.testing.assert_identical(first.tas, make_field("zonal"))
    assert len(server.requests) == 1


def test_the_data_folder_comes_before_the_network(server, monkeypatch):
    monkeypatch.setenv("XR_CHANGEPOINT_DATA", str(server.file.parent))
    assert "tas" in tutorial.open_dataset("giss", cache_dir=server.cache)
    assert server.requests == []


def test_an_altered_download_is_refused_and_not_kept(server):
    server.file.write_bytes(b"something else")
    with pytest.raises(tutorial.DownloadError, match="SHA-256"):
        tutorial.open_dataset("giss", cache_dir=server.cache)
    assert not (server.cache / FILE).exists()


def test_a_damaged_cache_is_fetched_again(server):
    server.cache.mkdir()
    (server.cache / FILE).write_bytes(b"half a file")
    assert "tas" in tutorial.open_dataset("giss", cache_dir=server.cache)


def test_offline_it_says_so_and_names_the_simulated_data(server):
    server.stop()
    with pytest.raises(tutorial.DownloadError, match=r'offline.*"simulated"'):
        tutorial.open_dataset("giss", cache_dir=server.cache)


def test_a_missing_library_names_the_extra(server, monkeypatch):
    monkeypatch.setitem(sys.modules, "pooch", None)
    with pytest.raises(ImportError, match=r"xr-changepoint\[tutorial\]"):
        tutorial.open_dataset("giss", cache_dir=server.cache)


def test_an_unknown_name_lists_the_choices():
    with pytest.raises(InputError, match=r"'merra2', 'giss', 'noaa', .*'simulated'"):
        tutorial.open_dataset("era5")


def test_simulated_data_need_no_request(server):
    assert "time" in tutorial.open_dataset("simulated").dims
    assert server.requests == []


@pytest.mark.parametrize("name", ["merra2", "noaa"])
def test_published_files_match_their_pins_and_their_conversions(name, data_dir, server):
    source = tutorial._SOURCES[name]
    folder = server.site / source.remote_folder
    folder.parent.mkdir(parents=True)
    folder.symlink_to(data_dir / source.local_folder)
    downloaded = tutorial.open_dataset(name, cache_dir=server.cache)
    xr.testing.assert_equal(downloaded, xr.load_dataset(data_dir / source.converted))


def test_the_giss_file_matches_its_pin(data_dir):
    digest = hashlib.sha256((data_dir / FILE).read_bytes()).hexdigest()
    assert tutorial._SOURCES["giss"].sha256 == {FILE: digest}


@pytest.mark.parametrize("name", ["indices", "uah", "gistemp", "control", "crest", "4xco2"])
def test_a_download_passes_its_pin_and_equals_the_data_folder(name, data_dir, server, monkeypatch):
    sources = [tutorial._SOURCES[key] for key in (name, tutorial._SOURCES[name].also) if key]
    for source in sources:
        folder = server.site / source.remote_folder
        folder.mkdir(parents=True)
        for file in source.sha256:
            local = data_dir / source.local_folder / file
            (folder / (source.remote_name or file)).symlink_to(local)
    downloaded = tutorial.open_dataset(name, cache_dir=server.cache)
    monkeypatch.setenv("XR_CHANGEPOINT_DATA", str(data_dir))
    xr.testing.assert_identical(tutorial.open_dataset(name), downloaded)
    assert len(server.requests) == sum(len(source.sha256) for source in sources)


@pytest.mark.filterwarnings("error::UserWarning", "error::xarray.SerializationWarning")
@pytest.mark.parametrize(
    ("name", "variable", "first", "last", "cells", "members"),
    [
        ("uah", "tlt_anomaly", "1978-12", "2024-09", 5, ()),
        ("gistemp", "tempanomaly", "1880", "2023", 45 * 90, ()),
        ("control", "tas", "0101-01", "0180-12", 19 * 36, ()),
        ("4xco2", "tas", "0101-01", "0125-12", 19 * 36, ()),
        ("4xco2", "control", "0101-01", "0125-12", 19 * 36, ()),
        ("ensemble", "TREFHT", "1950", "1999", 64 * 128, (4,)),
    ],
)
def test_each_record_is_read_without_a_word(name, variable, first, last, cells, members, data_dir):
    ds = tutorial.open_dataset(name)
    field = read_field(ds[variable], bounds=time_bounds(ds, variable))
    assert (field.time.label(0), field.time.label(-1), ds[variable].units) == (first, last, "K")
    assert (field.space.n_cells, field.extra_shape) == (cells, members)


def test_the_quadrupled_run_starts_from_its_control_and_warms(data_dir):
    ds = tutorial.open_dataset("4xco2")
    warming = (ds.tas - ds.control).weighted(np.cos(np.radians(ds.lat))).mean(["lat", "lon"])
    assert abs(warming[0]) < 0.5 and 3 < warming[-120:].mean() < 5


def test_crest_has_only_its_sound_variable_and_shows_hunga_tonga(data_dir):
    (extinction,) = tutorial.open_dataset("crest").data_vars.values()
    field = read_field(extinction)
    assert (field.time.label(0), field.time.label(-1)) == ("1985-01", "2023-04")
    assert (field.space.kind, field.space.n_cells, field.extra_dims) == ("zonal", 18, ("altitude",))
    plume = extinction.sel(lat=-15, altitude=23.5)
    assert plume.sel(time="2022-04").item() > 3 * plume.sel(time="2021").mean()


def test_uahs_bands_average_to_its_own_global_mean_and_follow_enso(data_dir):
    ds = tutorial.open_dataset("uah").sel(time=slice("1979", "2023"))
    field = read_field(ds.tlt_anomaly)
    globe = ds.regional_anomaly.sel(region="globe")
    np.testing.assert_allclose(field.space.area @ field.values(), globe, atol=0.02)
    names, lagged, units = align_lagged(tutorial.open_dataset("indices"), field.time, 9)
    assert (names, units[:2]) == (["oni", "qbo", "solar"], ["K", "m s-1"])
    tropics = field.values()[2]
    assert 3 <= np.argmax([np.corrcoef(row, tropics)[0, 1] for row in lagged[0]]) <= 6


def test_runs_in_separate_files_are_joined_from_1950_on(data_dir, tmp_path):
    expected = tutorial.open_dataset("ensemble").isel(lat=[0, 9], lon=[0, 9])
    source = tutorial._SOURCES["ensemble"]
    paths = [tmp_path / file for file in source.sha256]
    for member, path in enumerate(paths):
        run = expected.isel(member=member, drop=True)
        earlier = run.isel(time=[0]).assign_coords(time=[np.datetime64("1949-06-28", "ns")])
        xr.concat([earlier, run], "time").to_netcdf(path)
    xr.testing.assert_equal(source.read(paths), expected)
