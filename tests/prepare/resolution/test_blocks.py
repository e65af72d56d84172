import numpy as np
import pytest
import xarray as xr

import xr_changepoint as xcp
from tests.panels import pulse
from xr_changepoint.analysis import read
from xr_changepoint.analysis.options import Options
from xr_changepoint.core.sphere import Places
from xr_changepoint.prepare.resolution import average, spread
from xr_changepoint.prepare.resolution.blocks import _span, choose_blocks

QUIET = {"seed": 0, "progress": False}
STEPS, START = 60, 36


def cells(lat, lon):
    lat, lon = (part.ravel() for part in np.meshgrid(lat, lon, indexing="ij"))
    return Places(lat, (lon + 180) % 360 - 180, np.cos(np.radians(lat)))


def scattered():
    rng = np.random.default_rng(0)
    return Places(rng.uniform(25, 50, 4000), rng.uniform(-125, -70, 4000), np.ones(4000))


@pytest.mark.parametrize(
    ("places", "on_rings"),
    [
        (cells(np.linspace(-90, 90, 181), np.arange(360.0)), True),
        (cells(np.arange(8, 24, 0.25), np.arange(170, 190, 0.25)), False),
        (scattered(), False),
    ],
    ids=["globe", "across the dateline", "stations"],
)
def test_blocks_are_few_and_lead_back_to_every_cell(places, on_rings):
    blocks = choose_blocks(places, np.ones(len(places), bool), "auto")
    assert 200 < len(blocks.places) <= (2700 if on_rings else 450)
    assert blocks.places.area.sum() == pytest.approx(1)
    back = spread.mixed(blocks.weights, blocks.places.points.T)
    assert np.degrees(np.abs(back - places.points.T)).max() < 0.6 * max(blocks.spacing)


def test_small_or_mostly_masked_inputs_are_fitted_in_full():
    small = cells(np.arange(24.0), np.arange(48) * 7.5)
    assert choose_blocks(small, small.area > 0, "auto") is None
    large = cells(np.arange(80.0), np.arange(80.0))
    assert choose_blocks(large, large.lat < 5, "auto") is None
    assert choose_blocks(large, large.lat < 90, "full") is None
    assert choose_blocks(large, large.lat < 90, 8).spacing == (8, 8)


def test_intervals_widen_where_blocks_differ():
    places = cells(np.arange(4.0), np.arange(2.0))
    weights = choose_blocks(places, places.area > 0, 2).weights
    for values, expected in (([5.0, 5], 1), ([0.0, 8], np.hypot(1, 1.96 * 8 * np.sqrt(3) / 4))):
        values = np.array(values)
        width = spread.bound(1, weights, values, values + 1) - spread.mixed(weights, values)
        assert width[[0, 2]] == pytest.approx([1, expected])


@pytest.fixture(scope="module")
def field():
    """Red noise of uneven size and a zonal pulse, with a masked corner and gaps."""
    rng, lat, lon = np.random.default_rng(1), np.arange(-57.5, 60, 5), np.arange(0, 360, 10.0)
    coords = {"time": xr.date_range("1988-06", periods=STEPS, freq="MS"), "lat": lat, "lon": lon}
    truth = 4 * pulse(START, STEPS)[:, None, None] * np.cos(np.radians(lat))[:, None] + 0 * lon
    noise = rng.normal(size=truth.shape) * (0.3 + abs(lat[:, None]) / 40)
    values = np.where(rng.random(truth.shape) < 0.02, np.nan, 280 + truth + noise)
    values[:, :5, :7] = np.nan
    data = xr.DataArray(values, coords, name="T", attrs={"units": "K"})
    return data, data.copy(data=truth).where(data.notnull().any("time"))


@pytest.fixture(scope="module")
def coarse(field):
    return field[0].cpd.preprocess("1991-06").cpd.fit(resolution=20, **QUIET)


def test_block_means_are_the_plain_means_by_area(field, monkeypatch):
    monkeypatch.setattr(average, "_CHUNK_BYTES", 30_000)
    filled = field[0].fillna(field[0].mean("time"))
    data = filled.transpose("lon", "time", "lat").sortby("lat", ascending=False)
    setup = read.read(data, Options(resolution=20, baseline="free"))
    area = np.cos(np.radians(field[0].lat)) * filled.notnull()
    sums = [one.roll(lon=18).coarsen(lat=4, lon=2).sum() for one in (filled * area, area)]
    plain = (sums[0] / sums[1]).values.reshape(STEPS, -1).T
    found = setup.slices[()].panel.values
    plain = plain[np.isfinite(plain).any(axis=1)]
    np.testing.assert_allclose(np.sort(found[:, 7]), np.sort(plain[:, 7]), rtol=1e-6)


