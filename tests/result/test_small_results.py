"""What a result leaves out, and what it takes on disk."""

import numpy as np
import pytest
import xarray as xr

from tests import fits
from xr_changepoint.analysis import read
from xr_changepoint.core.curves import Curves, hats
from xr_changepoint.prepare.resolution import spread
from xr_changepoint.result.stored import to_store

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")


def save(result, folder, engine):
    """The path of the result, and its bytes."""
    path = folder / engine
    result.to_zarr(path) if engine == "zarr" else result.to_netcdf(path, engine=engine)
    return path, sum(file.stat().st_size for file in (path, *path.rglob("*")) if file.is_file())


@pytest.fixture(scope="module")
def levels():
    data = fits.anomalies(n_lat=10, n_lon=10, n_steps=132, members=4).rename(member="level")
    return data, fits.fit(data, scheduler="synchronous")


@pytest.mark.parametrize("engine", ["netcdf4", "h5netcdf", "zarr"])
def test_a_saved_result_is_small_and_whole(levels, engine, tmp_path):
    data, result = levels
    path, size = save(result, tmp_path, engine)
    assert size <= 15 * 8 * data.size
    xr.testing.assert_equal(xr.load_dataset(path, engine=engine), result)


@pytest.mark.parametrize("engine", ["netcdf4", "h5netcdf", "scipy"])
@pytest.mark.parametrize("index", [0, []], ids=["one value", "none"])
def test_any_part_of_a_compressed_variable_can_be_saved(levels, engine, index, tmp_path):
    part = levels[1][["effect"]].isel(level=0, time=index, lat=0, lon=0)
    reopened = xr.load_dataset(save(part, tmp_path, engine)[0], engine=engine)
    np.testing.assert_array_equal(reopened.effect, part.effect)


def test_a_lazy_result_has_even_chunks_whatever_the_input_had(monkeypatch, tmp_path):
    monkeypatch.setattr(read, "fits_in_memory", lambda _: False)
    monkeypatch.setattr(spread, "_VALUES_AT_A_TIME", 5 * 12 * 120)
    raw = fits.field(n_lat=12, n_lon=12).chunk(time=50, lat=7, lon=5)
    result = fits.fit(raw.cpd.preprocess(fits.EVENT, transform=None), resolution=60)
    assert (result.chunks["lat"], result.chunks["lon"]) == ((5, 5, 2), (12,))
    reopened = xr.open_zarr(save(result, tmp_path, "zarr")[0])
    np.testing.assert_allclose(reopened.observed * reopened.scale + reopened.removed, raw)


def test_only_the_patterns_and_steps_that_hold_the_variance_are_kept():
    rng, corners = np.random.default_rng(0), np.array([10, 13, 40, 99])
    weights = rng.normal(size=(160, 3, 4)) @ hats(corners, 100)[10:].T
    weights += 1e-3 * rng.normal(size=weights.shape)
    draws = rng.normal(size=(50, 3)) @ weights + 1e-3 * rng.normal(size=(160, 50, 90))
    patterns, kept, knots = to_store(Curves(None, draws, np.arange(10, 100), 100), np.ones(50), 50)
    assert patterns.any(axis=1).sum() == 3
    knots = knots[np.isfinite(knots)].astype(int)
    assert set(corners) <= set(knots) and len(knots) < 10
    rebuilt = patterns.T @ kept[..., : len(knots)] @ hats(knots, 100)[10:].T
    assert np.mean((rebuilt - draws) ** 2) < 0.02 * draws.var(axis=0).mean()
