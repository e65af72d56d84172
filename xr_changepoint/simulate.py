"""Simulated fields with a known change.

Nothing here comes from `paper/`: the two are written apart so that each checks the other.
"""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xr_changepoint._types import Array
from xr_changepoint.errors import InputError, check_option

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
    _check(settings)
    lats, lons = _axis("lat", lat), _axis("lon", lon)
    if seed is None:
        settings["seed"] = int(np.random.default_rng().integers(2**31))
    origin_rng, lag_rng, size_rng, noise_rng, gap_rng = np.random.default_rng(
        settings["seed"]
    ).spawn(5)

    cell = _origin_cell(origin, lats, lons, origin_rng)
    log_lag = _mean_log_lag(lats, lons, cell, beta)
    log_lag += np.sqrt(lag_variance) * _random_fields(1, lats, lons, lag_decay, lag_rng)[0]
    arrival = tau0 + np.exp(log_lag)
    if response == "step":
        arrival[cell] = tau0
    if shift == slope == variance_change == 0:
        arrival[:] = np.inf
    tau = np.minimum(n_steps, np.floor(arrival)).astype(int)

    relative = np.ones((2, *tau.shape))
    if spread:
        relative += spread * _random_fields(2, lats, lons, spread_decay, size_rng)
    truth = {"tau": tau, "mean_shift": shift * relative[0]}
    steps = np.arange(n_steps)[:, None, None]
    if response == "step":
        truth["slope"] = slope * relative[1]
        signal = (steps >= tau) * (truth["mean_shift"] + truth["slope"] * (steps - tau + 1))
    else:
        signal = truth["mean_shift"] * _pulse_step_means(steps - arrival, rise, decay)
        truth |= _pulse_times(arrival, rise, decay, recovery_fraction)

    y = _noise(settings, lats, lons, steps >= tau, noise_rng)
    y += level + signal
    if missing:
        y[gap_rng.random(y.shape) < missing] = np.nan
    settings |= {"origin_lat": float(lats[cell[0]]), "origin_lon": float(lons[cell[1]])}
    return _label({"y": y, "signal": signal, **truth}, lats, lons, settings)


def simulate_eruption(seed: int | None = 0) -> xr.Dataset:
    """Simulate aerosol optical depth around an eruption like Pinatubo's.

    The values are positive, skewed and seasonal, on a 48 by 16 grid within 60° of the equator,
    from 1986 to 1995. A pulse of about 1 in log ratio starts near 123.4°E 19°N in June 1991
    and takes up to four months to reach the other latitudes.

    Parameters
    ----------
    seed : int, optional
        Seed of the random numbers.

    Returns
    -------
    xarray.Dataset
        ``TOTEXTTAU``, and the truth as in `simulate`, with sizes as log ratios.

    Examples
    --------
    >>> from xr_changepoint.simulate import simulate_eruption
    >>> sim = simulate_eruption()
    >>> str(sim.time[sim.tau.min()].dt.strftime("%Y-%m").item())
    '1991-06'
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
        seed=seed,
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
    rules = [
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
        for name in names:
            value = settings[name]
            is_number = isinstance(value, int | float | np.number) and np.isfinite(value)
            if not (is_number and holds(value)):
                raise InputError(f"{name} must be {wanted}; got {value!r}.")
    for name in ("beta", "origin"):
        pair = settings[name]
        if name == "origin" and pair is None:
            continue
        if np.shape(pair) != (2,) or not np.isfinite(pair).all():
            raise InputError(f"{name} must be two numbers, longitude first; got {pair!r}.")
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


def _great_circle(lat_a: ArrayLike, lat_b: ArrayLike, lon_gap: ArrayLike) -> Array:
    """Distance in radians, from degrees."""
    a, b, gap = np.deg2rad(lat_a), np.deg2rad(lat_b), np.deg2rad(lon_gap)
    haversine = np.sin((a - b) / 2) ** 2 + np.cos(a) * np.cos(b) * np.sin(gap / 2) ** 2
    return 2 * np.arcsin(np.sqrt(np.clip(haversine, 0, 1)))


def _origin_cell(
    origin: tuple[float, float] | None, lat: Array, lon: Array, rng: np.random.Generator
) -> tuple[int, int]:
    if origin is None:
        return divmod(int(rng.integers(lat.size * lon.size)), lon.size)
    if abs(origin[1]) > 90:
        raise InputError(f"origin is (lon, lat), and {origin[1]} is no latitude. Swap the two.")
    distance = _great_circle(lat[:, None], origin[1], lon - origin[0])
    return divmod(int(distance.argmin()), lon.size)


def _mean_log_lag(
    lat: Array, lon: Array, cell: tuple[int, int], beta: tuple[float, float]
) -> Array:
    lon_lag = np.abs((lon - lon[cell[1]] + 180) % 360 - 180)
    lat_lag = np.abs(lat - lat[cell[0]])
    along_lon = beta[0] * lon_lag / (lon_lag.std() or 1)
    along_lat = beta[1] * lat_lag / (lat_lag.std() or 1)
    return along_lat[:, None] + along_lon


def _square_root(matrix: Array) -> Array:
    """The symmetric root: it exists when cells coincide, and has no arbitrary signs."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T