def test_a_coarse_fit_comes_back_on_the_cells(field, coarse):
    data, truth = field
    assert coarse.resolution == "20° by 20°" and coarse.effect.dims == data.dims
    np.testing.assert_array_equal(coarse.peak.isnull(), truth.isnull().all("time"))
    assert np.sqrt(((coarse.effect - truth) ** 2).mean() / (truth**2).mean()) < 0.2
    inside = (coarse.effect_lower <= truth) & (truth <= coarse.effect_upper)
    assert inside.where(truth > 0).mean() > 0.88
    assert abs(coarse.tau - START).max() <= 1
    np.testing.assert_allclose(coarse.p_onset.sum("time", min_count=1), coarse.p_change, atol=1e-4)
    assert 0.8 < coarse.cpd.residuals().std() < 1.4
    mean = coarse.cpd.regional_mean("globe")
    plain = coarse.effect.weighted(coarse.cell_area).mean(["lat", "lon"])
    assert ((mean.effect_lower[0] - 1e-4 <= plain) & (plain <= mean.effect_upper[0] + 1e-4)).all()
    assert "20° by 20°" in str(coarse.cpd.summary())


def test_data_too_large_to_hold_go_through_in_chunks(field, coarse, monkeypatch):
    monkeypatch.setattr(read, "fits_in_memory", lambda _: False)
    anomalies = field[0].chunk(time=1, lat=10).cpd.preprocess("1991-06")
    lazy = anomalies.cpd.fit(resolution=20, **QUIET)
    assert all(lazy[name].chunks for name in ("effect", "observed", "p_onset"))
    np.testing.assert_allclose(lazy.effect, coarse.effect, atol=0.05)
    assert lazy.cpd.summary().warnings == coarse.cpd.summary().warnings


def test_masked_cells_add_no_area_to_blocks_that_go_through_in_chunks(field, monkeypatch):
    options = Options(resolution=20, baseline="free")
    held = read.read(field[0], options).slices[()].panel
    monkeypatch.setattr(read, "fits_in_memory", lambda _: False)
    lazy = read.read(field[0].chunk(lat=10), options).slices[()].panel
    np.testing.assert_allclose(lazy.places.area, held.places.area)


def test_structure_finer_than_the_blocks_is_warned_of(field, coarse):
    data = field[0].copy()
    data[START : START + 12, 12, 20] += 5
    result = data.cpd.preprocess("1991-06").cpd.fit(resolution=20, **QUIET)
    assert [w for w in result.cpd.summary().warnings if "2.5°N 160°W" in w and "too coarse" in w]
    assert not [w for w in coarse.cpd.summary().warnings if "too coarse" in w]


@pytest.mark.parametrize("resolution", ["fine", 0, -2, True])
def test_a_bad_resolution_is_refused(field, resolution):
    with pytest.raises(xcp.InputError, match="resolution must be"):
        field[0].cpd.fit(resolution=resolution)


@pytest.mark.parametrize("seed", range(150))
def test_any_domain_has_blocks_near_its_cells_and_rings_only_if_it_closes(seed):
    rng = np.random.default_rng(seed)
    spacing = rng.choice([1.25, 1.875, 2.5, 360 / 77, 5, 10])
    columns = round(360 / spacing) - rng.choice([0, 0, 1, 1, 2, 3, 7, 20])
    west = rng.choice([0, -180, round(rng.uniform(-180, 180), 1)])
    places = cells(
        np.arange(rng.uniform(-85, 0), 85, 2 * spacing), west + spacing * np.arange(columns)
    )
    if rng.random() < 0.4:
        lat, lon = (part + rng.uniform(-0.5, 0.5, len(places)) for part in (places.lat, places.lon))
        places = Places(lat, lon, places.area)
    used = rng.random(len(places)) < rng.choice([1, 0.7, 0.2])
    blocks = choose_blocks(places, used, ["auto", 5, 7.5, 10, 30, 90, 180][seed % 7])
    if blocks is None:
        assert seed % 7 in (0, 1, 2, 3, 4)
        return
    own = blocks.block_of[used]
    east = (places.lon[used] - blocks.places.lon[own] + 180) % 360 - 180
    assert np.abs(east).max() <= blocks.spacing[1]
    assert np.abs(places.lat[used] - blocks.places.lat[own]).max() <= blocks.spacing[0]
    assert (blocks.weights.sum(axis=1)[used] > 0).all()
    if _span(places.lon[used])[1] == 360:
        turns = (blocks.places.lon - blocks.places.lon[0]) / blocks.spacing[1]
        np.testing.assert_allclose(turns, turns.round(), atol=1e-6)
