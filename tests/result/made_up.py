"""Results of the paper's model from made-up draws, with a truth or a fault that a test chooses.

They take the path that the sampler's draws take. For the default route see `tests.fits`.
"""

from types import SimpleNamespace

import numpy as np
import xarray as xr

from xr_changepoint.core import Event, Panel
from xr_changepoint.core.curves import Curves
from xr_changepoint.core.measures import measures_of
from xr_changepoint.core.sphere import Places
from xr_changepoint.labels import read_field
from xr_changepoint.paper.estimate import as_estimate
from xr_changepoint.paper.posterior import Posterior
from xr_changepoint.result import build_result
from xr_changepoint.result.values import Answer

N_STEPS, FIRST = 60, 24
LAT, LON = np.arange(-50.0, 51, 20), np.arange(0.0, 360, 30)
DEGREES_PER_STEP = 10.0


def months(n_steps=N_STEPS, start="1989-01-01", **options):
    return xr.date_range(start, periods=n_steps, freq="MS", **options)


def grid(time=None, **coords):
    """Zeros on time and the given coordinates, by default a global grid."""
    coords = {"time": months() if time is None else time, **(coords or {"lat": LAT, "lon": LON})}
    values = np.zeros([len(values) for values in coords.values()])
    attrs = {"units": "K", "long_name": "air temperature"}
    return xr.DataArray(values, coords, list(coords), name="tas", attrs=attrs)


def zonal():
    return grid(lat=np.arange(75.0, -76, -30))


def stations():
    position = {"lat": [45.5, 63.7, -12.0, 10.0, 48.4], "lon": [170, -175, 160, -160, 179]}
    data = grid(site=["Alba", "Brae", "Cove", "Dune", "Esk"])
    return data.assign_coords({name: ("site", values) for name, values in position.items()})


def curvilinear():
    """A rotated grid across the dateline, with longitudes in ±180."""
    y, x = np.meshgrid(np.arange(8.0), np.arange(10.0), indexing="ij")
    lon, lat = (150 + 6 * x - 2 * y + 180) % 360 - 180, 5 * y + 1.5 * x - 10
    data = grid(y=np.arange(8), x=np.arange(10))
    return data.assign_coords(lat=(("y", "x"), lat), lon=(("y", "x"), lon))


def single():
    return grid().isel(lat=0, lon=0, drop=True)


def make_posterior(
    lat, lon, n_steps=N_STEPS, *, response="step", arrival=None, kept=200, draws=100, seed=0
):
    """A front that leaves the place nearest 10°N 120°E and never gets south of 45°S."""
    rng = np.random.default_rng(seed)
    origin = int(np.argmin((lat - 10) ** 2 + ((lon - 120 + 180) % 360 - 180) ** 2))
    if arrival is None:
        arrival = FIRST + 0.5 + np.abs(lat - lat[origin]) / DEGREES_PER_STEP
        arrival[lat < -45] = n_steps
    times = np.where(arrival < n_steps, arrival + rng.normal(0, 0.25, (kept, len(lat))), np.nan)
    tau = np.nan_to_num(times, nan=n_steps).astype(int)
    size = (2 + np.cos(np.deg2rad(2 * lat))) * (1 + rng.normal(0, 0.05, (kept, 1)))
    size = size + rng.normal(0, 0.1, times.shape) + 0 * times
    fields = {"shift": size, "slope": -0.01 * size}
    since = np.maximum(np.arange(n_steps) + 1 - arrival[:, None], 0)
    shape = 1.0 * (since > 0)
    if response == "pulse":
        life = 18 + np.abs(lat) / 3
        fields |= {"arrival": times, "peak_time": times + 3, "recovery": times + life}
        shape = 1.6 * (1 - np.exp(-since / 1.5)) * np.exp(-since / (life[:, None] / 2))
    signal = np.nan_to_num(size).mean(axis=0)[:, None] * shape
    stretch = np.nan_to_num(size / size.mean(axis=0))
    means = {"beta_lon": 0.0, "beta_lat": 0.9, "gamma0": 2.5, "level": 0.0, "noise_variance": 1.0}
    scalars = {"any_change": np.ones((2, draws)), "tau0": np.full((2, draws), float(FIRST))}
    scalars |= {name: rng.normal(mean, 0.05, (2, draws)) for name, mean in means.items()}
    if np.ptp(lon) == 0:
        del scalars["beta_lon"]
    return Posterior(
        scalars=scalars,
        of_change=("tau0", "beta_lon", "beta_lat", "gamma0"),
        diagnostics=dict.fromkeys(scalars, (1.01, 400.0, 300.0)),
        problems=[],
        onset_probability=(tau[..., None] == np.arange(n_steps + 1)).mean(axis=0),
        signal=signal,
        fitted=signal.copy(),
        fields=fields,
        covariate_effects=np.empty((kept, 0, len(lat))),
        whitened=rng.standard_normal(signal.shape),
        lag_scale=(50.0 if "beta_lon" in scalars else np.nan, 20.0),
        origin=origin,
        attrs={
            "response": response,
            "response_reason": "It fits better by 12.5.",
            "response_margin": 12.5,
            "recovery_fraction": 0.25,
            "variance": "equal",
            "noise": "separable",
            "dic": 1000.0 + seed,
            "seed": seed,
        },
        curves=lambda draws, places: (stretch[draws, :, None] * signal)[:, places].astype("f4"),
        arrivals=times,
    )


