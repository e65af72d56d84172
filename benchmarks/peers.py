"""Other packages' changepoint methods, run at each place of a (time, lat, lon) field.

Each finds the strongest change of every series and the evidence for it. `apply_threshold` turns
that into a Dataset that `score` takes, so a threshold can be tuned without fitting again.
"""

import time
import warnings

import numpy as np
import xarray as xr

from xr_changepoint.errors import check_option


def run_ruptures(data: xr.DataArray, threshold: float, **settings) -> xr.Dataset:
    """ruptures' best single change, kept where it lowers the cost by more than `threshold`."""
    return apply_threshold(strongest_by_ruptures(data, **settings), threshold)


def run_rbeast(data: xr.DataArray, threshold: float = 0.5, **settings) -> xr.Dataset:
    """Rbeast's most probable change, kept where its evidence is above `threshold`."""
    return apply_threshold(strongest_by_rbeast(data, **settings), threshold)


def time_rbeast(data: xr.DataArray) -> float:
    """CPU seconds of `beast123` on one thread, without a season and at its defaults."""
    import Rbeast  # noqa: F401  (so that loading it is not timed)

    values = _cube(data)
    start = time.process_time()
    _beast123(values, prior={})
    return time.process_time() - start


def rbeast_trend(data: xr.DataArray) -> xr.Dataset:
    """Rbeast's fitted ``trend`` and the probability of a ``change`` at each step, by default."""
    ordered = data.transpose("time", ...)
    found = _beast123(_cube(ordered), prior={}).trend
    parts = {"trend": found.Y, "change": found.cpOccPr}
    return xr.Dataset(
        {n: ordered.copy(data=np.reshape(v, ordered.shape)) for n, v in parts.items()}
    )


def apply_threshold(strongest: xr.Dataset, threshold: float) -> xr.Dataset:
    """Set tau, and its interval if there is one, to "no change" where the evidence is weak."""
    taus = strongest[[name for name in strongest.data_vars if name.startswith("tau")]]
    return taus.where(strongest.evidence > threshold, strongest.attrs["n_steps"])


def strongest_by_ruptures(data: xr.DataArray, cost: str = "l2", min_size: int = 2) -> xr.Dataset:
    """The first split of binary segmentation, which is the exact best single change."""
    import ruptures

    def split(series):
        search = ruptures.Binseg(model=cost, min_size=min_size, jump=1).fit(series)
        tau, end = search.predict(n_bkps=1)
        return tau, search.cost.error(0, end) - search.cost.sum_of_costs([tau, end])

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "New behaviour in v1.1.5")
        tau, gain = xr.apply_ufunc(
            split, data, input_core_dims=[["time"]], output_core_dims=[[], []], vectorize=True
        )
    return xr.Dataset({"tau": tau, "evidence": gain}, attrs={"n_steps": data.sizes["time"]})


def strongest_by_rbeast(
    data: xr.DataArray, max_changes: int = 3, min_size: int = 3, evidence: str = "top"
) -> xr.Dataset:
    """The most probable of up to `max_changes` changes of level, through the 3-D interface.

    `evidence` is the probability of that change (``"top"``) or of any change (``"any"``).
    The interval is Rbeast's for that change, widened to whole steps.
    """
    check_option("evidence", evidence, ("top", "any"))
    values = _cube(data)
    prior = {
        "trendMinOrder": 0,
        "trendMaxOrder": 0,
        "trendMinKnotNum": 0,
        "trendMaxKnotNum": max_changes,
        "trendMinSepDist": min_size,
    }
    trend = _beast123(values, prior).trend
    like = data.isel(time=0, drop=True)

    def first(output, *inner):
        # Rbeast sorts changes by probability, and drops axes of length one.
        return np.reshape(output, (-1, *inner, *like.shape))[0].astype(float)

    lower, upper = first(trend.cpCI, 2)
    variables = {
        "tau": first(trend.cp),
        "tau_lower": np.floor(lower),
        "tau_upper": np.ceil(upper),
        "top": first(trend.cpPr),
        "any": 1 - first(trend.ncpPr),
    }
    variables["any"][np.isnan(variables["tau"])] = 0
    variables["evidence"] = variables[evidence]
    return xr.Dataset(
        {name: (like.dims, field) for name, field in variables.items()},
        like.coords,
        {"n_steps": len(values)},
    )


def _cube(data: xr.DataArray) -> np.ndarray:
    values = data.transpose("time", ...).values
    return np.ascontiguousarray(values.reshape(*(*values.shape, 1)[:2], -1), dtype=float)


def _beast123(values: np.ndarray, prior: dict):
    import Rbeast as rb

    # With time counted from 0, a change's time is the index of its first affected step.
    metadata = rb.args(season="none", whichDimIsTime=1, startTime=0, deltaTime=1)
    extra = rb.args(
        quiet=True,
        printProgress=False,
        printParameter=False,
        numParThreads=1,
        numThreadsPerCPU=1,
        whichOutputDimIsTime=1,
    )
    return rb.beast123(values, metadata, rb.args(**prior), rb.args(seed=1), extra)
