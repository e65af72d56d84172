"""Simulated fields with a known change."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xr_changepoint._types import Array
from xr_changepoint.errors import InputError, check_numbers, check_option

_MAX_DENSE_CELLS = 6000
_DIMS = ("time", "lat", "lon")
_LONG_NAMES = {
    "y": "simulated anomaly",
    "signal": "true change in the mean",
    "tau": "true number of steps before the first affected one",
    "mean_shift": "true size of the change, once it arrives",
    "slope": "true trend per step after the change, once it arrives",
    "arrival": "true arrival, in steps from the start of the record",
    "peak_time": "true time of the peak, in steps from the start of the record",
    "recovery": "true time of recovery, in steps from the start of the record",
}


def simulate(
    *,
    shift: float = 1.5,
    slope: float = 0.0,
    variance_change: float = 0.0,
    response: str = "step",
    rise: float = 1.5,
    decay: float = 10.0,
    recovery_fraction: float = 0.25,
    spread: float = 0.0,
    spread_decay: float = 2.0,
    lat: ArrayLike | None = None,
    lon: ArrayLike | None = None,
    n_steps: int = 61,
    start: str = "2000-01",
    origin: tuple[float, float] | None = None,
    tau0: float = 18,
    beta: tuple[float, float] = (1.5, 1.0),
    lag_variance: float = 1.0,
    lag_decay: float = 0.5,
    level: float = 0.0,
    noise_variance: float = 1.0,
    nugget_variance: float = 1.0,
    spatial_decay: float = 2.0,
    temporal_decay: float = 1.5,
    student_dof: float | None = None,
    missing: float = 0.0,
    seed: int | None = None,
) -> xr.Dataset:
    """Simulate a monthly field in which a change spreads from an origin.

    The defaults are the simulation design of Shi-Jun, Shand and Li (arXiv 2409.08908).
    With one seed, the origin, lags and noise stay the same when the change's size is altered.

    Parameters
    ----------
    shift : float
        Size of the step, or peak of the pulse. With `shift`, `slope` and `variance_change`
        all zero there is no change anywhere.
    slope : float
        Trend of a step: the mean at index ``t >= tau`` is ``shift + slope * (t - tau + 1)``.
    variance_change : float
        Variance of extra white noise: after the change if positive, before it if negative.
    response : {"step", "pulse"}
        A pulse is ``(1 - exp(-u / rise)) * exp(-u / decay)`` at time ``u`` since its arrival,
        scaled to peak at `shift` and averaged over each step. Step ``t`` spans ``[t, t + 1)``.
    rise, decay : float
        Time scales of a pulse, in steps.
    recovery_fraction : float
        A pulse has recovered once it has fallen to this fraction of its peak.
    spread, spread_decay : float
        Relative standard deviation of the shift and slope across places, and the decay of
        their correlation per radian.
    lat, lon : array_like, optional
        The grid, in degrees; by default 0 to 50 in steps of 5. Above 6,000 cells the
        longitudes must be evenly spaced, by a divisor of 360.
    n_steps : int
        Number of months.
    start : str
        The first month.
    origin : (lon, lat), optional
        Snapped to the nearest cell. By default a cell is drawn at random.
    tau0 : float
        A place is reached at ``tau0`` plus its lag, and ``tau`` is the floor of that, capped
        at `n_steps`. The origin has no lag for a step, and a lag like any other for a pulse.
    beta : (float, float)
        The mean log lag grows by this much per standard deviation of the absolute distance
        from the origin, in longitude and in latitude.
    lag_variance, lag_decay : float
        Variance of the log lags, and the decay of their correlation per radian.
    level : float
        Mean before the change.
    noise_variance, spatial_decay, temporal_decay : float
        Variance of the correlated noise, and the decay of its correlation per radian and step.
    nugget_variance : float
        Variance of the white noise.
    student_dof : float, optional
        Rescale each noise value at random so that it is Student-t with these degrees of
        freedom (above 2) and the same variance.
    missing : float
        Probability that a value is NaN.
    seed : int, optional
        Drawn at random, and recorded, if not given.

    Returns
    -------
    xarray.Dataset
        The data ``y`` and the truth: ``signal``, ``tau`` and ``mean_shift``, with ``slope`` for
        a step and ``arrival``, ``peak_time`` and ``recovery`` for a pulse. The attributes hold
        ``origin_lon``, ``origin_lat`` and the settings.

    Examples
    --------
    >>> sim = simulate(origin=(10, 20), seed=0)
    >>> dict(sim.y.sizes)
    {'time': 61, 'lat': 11, 'lon': 11}
    >>> int(sim.tau.sel(lon=10, lat=20))
    18
    """
    settings = dict(locals())
    from xr_changepoint.core.sphere import unit_vectors, wrap_longitude  # Slow to load.

    _check(settings)
    lats, lons = _axis("lat", lat), _axis("lon", lon)
    if seed is None:
        settings["seed"] = seed = int(np.random.default_rng().integers(2**31))
    origin_rng, lag_rng, size_rng, noise_rng, gap_rng = np.random.default_rng(seed).spawn(5)
    north, east = np.meshgrid(lats, lons, indexing="ij")
    random_fields = _field_maker(north, east)

    cell = origin_rng.integers(north.size)
    if origin is not None:
        cell = np.argmax(unit_vectors(north, east) @ unit_vectors(origin[1], origin[0]))
    settings |= {"origin_lat": float(north.flat[cell]), "origin_lon": float(east.flat[cell])}
    log_lag = np.sqrt(lag_variance) * random_fields(1, lag_decay, lag_rng)[0]
    for weight, degrees in zip(beta, (east, north), strict=True):
        distance = np.abs(wrap_longitude(degrees - degrees.flat[cell]))
        log_lag += weight * distance / (distance.std() or 1)
    arrival = tau0 + np.exp(log_lag)
    if response == "step":
        arrival.flat[cell] = tau0
    if shift == slope == variance_change == 0:
        arrival[:] = np.inf
    tau = np.minimum(n_steps, np.floor(arrival)).astype(int)

    relative = np.ones((2, *tau.shape))
    if spread:
        relative += spread * random_fields(2, spread_decay, size_rng)
    truth = {"tau": tau, "mean_shift": shift * relative[0]}
    steps = np.arange(n_steps)[:, None, None]
    if response == "step":
        truth["slope"] = slope * relative[1]
        signal = (steps >= tau) * (truth["mean_shift"] + truth["slope"] * (steps - tau + 1))
    else:
        unit, ages = _pulse(steps - arrival, rise, decay, recovery_fraction)
        signal = truth["mean_shift"] * unit
        truth |= {name: np.where(arrival < np.inf, arrival + ages[name], np.nan) for name in ages}

    noise, memory = random_fields(n_steps, spatial_decay, noise_rng), np.exp(-temporal_decay)
    for step in range(1, n_steps):
        noise[step] = memory * noise[step - 1] + np.sqrt(1 - memory**2) * noise[step]
    white = nugget_variance + abs(variance_change) * ((steps >= tau) == (variance_change > 0))
    noise = noise_rng.normal(np.sqrt(noise_variance) * noise, np.sqrt(white))
    if student_dof:
        noise *= np.sqrt((student_dof - 2) / noise_rng.chisquare(student_dof, noise.shape))
    y = np.where(gap_rng.random(noise.shape) < missing, np.nan, noise + (level + signal))
    return _label({"y": y, "signal": signal, **truth}, lats, lons, settings)


def simulate_eruption() -> xr.Dataset:
    """Simulate aerosol optical depth around an eruption like Pinatubo's.

    The values are positive, skewed and seasonal, on a 48 by 16 grid within 60° of the equator,
    from 1986 to 1995. A pulse of about 1 in log ratio starts near 123.4°E 19°N in June 1991
    and takes up to four months to reach the other latitudes. Beside ``TOTEXTTAU`` is the truth as
    in `simulate`, with sizes as log ratios.
    """
    sim = simulate(
        response="pulse",
        shift=1.0,
        spread=0.12,
        lat=-56.0 + 7.5 * np.arange(16),
        lon=-176.5625 + 7.5 * np.arange(48),
        n_steps=120,
        start="1986-01",
        origin=(123.4, 19),
        # The origin's own lag is about a month, which brings it to the middle of June 1991.
        tau0=64.6,
        beta=(0.0, 0.42),
        lag_variance=0.02,
        noise_variance=0.02,
        nugget_variance=0.008,
        spatial_decay=2.5,
        temporal_decay=0.85,
        seed=0,
    )
    north, east = np.deg2rad(sim.lat), np.deg2rad(sim.lon)
    dust_belt = np.exp(-(((sim.lat - 18) / 20) ** 2) + 1.5 * (np.cos(east - 0.5) - 1))
    summer = np.cos(2 * np.pi * (sim.time.dt.month - 6.5) / 12)
    depth = np.exp(sim.y + 0.4 * np.sin(north) * summer) * (0.1 + 0.3 * dust_belt)
    depth.attrs = {"long_name": "simulated aerosol optical depth at 550 nm", "units": "1"}
    sim = sim.drop_vars("y").assign(TOTEXTTAU=depth.transpose(*_DIMS).astype("float32"))
    return sim.assign_attrs(title="Simulated eruption like Pinatubo's; not observations")


def _check(settings: dict[str, Any]) -> None:
    check_option("response", settings["response"], ("step", "pulse"))
    signed = ("shift", "slope", "variance_change", "level")
    positive = ("rise", "decay", "spread_decay", "lag_decay", "spatial_decay", "temporal_decay")
    not_negative = ("spread", "tau0", "lag_variance", "noise_variance", "nugget_variance")
    rules: list[tuple[tuple[str, ...], str, Callable[[Any], Any]]] = [
        (signed, "a finite number", lambda value: True),
        (positive, "above 0", lambda value: value > 0),
        (not_negative, "0 or more", lambda value: value >= 0),
        (("recovery_fraction",), "between 0 and 1", lambda value: 0 < value < 1),
        (("missing",), "at least 0 and below 1", lambda value: 0 <= value < 1),
        (("n_steps",), "an integer above 1", lambda n: isinstance(n, int | np.integer) and n > 1),
    ]
    if settings["student_dof"] is not None:
        rules.append((("student_dof",), "above 2", lambda value: value > 2))
    for names, wanted, holds in rules:
        check_numbers(wanted, holds, **{name: settings[name] for name in names})
    origin = (0, 0) if settings["origin"] is None else settings["origin"]
    for name, pair in {"beta": settings["beta"], "origin": origin}.items():
        if np.shape(pair) != (2,) or not np.isfinite(pair).all():
            raise InputError(f"{name} must be two numbers, longitude first; got {pair!r}.")
    if abs(origin[1]) > 90:
        raise InputError(f"origin is (lon, lat), and {origin[1]} is no latitude. Swap the two.")
    if settings["response"] == "pulse" and settings["slope"]:
        raise InputError("A pulse has no slope. Set decay instead, or use response='step'.")


def _axis(name: str, given: ArrayLike | None) -> Array:
    values = np.arange(0.0, 51, 5) if given is None else np.atleast_1d(np.asarray(given, float))
    if values.ndim != 1 or not values.size or not np.isfinite(values).all():
        raise InputError(f"{name} must be a 1-D sequence of finite degrees.")
    if np.unique(values).size < values.size:
        raise InputError(f"{name} has repeated values; give each once.")
    if name == "lat" and np.abs(values).max() > 90:
        raise InputError("lat must lie between -90 and 90.")
    return values


def _field_maker(lat: Array, lon: Array) -> Callable[..., Array]:
    """What draws independent Gaussian fields of unit variance and exponential correlation."""
    from xr_changepoint.paper.geometry import Geometry

    geometry = Geometry(lat.ravel(), lon.ravel(), 1.0 if lat.size <= _MAX_DENSE_CELLS else 0.0)
    if geometry.n_ring > _MAX_DENSE_CELLS:
        raise InputError(
            f"A grid of more than {_MAX_DENSE_CELLS} cells needs longitudes evenly spaced by a "
            "divisor of 360, without a repeated meridian. Change lon or use fewer cells."
        )
    # A large region is cut from complete rings, and its cells take the first random numbers.
    order = np.argsort(np.r_[geometry.position, np.delete(range(geometry.size), geometry.position)])

    def draw(count: int, decay: float, rng: np.random.Generator) -> Array:
        white = rng.standard_normal((count, geometry.size)).T[order]
        fields = geometry.basis(decay).power(white, 0.5)[geometry.position]
        return fields.T.copy().reshape(count, *lat.shape)

    return draw


def _pulse(age: Array, rise: float, decay: float, fraction: float) -> tuple[Array, dict]:
    """The unit-peak pulse's mean over steps that begin at `age`, and the ages that mark it."""
    from scipy.optimize import brentq

    def curve(at: float) -> float:
        return -np.expm1(-at / rise) * np.exp(-at / decay)

    def integral(scale: float) -> Array:
        return scale * (np.exp(-age.clip(0) / scale) - np.exp(-(age + 1).clip(0) / scale))

    peak = curve(to_peak := rise * np.log1p(decay / rise))
    # The pulse lies below exp(-age / decay), which bounds the search.
    latest = decay * (1 - np.log(fraction * peak))
    to_recovery = brentq(lambda at: curve(at) - fraction * peak, to_peak, latest)
    means = (integral(decay) - integral(1 / (1 / rise + 1 / decay))) / peak
    return means, {"arrival": 0, "peak_time": to_peak, "recovery": to_recovery}


def _label(
    fields: dict[str, Array], lat: Array, lon: Array, settings: dict[str, Any]
) -> xr.Dataset:
    time = xr.date_range(settings["start"], periods=settings["n_steps"], freq="MS")
    coords = {
        "time": ("time", time, {"standard_name": "time"}),
        "lat": ("lat", lat, {"standard_name": "latitude", "units": "degrees_north"}),
        "lon": ("lon", lon, {"standard_name": "longitude", "units": "degrees_east"}),
    }
    variables = {
        name: (_DIMS[-values.ndim :], values, {"long_name": _LONG_NAMES[name], "units": "1"})
        for name, values in fields.items()
    }
    attrs = {"title": "Simulated data; not observations", "source": "xr_changepoint.simulate"}
    left_out = ("lat", "lon", "origin", "beta")
    attrs |= {name: v for name, v in settings.items() if v is not None and name not in left_out}
    attrs["beta_lon"], attrs["beta_lat"] = settings["beta"]
    return xr.Dataset(variables, coords, attrs)