def _correlate_dense(white: Array, lat: Array, lon: Array, decay: float) -> Array:
    north, east = (axis.ravel() for axis in np.meshgrid(lat, lon, indexing="ij"))
    correlation = np.exp(-decay * _great_circle(north[:, None], north, east[:, None] - east))
    return (white.reshape(len(white), -1) @ _square_root(correlation)).reshape(white.shape)


def _correlate_rings(white: Array, lat: Array, decay: float) -> Array:
    """As `_correlate_dense` on complete rings, where each zonal wavenumber is independent."""
    n_lon = white.shape[-1]
    gaps = 360 * np.arange(n_lon) / n_lon
    blocks = np.empty((n_lon // 2 + 1, lat.size, lat.size))
    for row, north in enumerate(lat):
        correlation = np.exp(-decay * _great_circle(north, lat[:, None], gaps))
        blocks[:, row] = np.fft.rfft(correlation).real.T
    waves = np.fft.rfft(white)
    for wavenumber, block in enumerate(blocks):
        waves[..., wavenumber] = waves[..., wavenumber] @ _square_root(block)
    return np.fft.irfft(waves, n_lon)


def _ring_size(lon: Array) -> int | None:
    """Cells in the complete ring that `lon` runs along, if there is one."""
    if lon.size < 2:
        return None
    size = round(360 / abs(lon[1] - lon[0]))
    if size < lon.size:
        return None
    even = lon[0] + np.sign(lon[1] - lon[0]) * 360 / size * np.arange(lon.size)
    return size if np.allclose(lon, even, rtol=0, atol=1e-4) else None


def _random_fields(
    count: int, lat: Array, lon: Array, decay: float, rng: np.random.Generator
) -> Array:
    """Independent Gaussian fields of unit variance and exponential correlation."""
    ring = _ring_size(lon)
    too_large = lat.size * lon.size > _MAX_DENSE_CELLS
    if ring and (too_large or ring == lon.size):
        white = rng.standard_normal((count, lat.size, ring))
        return _correlate_rings(white, lat, decay)[..., : lon.size]
    if too_large:
        raise InputError(
            f"A grid of more than {_MAX_DENSE_CELLS} cells needs longitudes evenly spaced by a "
            "divisor of 360, without a repeated meridian. Change lon or use fewer cells."
        )
    return _correlate_dense(rng.standard_normal((count, lat.size, lon.size)), lat, lon, decay)


def _noise(
    settings: dict[str, Any], lat: Array, lon: Array, changed: Array, rng: np.random.Generator
) -> Array:
    noise = _random_fields(len(changed), lat, lon, settings["spatial_decay"], rng)
    memory = np.exp(-settings["temporal_decay"])
    for step in range(1, len(noise)):
        noise[step] = memory * noise[step - 1] + np.sqrt(1 - memory**2) * noise[step]
    noise *= np.sqrt(settings["noise_variance"])
    extra = settings["variance_change"]
    white_variance = settings["nugget_variance"] + abs(extra) * (changed == (extra > 0))
    noise += np.sqrt(white_variance) * rng.standard_normal(noise.shape)
    if dof := settings["student_dof"]:
        noise *= np.sqrt((dof - 2) / rng.chisquare(dof, noise.shape))
    return noise


def _pulse(elapsed: Any, rise: float, decay: float) -> Any:
    return -np.expm1(-elapsed / rise) * np.exp(-elapsed / decay)


def _time_to_peak(rise: float, decay: float) -> float:
    return rise * np.log1p(decay / rise)


def _pulse_step_means(elapsed: Array, rise: float, decay: float) -> Array:
    """Mean of the unit-peak pulse over steps that begin `elapsed` after its arrival."""
    begin, end = np.maximum(elapsed, 0), np.maximum(elapsed + 1, 0)

    def integral(scale: float) -> Array:
        return scale * (np.exp(-begin / scale) - np.exp(-end / scale))

    peak = _pulse(_time_to_peak(rise, decay), rise, decay)
    return (integral(decay) - integral(1 / (1 / rise + 1 / decay))) / peak


def _pulse_times(arrival: Array, rise: float, decay: float, fraction: float) -> dict[str, Array]:
    from scipy.optimize import brentq

    to_peak = _time_to_peak(rise, decay)
    target = fraction * _pulse(to_peak, rise, decay)
    # The pulse lies below exp(-u / decay), which bounds the search.
    latest = decay * (1 - np.log(target))
    to_recovery = brentq(lambda u: _pulse(u, rise, decay) - target, to_peak, latest)
    arrival = np.where(np.isfinite(arrival), arrival, np.nan)
    return {"arrival": arrival, "peak_time": arrival + to_peak, "recovery": arrival + to_recovery}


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
    attrs |= {
        name: value
        for name, value in settings.items()
        if value is not None and name not in ("lat", "lon", "origin", "beta")
    }
    attrs["beta_lon"], attrs["beta_lat"] = settings["beta"]
    return xr.Dataset(variables, coords, attrs)
