"""Running a method over a block of series: masking, standardising and bounding memory."""

from typing import Any

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.labels.values import clean
from xr_changepoint.scan.bic import scan_bic

MIN_VALUES = 10
ALONG_TIME = ("observed", "fitted", "p_onset")
SIZES = ("mean_shift", "slope")

_VALUES_AT_ONCE = 2**16


def scan_block(
    block: Array, names: list[str], method: str, window: tuple[int, int], options: dict[str, Any]
) -> tuple[Array, ...]:
    """The variables `names` of each series on the last axis; NaN if it cannot show a change."""
    observed = clean(block.reshape(-1, block.shape[-1]))
    shapes = {name: observed.shape if name in ALONG_TIME else len(observed) for name in names}
    outputs = {name: np.full(shape, np.nan) for name, shape in shapes.items()}
    batch = max(_VALUES_AT_ONCE // block.shape[-1], 1)
    for start in range(0, len(observed), batch):
        y = observed[start : start + batch]
        allowed = allowed_changes(np.isfinite(y), method, window, options)
        rows = allowed.any(axis=1) & (np.fmax.reduce(y, axis=1) > np.fmin.reduce(y, axis=1))
        if rows.any():
            found = _scan_rows(y[rows], allowed[rows], method, options)
            for name in found.keys() & outputs:
                outputs[name][start : start + batch][rows] = found[name]
    outputs["observed"] = observed
    return tuple(out.reshape(block.shape[:-1] + out.shape[1:]) for out in outputs.values())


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


def _scan_rows(y: Array, allowed: Array, method: str, options: dict[str, Any]) -> dict[str, Array]:
    # No method depends on level or scale; removing them keeps sums of squares accurate.
    centre, scale = np.nanmean(y, axis=1, keepdims=True), np.nanstd(y, axis=1, keepdims=True)
    if method == "bayes":
        from xr_changepoint.scan.bayes import scan_bayes  # Only this needs numba, which is slow.

        found = scan_bayes((y - centre) / scale, allowed, **options)
    else:
        found = scan_bic((y - centre) / scale, allowed, **options)
    found["fitted"] = centre + scale * found["fitted"]
    return found | {name: found[name] * scale[:, 0] for name in found if name.startswith(SIZES)}
