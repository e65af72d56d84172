"""Scores of estimated changepoints against a known truth."""

import numpy as np
import xarray as xr

from xr_changepoint.errors import InputError


def score(result: xr.Dataset, truth: xr.Dataset) -> dict[str, float]:
    """Score estimated changepoints as Shi-Jun, Shand and Li do.

    "No change" counts as a ``tau`` equal to the record's length, in the errors and in the
    intervals. Places are matched by their coordinates, and those that are NaN are left out.

    Parameters
    ----------
    result : xarray.Dataset
        Holds ``tau``, and ``tau_lower`` and ``tau_upper`` if the method gives intervals.
    truth : xarray.Dataset
        Holds the true ``tau`` and the ``time`` axis, as the output of `simulate` does.

    Returns
    -------
    dict
        ``fpr``: the share of unchanged places at which a change is found.
        ``fnr``: the share of changed places at which none is found.
        ``rmse``: the root mean squared error of ``tau``, in steps.
        ``coverage``: the share of places whose interval holds the true ``tau``.
        ``interval_length``: the mean of ``tau_upper - tau_lower``.
        A score that is undefined, such as ``fnr`` when nothing changes, is NaN.

    Examples
    --------
    >>> from xr_changepoint.simulate import simulate
    >>> sim = simulate(seed=0)
    >>> score(sim[["tau"]], sim)
    {'fpr': 0.0, 'fnr': 0.0, 'rmse': 0.0, 'coverage': nan, 'interval_length': nan}
    """
    for name, dataset in (("result", result), ("truth", truth)):
        if not isinstance(dataset, xr.Dataset) or "tau" not in dataset:
            raise InputError(f"{name} must be a Dataset with the variable 'tau'.")
    n_steps = truth.sizes.get("time", 0)
    if not n_steps or result.sizes.get("time", n_steps) != n_steps:
        raise InputError(
            f"result covers {result.sizes.get('time', 'some')} steps and truth {n_steps}, so their "
            "tau cannot be compared. Fit the whole record, and pass the whole simulated Dataset."
        )
    tau, true = result["tau"].astype(float), _match_places(truth["tau"], result["tau"])
    if not (valid := tau.notnull() & true.notnull()).any():
        raise InputError("No place has a tau in both result and truth; there is nothing to score.")
    lower, upper = (result.get(name, np.nan * tau) for name in ("tau_lower", "tau_upper"))

    def mean(values: xr.DataArray, among: xr.DataArray = valid) -> float:
        chosen = valid & among
        return float(values.where(chosen).sum() / chosen.sum()) if chosen.any() else np.nan

    return {
        "fpr": mean(tau < n_steps, true >= n_steps),
        "fnr": mean(tau >= n_steps, true < n_steps),
        "rmse": mean((tau - true) ** 2) ** 0.5,
        "coverage": mean((lower <= true) & (true <= upper), (lower + upper).notnull()),
        "interval_length": mean(upper - lower, (lower + upper).notnull()),
    }


def _match_places(true: xr.DataArray, estimate: xr.DataArray) -> xr.DataArray:
    """The truth at each place of `estimate`."""
    # A single place or row picked with .sel keeps its label as a scalar coordinate.
    labels = {dim: estimate[dim].variable for dim in true.indexes if dim in estimate.coords}
    try:
        true = true.sel(labels)
        if not set(true.dims) <= set(estimate.dims):
            raise KeyError(true.dims)
        true, _ = xr.align(true, estimate, join="exact")
    except (KeyError, ValueError) as error:
        raise InputError(
            f"The places of result {dict(estimate.sizes)} are not all among those of truth. "
            "Give both the same dimensions and coordinate values."
        ) from error
    return true
