"""What a figure must say of its fit, however it is cropped or captioned."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xr_changepoint.plot import style
from xr_changepoint.plot.fit import Fit
from xr_changepoint.report.wording import probability

UNCONVERGED = "NOT CONVERGED: do not report"


def verdict(fit: Fit) -> str:
    """Whether there is a change, and how sure that is."""
    chance = fit.number("p_any_change")
    if np.isnan(chance):
        return _scan_verdict(fit)
    words = "A change was found"
    if fit.not_found:
        words = "The evidence for a change is too weak" if chance > 0.5 else "No change was found"
    return f"{words} (probability {probability(chance)})"


def _scan_verdict(fit: Fit) -> str:
    found, total = int(fit.found.sum()), int(fit.valid.sum())
    if total == 1:
        return f"The scan found {'a' if found else 'no'} change"
    return f"Taking each place on its own, a change was found at {found} of {total} places"


def mark_axes(fit: Fit, ax: Axes, of_change: bool = True) -> None:
    """Stamp an unconverged fit; if the panel is `of_change`, also say that none was found."""
    if fit.unconverged:
        box = {"facecolor": "white", "edgecolor": style.WARNING, "alpha": 0.9}
        look = {"color": style.WARNING, "weight": "bold", "size": "small", "zorder": 10}
        ax.text(
            0.5, 0.95, UNCONVERGED, look, ha="center", va="top", transform=ax.transAxes, bbox=box
        )
    if of_change and fit.not_found:
        ax.set_title(verdict(fit), loc="right", fontsize="small", color="0.25")


def mark_figure(fit: Fit, fig: Figure, of_change: bool = True) -> Figure:
    """As `mark_axes`, once for a figure with several panels."""
    mark_axes(fit, fig.axes[0], of_change=False)
    if of_change and fit.not_found:
        fig.suptitle(verdict(fit), x=0.01, ha="left", fontsize="medium", color="0.25")
    return fig
