"""Changepoints of each place on its own."""

from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr

from xr_changepoint._types import Array
from xr_changepoint.errors import InputError, check_flags, check_numbers, check_option
from xr_changepoint.labels import read_field
from xr_changepoint.labels.time.date_text import period_ends
from xr_changepoint.labels.values import clean
from xr_changepoint.prepare import as_given, read_record
from xr_changepoint.prepare.chunks import by_series
from xr_changepoint.result import check_names, finish_result
from xr_changepoint.scan.bic import scan_bic

MIN_VALUES = 10
_SIZES, _ALONG_TIME = ("mean_shift", "slope"), ("observed", "fitted", "p_onset")


def scan(
    data: xr.DataArray,
    method: str = "ar1",
    *,
    variance: str = "equal",
    slope: bool = False,
    window: tuple[Any, Any] | None = None,
    no_change: float | Literal["uniform"] = 0.5,
    shift_scale: float = 3.0,
    date_penalty: float = 2.0,
    time: str | None = None,
    lat: str | None = None,
    lon: str | None = None,
    bounds: xr.DataArray | None = None,
) -> xr.Dataset:
    """Look for one change at each place, using no other place.

    A quick first look, and the yardstick for what `fit` gains from neighbours. Dask input
    gives a lazy result; call ``.compute()`` on it once before using several of its variables.

    Parameters
    ----------
    data : DataArray
        Anomalies, without a seasonal cycle or a trend.
    method : {"ar1", "bic", "bayes"}
        ``"ar1"`` takes the best least-squares change if it lowers the Bayesian information
        criterion, allowing for AR(1) noise and a steady drift. ``"bic"``, the paper's map,
        assumes independent noise, so autocorrelation gives it false alarms.
        ``"bayes"`` is the paper's model at a single place, with AR(1) noise plus a nugget.
        It is solved by quadrature, so there is no seed and nothing to converge.
    variance : {"equal", "increase", "decrease", "auto"}
        How the white noise may change. With ``"auto"``, ``"bayes"`` averages over the three,
        and the other methods take the best at each place.
    slope : bool
        Allow a linear trend after the change.
    window : (first, last), optional
        Dates allowed for the onset at every place; None leaves an end open. By default it runs
        from the event on if `preprocess` was given one, else over the whole record.
    no_change : float or "uniform"
        For ``"bayes"``, the prior probability of no change at a place. ``"uniform"`` gives it
        the weight of one date.
    shift_scale : float
        For ``"bayes"``, the prior standard deviation of the shift, and of the trend over half
        the record, in standard deviations of the noise.
    date_penalty : float
        For ``"ar1"`` and ``"bic"``, how many parameters the unknown date counts as.
    time, lat, lon : str, optional
        Names of the coordinates, for when they cannot be found.
    bounds : DataArray, optional
        The time bounds.

    Returns
    -------
    Dataset
        ``onset``, ``tau``, ``mean_shift``, ``slope``, ``observed``, ``background`` and ``effect``.
        ``"bayes"`` adds intervals, ``p_change`` and ``p_onset``; the others add ``delta_bic``,
        which is positive where a change is found. Sizes are those of the change given that
        there is one. A place is NaN if it is constant, has fewer than 10 values, or has too
        few on one side of every date in the window.

    Examples
    --------
    >>> from xr_changepoint.simulate import simulate
    >>> sim = simulate(shift=8, origin=(10, 20), seed=0)
    >>> int(scan(sim.y, "bayes").tau.sel(lon=10, lat=20))
    18
    """
    check_option("method", method, ("ar1", "bic", "bayes"))
    check_option("variance", variance, ("equal", "increase", "decrease", "auto"))
    check_flags(slope=slope)
    if str(no_change) != "uniform":
        check_numbers("between 0 and 1, or 'uniform'", lambda x: 0 < x < 1, no_change=no_change)
    check_numbers("above 0 and at most 1000", lambda x: 0 < x <= 1000, shift_scale=shift_scale)
    check_numbers("a finite number, 0 or more", lambda x: x >= 0, date_penalty=date_penalty)
    window = None if window is None else period_ends("window", window)
    field = read_field(as_given(data), time=time, lat=lat, lon=lon, bounds=bounds)
    axis, record = field.time, read_record(field.data)
    check_names(field)
    options: dict[str, Any] = {"variance": variance, "slope": bool(slope)}
    names = ["tau", *_SIZES[: 1 + slope]]
    if method == "bayes":
        options |= {"no_change": no_change, "shift_scale": shift_scale}
        names = [name + end for name in names for end in ("", "_lower", "_upper")]
        names += ["p_change", "p_onset", "observed", "fitted"]
    else:
        options |= {"date_penalty": date_penalty}
        names += ["delta_bic", "observed", "fitted"]
    if method == "ar1":  # A trend that was fitted before the event and carried on leaves a drift.
        options["drift"] = "sure" if record and record.detrend else "possible"

    steps = axis.window(*((record and record.event, None) if window is None else window))
    dates, whole = [axis.label(step) for step in steps], {axis.dim: axis.n_steps}
    outputs = [(whole if name in _ALONG_TIME else {}, float) for name in names]
    work = partial(_scan_rows, names, method, steps, options)
    found = by_series(work, [field.regular().variable], [axis.dim], outputs)
    possible = allowed_changes(np.ones((1, axis.n_steps), bool), method, steps, options).any()
    if not possible or (data.chunks is None and found[0].isnull().all()):
        raise InputError(
            f"No place can be scanned: that needs at least {MIN_VALUES} steps with values that "
            f"vary, some on each side of an onset from {dates[0]} to {dates[1]}. Widen the window, "
            "or check the selection and any mask."
        )
    attrs = {"model": "scan", "method": method, "response": "step", "window": dates, **options}
    return finish_result(dict(zip(names, found, strict=True)), field, attrs)


