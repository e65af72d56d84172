"""Any chain of ordinary operations gives the right size, or a message that names a cause."""

import re
import warnings

import numpy as np
import pytest
import xarray as xr

from tests.factory import EVENT, EVENT_STEP, make_field
from tests.fits import fit
from xr_changepoint import ChangepointWarning, InputError
from xr_changepoint.prepare import read_record

SHIFT = 5.0
CAUSES = re.compile(
    "lost their (scale|attributes)|changed after preprocess|has no attributes|"
    "(combined with|one part's) (their )?scale|join of anomalies with different"
)


def original(seed, noise=0.25):
    """A pulse of 5 K. The noise differs by place and seed, so a wrong scale gives a wrong size."""
    data = make_field(n_lat=2, n_lon=4, n_steps=96, shift=0, seed=seed)
    spread = noise * (1 + data.lon / 90) / 4 * (1 - 0.6 * (data.lat > 0))
    since = np.arange(96) - EVENT_STEP
    step = xr.DataArray(SHIFT * (since >= 0) * np.exp(-abs(since) / 12), dims="time")
    return data.copy(data=(280 + (data - 280) * spread + step).values)


def made(data, **options):
    return data.cpd.preprocess(EVENT, **{"detrend": False, "transform": None} | options)


def join(parts, dim, rng):
    with xr.set_options(use_new_combine_kwarg_defaults=bool(rng.integers(2))):
        return xr.concat(parts, dim)


def times_scale(anomalies):
    record = read_record(anomalies)
    return anomalies if record is None else anomalies * record.scale


def reopened(data, folder):
    data.to_netcdf(path := folder / f"{len(list(folder.iterdir()))}.nc")
    return xr.load_dataarray(path) if isinstance(data, xr.DataArray) else xr.load_dataset(path)


STARTS = {
    "plain": lambda rng: made(original(0)),
    "lazy": lambda rng: made(original(0).chunk(lon=2)),
    "map": lambda rng: xr.Dataset({"tas": original(0), "ts": original(1, 0.1)}).map(made).ts,
    "members": lambda rng: join([made(original(0)), made(original(1, 0.1))], "member", rng),
    "halves": lambda rng: join(
        [made(original(0))[:, :1], made(original(1, 0.1))[:, 1:]], "lat", rng
    ),
    "transforms": lambda rng: join(
        [made(original(0)), made(original(1), transform="log")], "m", rng
    ),
}
#: These leave one reading, which must be taken without a word.
PLAIN = {
    "transpose": lambda a: a.T,
    "reverse": lambda a: a.sortby("lat", ascending=False),
    "cut in time": lambda a: a.sel(time=slice("1987", None)),
    "where": lambda a: a.where(a.time.dt.year != 1988),
    "single precision": lambda a: a.astype("float32"),
    "chunk": lambda a: a.chunk(time=40),
    "in a Dataset": lambda a: a.to_dataset(name="x").assign(other=1.0).x,
    "times scale": times_scale,
    "preprocess": lambda a: made(a, seasonal=None),
}
RISKY = {
    "zonal mean": lambda a: a.mean([dim for dim in a.dims if dim == "lon"]),
    "coarsen": lambda a: a.coarsen(lat=a.sizes["lat"]).mean(),
    "resample": lambda a: a.resample(time="MS").mean(),
    "roll": lambda a: a.roll(lat=1),
    "last member": lambda a: a.isel(member=-1, m=-1, missing_dims="ignore"),
    "no attributes": lambda a: a.drop_attrs(deep=False),
}
AFTER_FIT = {
    "where": lambda r: r.where(r.tau < 96),
    "concat": lambda r: xr.concat([r, r], "run" + str(len(r.dims))),
    "merge": lambda r: xr.merge([xr.Dataset({"other": 1.0}), r]),
    "transpose": lambda r: r.transpose(),
}


def pick(operations, most, rng):
    return [str(name) for name in rng.choice(list(operations), rng.integers(1, most + 1))]


def leaves_no_evidence(start, before, saved):
    """The two blind spots that the manual states."""
    unlabelled = start == "map" or "no attributes" in before
    if unlabelled and "zonal mean" in before and (saved or "resample" in before):
        return True
    return "resample" in before and bool({"roll", "last member"} & set(before))


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("seed", range(36))
def test_a_chain_gives_the_right_size_or_names_the_cause(seed, tmp_path):
    rng = np.random.default_rng(seed)
    start = list(STARTS)[seed % len(STARTS)]
    before, saved, after = pick(PLAIN | RISKY, 3, rng), rng.random() < 0.2, pick(AFTER_FIT, 2, rng)
    while leaves_no_evidence(start, before, saved):
        before = pick(PLAIN | RISKY, 3, rng)
    chain = f"{start}, {before}, {saved=}, fit, {after}"
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        try:
            data = STARTS[start](rng)
            for name in before:
                data = (PLAIN | RISKY)[name](data)
            result = fit(reopened(data, tmp_path) if saved else data)
            told = [str(w.message) for w in seen if w.category is ChangepointWarning]
        except InputError as error:
            told = [str(error)]
    if told:
        assert all(CAUSES.search(message) for message in told), f"{chain}: {told}"
        assert start not in ("plain", "lazy", "map", "halves") or set(before) & set(RISKY), chain
        return
    for name in after:
        result = AFTER_FIT[name](result)
    np.testing.assert_allclose(
        result.cpd.regional_mean("globe").mean_shift, SHIFT, 0.1, 0, True, chain
    )
    for section in result.cpd.summary().sections:
        size = re.search(r"peaks at \+([\d.]+) K", " ".join(section.findings))
        assert size and float(size[1]) == pytest.approx(SHIFT, rel=0.1), chain