def answer_of(posterior, space, valid):
    places = Places(space.lat[valid], space.lon[valid], space.area[valid])
    values, n_steps = posterior.fitted + posterior.whitened, posterior.signal.shape[1]
    panel = Panel(values, places, np.ones((n_steps, 1)), scale=np.ones(len(places)))
    event = Event((1, n_steps - 1), None, np.ones(n_steps) / n_steps)
    # What stands in for the curves where the draws have no change, or miss the data.
    noise = np.random.default_rng(0).normal(0, 0.1, (40, *values.shape))
    curves = Curves(None, posterior.signal + noise, np.arange(n_steps), n_steps)
    free_form = SimpleNamespace(curves=curves, measures=measures_of(curves, 0.25), lag_weights=None)
    chance = float(posterior.scalars["any_change"].mean())
    estimate = as_estimate(posterior, panel, event, chance, lambda: free_form, [])
    origin = places.lon[posterior.origin], places.lat[posterior.origin]
    return Answer(panel, estimate, valid, origin=origin)


def make_result(data=None, *, edit=None, masked=(), covariates=None, **options):
    """A result on `data`'s axes whose anomalies are the fitted mean plus the whitened noise.

    `edit(posterior, lat, lon)` may alter the posterior first; `masked` lists cells left out.
    """
    data = grid() if data is None else data
    field = read_field(data)
    valid = ~np.isin(np.arange(field.space.n_cells), masked)
    lat, lon = field.space.lat[valid], field.space.lon[valid]
    posterior = make_posterior(lat, lon, field.time.n_steps, **options)
    covariates = covariates or {}
    effects = np.random.default_rng(1).normal(0, 0.1, (50, len(covariates), len(lat)))
    posterior.covariate_effects = effects + np.cos(np.deg2rad(lon))
    if edit:
        edit(posterior, lat, lon)
    values = np.full((field.space.n_cells, field.time.n_steps), np.nan)
    values[valid] = posterior.fitted + posterior.whitened
    filled = field.restore(values.T, leading=(field.time.dim,)).transpose(*data.dims)
    return build_result(
        read_field(filled.rename(data.name).assign_attrs(data.attrs)),
        {(): answer_of(posterior, field.space, valid)},
        covariates=covariates,
        attrs={"slope": True, "window": None},
    )


def make_ensemble():
    """Two levels that differ in response, draws, mask, parameters and convergence."""
    field = read_field(grid(level=[50, 850], lat=LAT, lon=LON))
    members = {}
    for i, (response, kept, draws) in enumerate([("pulse", 200, 100), ("step", 120, 60)]):
        valid = np.arange(field.space.n_cells) != 20 + i
        lat, lon = field.space.lat[valid], field.space.lon[valid]
        posterior = make_posterior(lat, lon, response=response, kept=kept, draws=draws, seed=i)
        members[(i,)] = posterior, valid
    members[(0,)][0].scalars["rise"] = np.ones((2, 100))
    members[(1,)][0].problems.append("The chains disagree on tau0.")
    answers = {index: answer_of(fit, field.space, valid) for index, (fit, valid) in members.items()}
    return build_result(field, answers, attrs={"response": "auto"})


def no_change(posterior, lat, lon):
    """An `edit` that leaves no change in any draw."""
    posterior.scalars["any_change"][:] = 0
    posterior.scalars["tau0"][:] = posterior.signal.shape[1]
    posterior.onset_probability[:] = 0
    posterior.onset_probability[:, -1] = 1
    posterior.signal[:] = posterior.fitted[:] = 0
    for draws in posterior.fields.values():
        draws[:] = np.nan