def allowed_changes(
    seen: Array, method: str, window: tuple[int, int], options: dict[str, Any]
) -> Array:
    """For each row and tau, whether tau is in the window with enough values on each side."""
    tau, count = np.arange(seen.shape[1]), seen.sum(axis=1, keepdims=True)
    n_before = seen.cumsum(axis=1) - seen
    allowed = (window[0] <= tau) & (tau <= window[1]) & (count >= MIN_VALUES)
    if method == "bayes":
        return allowed & (n_before >= 1) & (n_before < count)
    # A maximum-likelihood variance from very few values is often near zero, and then wins.
    least = 2 if options["variance"] == "equal" else 5
    # Every date in a gap fits equally well, so the first step that shows the change stands in.
    return allowed & seen & (n_before >= least) & (count - n_before >= least + options["slope"])


def _scan_rows(
    names: list[str], method: str, window: tuple[int, int], options: dict[str, Any], series: Array
) -> tuple[Array, ...]:
    """The variables `names` of each row; NaN if it cannot show a change."""
    y = clean(series)
    outputs = {name: np.full(y.shape if name in _ALONG_TIME else len(y), np.nan) for name in names}
    allowed = allowed_changes(np.isfinite(y), method, window, options)
    rows = allowed.any(axis=1) & (np.fmax.reduce(y, axis=1) > np.fmin.reduce(y, axis=1))
    if rows.any():
        run: Any = scan_bic
        if method == "bayes":  # Only this needs numba, which is slow to load.
            from xr_changepoint.scan.bayes import scan_bayes as run
        # No method depends on level or scale; removing them keeps sums of squares accurate.
        centre, scale = np.nanmean(y[rows], axis=1)[:, None], np.nanstd(y[rows], axis=1)[:, None]
        found = run((y[rows] - centre) / scale, allowed[rows], **options)
        found["fitted"] = centre + scale * found["fitted"]
        for name in found.keys() & outputs:
            outputs[name][rows] = found[name] * (scale[:, 0] if name.startswith(_SIZES) else 1)
    return tuple((outputs | {"observed": y}).values())
