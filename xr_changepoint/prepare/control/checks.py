"""Signs that a control run is not the record's twin."""

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint._warn import warn_caller
from xr_changepoint.core.least_squares import residuals, row_mean
from xr_changepoint.prepare.control.design import Design

#: Ratios of variability that pass, beyond chance: in a baseline, and where the event may add to it.
_IN_BASELINE, _WITH_EVENT = 1.5, 3.0
#: Standard deviations by which a typical place may differ from the control at the start.
_FAR_APART = 10.0
_FEWEST_DOF, _PLACES = 5, 256


def warn_if_unlike(design: Design, record: Array, control: Array) -> None:
    """Compare a sample of places: (N, n, M) of the record and (N, m, L) of the control."""
    record, control = (one[:: max(len(one) // _PLACES, 1)] for one in (record, control))
    quiet = slice(design.baseline or None)
    ours, dof = _roughness(design.transformed(record)[..., quiet], design.cycles[quiet])
    theirs, their_dof = _roughness(design.transformed(control), design.control_cycles)
    both = (ours > 0) & (theirs > 0)
    if both.any() and min(dof, their_dof) >= _FEWEST_DOF:
        ratio = float(np.median(theirs[both] / ours[both]))
        chance = 3 * np.sqrt((1 / dof + 1 / their_dof) * 0.75)
        if abs(np.log(ratio)) > np.log(_IN_BASELINE if design.baseline else _WITH_EVENT) + chance:
            warn_caller(
                f"From step to step the control varies {ratio:.2g} times as much as the "
                f"{'baseline' if design.baseline else 'record'}, so its noise is not the record's, "
                f"and the intervals may be too {'wide' if ratio > 1 else 'narrow'}. Check that "
                "both are one variable of one model in the same units, and pass an ensemble's "
                "members and not their mean."
            )
    if not design.baseline:
        _warn_of_offset(*design(record, control)[::2])
    if design.share > 1 + 1e-9:
        warn_caller(
            f"The control is {1 / design.share:.0%} as long as the record, which has no baseline. "
            "Its level is so uncertain that means over long periods may have intervals that are "
            "too narrow. Pass a control at least as long as the record, or a shorter record."
        )


def _roughness(runs: Array, cycles: Array) -> tuple[Array, float]:
    """(N,) the size of a step's change beside the seasonal cycle, and its degrees of freedom."""
    changes, columns = np.diff(runs).reshape(-1, runs.shape[-1] - 1), np.diff(cycles, axis=0)
    columns[:, 0] = 1
    left = residuals(changes, columns)
    dof = np.maximum(np.isfinite(left).sum(axis=1) - columns.shape[1], 0)
    squares, dof = (one.reshape(len(runs), -1).sum(axis=1) for one in (np.nansum(left**2, 1), dof))
    typical = float(np.median(dof[dof > 0].tolist() or 0))
    return np.sqrt(squares / np.maximum(dof, 1)) * (dof > 0), typical


def _warn_of_offset(values: Array, noise: Array) -> None:
    first = values[np.arange(len(values)), np.isfinite(values).argmax(axis=1)]
    size = np.sqrt(row_mean(noise.reshape(len(noise), -1) ** 2))[:, 0]
    first = first / np.where(size > 0, size, np.nan)
    if np.isfinite(first).any() and (gap := np.nanmedian(np.abs(first))) > _FAR_APART:
        warn_caller(
            f"From their first step the data lie {gap:.0f} standard deviations from the control, "
            "and all of that counts as the effect. Check that both are in the same units, and "
            "that neither is an anomaly."
        )
