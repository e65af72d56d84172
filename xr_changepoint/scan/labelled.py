"""`scan`: from a labelled array to a result."""

from numbers import Real
from typing import Any, Literal

import numpy as np
import xarray as xr

from xr_changepoint.errors import InputError, check_option
from xr_changepoint.labels import Field, read_field
from xr_changepoint.prepare import read_record
from xr_changepoint.prepare.chunks import whole_along
from xr_changepoint.result import check_names, finish_result
from xr_changepoint.scan.blocks import ALONG_TIME, MIN_VALUES, SIZES, allowed_changes, scan_block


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
        ``onset``, ``tau``, ``mean_shift``, ``slope`` and ``fitted``, as in the result of `fit`.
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
    _check_options(method, variance, slope, no_change, shift_scale, date_penalty)
    options: dict[str, Any] = {"variance": variance, "slope": bool(slope)}
    prior = {"no_change": no_change, "shift_scale": shift_scale}
    options |= prior if method == "bayes" else {"date_penalty": date_penalty}
    field = read_field(data, time=time, lat=lat, lon=lon, bounds=bounds)
    check_names(field)
    record = read_record(data)
    if method == "ar1":  # A trend that was fitted before the event and carried on leaves a drift.
        options["drift"] = "sure" if record and record.detrend else "possible"
    steps = _window(field, (record and record.event, None) if window is None else window)
    dates = [field.time.label(step) for step in steps]
    if not allowed_changes(np.ones((1, field.time.n_steps), bool), method, steps, options).any():
        raise InputError(
            f"No onset from {dates[0]} to {dates[1]} leaves enough steps before and after it. "
            "Widen the window or pass a longer record."
        )
    variables = _scan_lazily(field, method, steps, options)
    if data.chunks is None and np.isnan(variables["tau"].values).all():
        raise InputError(
            f"No place can be scanned: each is constant, has fewer than {MIN_VALUES} values, or "
            "lacks values on one side of the window. Check the selection, mask and window."
        )
    attrs = {"model": "scan", "method": method, "response": "step", "window": dates, **options}
    return finish_result(variables, field, attrs)


def _check_options(
    method: str, variance: str, slope: bool, no_change: Any, shift_scale: Any, date_penalty: Any
) -> None:
    check_option("method", method, ("ar1", "bic", "bayes"))
    check_option("variance", variance, ("equal", "increase", "decrease", "auto"))
    check_option("slope", bool(slope) if isinstance(slope, np.bool_) else slope, (True, False))
    uniform = isinstance(no_change, str) and no_change == "uniform"
    if not uniform and not (isinstance(no_change, Real) and 0 < float(no_change) < 1):
        raise InputError(f"no_change must be between 0 and 1, or 'uniform'; got {no_change!r}.")
    if not (isinstance(shift_scale, Real) and 0 < float(shift_scale) <= 1000):
        raise InputError(f"shift_scale must be above 0 and at most 1000; got {shift_scale!r}.")
    if not (isinstance(date_penalty, Real) and 0 <= float(date_penalty) < np.inf):
        raise InputError(f"date_penalty must be a finite number, 0 or more; got {date_penalty!r}.")


def _window(field: Field, window: Any) -> tuple[int, int]:
    if (count := field.time.n_steps) < MIN_VALUES:
        raise InputError(f"A scan needs at least {MIN_VALUES} steps; got {count}. Pass more.")
    if not isinstance(window, tuple | list | np.ndarray) or len(window) != 2:
        raise InputError(
            f"window must be (first, last), such as ('1991-06', '1993-05'); got {window!r}."
        )
    return field.time.window(*window)


def _scan_lazily(
    field: Field, method: str, window: tuple[int, int], options: dict[str, Any]
) -> dict[str, xr.Variable]:
    dim, names = field.time.dim, ["tau", *SIZES[: 1 + options["slope"]]]
    if method == "bayes":
        names = [name + end for name in names for end in ("", "_lower", "_upper")]
    names += ["p_change", "p_onset"] if method == "bayes" else ["delta_bic"]
    names += ["observed", "fitted"]
    outputs = xr.apply_ufunc(
        scan_block,
        whole_along(field.regular(), [dim]),
        kwargs={"names": names, "method": method, "window": window, "options": options},
        input_core_dims=[[dim]],
        output_core_dims=[[dim] if name in ALONG_TIME else [] for name in names],
        dask="parallelized",
        output_dtypes=[float] * len(names),
        keep_attrs=False,
    )
    return dict(zip(names, outputs, strict=True))
