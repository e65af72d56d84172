"""``result.cpd.plot``: the figures as methods."""

from collections.abc import Callable
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xr_changepoint.errors import InputError, check_option
from xr_changepoint.plot import courses, diagnostics, maps, pages
from xr_changepoint.plot.fit import Fit, Period
from xr_changepoint.result.joins import check_result

Drawn = TypeVar("Drawn")
Options = ParamSpec("Options")


def _of_one(
    draw: Callable[Concatenate[Fit, Options], Drawn], of_change: bool = True
) -> Callable[Concatenate["Plots", Options], Drawn]:
    """A method that draws the one fit, with the notices that it calls for."""

    @wraps(draw)
    def method(self: "Plots", /, *args: Options.args, **kwargs: Options.kwargs) -> Drawn:
        fit = Fit(self._result)
        return fit.stamp(draw(fit, *args, **kwargs), of_change)

    return method


def _of_all(
    draw: Callable[Concatenate[xr.Dataset, Options], Drawn],
) -> Callable[Concatenate["Plots", Options], Drawn]:
    """A method that draws the whole Dataset."""
    return wraps(draw)(lambda self, *args, **kwargs: draw(self._result, *args, **kwargs))


class Plots:
    """The figures of one result.

    A figure with one panel takes ``ax``, passes other keywords on to matplotlib and returns its
    artist. A figure with several takes ``fig`` and returns it. Nothing is shown or saved.

    Parameters
    ----------
    result
        What ``fit``, ``scan`` or ``power`` returned. If it has further dimensions, `overview`,
        `members` and `events` draw them all; for the other figures, select one fit first.

    Examples
    --------
    >>> from xr_changepoint.scan import scan
    >>> from xr_changepoint.simulate import simulate
    >>> result = scan(simulate(shift=3, seed=0).y)
    >>> mesh = Plots(result).onset(cmap="magma")
    >>> mesh.colorbar.ax.get_ylabel()
    'Onset'
    """

    def __init__(self, result: xr.Dataset) -> None:
        self._result = result if "p_found" in result else check_result(result)

    def __call__(self, **kwargs: Any) -> Figure:
        """Draw the `overview`."""
        return self.overview(**kwargs)

    def section(
        self,
        period: Period = None,
        *,
        variable: str = "effect",
        ax: Axes | None = None,
        **kwargs: Any,
    ) -> Artist:
        """Draw a fit with ``vertical=`` by latitude and height, with pressure on a log axis.

        A grid is averaged over longitude, and stippled where most of a ring would be. The other
        maps of such a fit are drawn as sections too; select a level for a map.

        Parameters
        ----------
        period
            As in `effect`.
        variable : {"effect", "onset", "peak"}
            The mean effect over the period, the first affected step, or the effect at its largest.
        **kwargs
            As in `effect`.

        Examples
        --------
        >>> import xr_changepoint as xcp
        >>> y = [xcp.simulate(shift=4, lat=[-10, 10], lon=0, seed=n).y for n in (0, 1)]
        >>> y = xr.concat(y, "plev").assign_coords(plev=[50, 100])
        >>> result = y.cpd.fit(vertical="plev", seed=0, progress=False)
        >>> result.cpd.plot.section().axes.get_yscale()
        'log'
        """
        check_option("variable", variable, ("effect", "onset", "peak"))
        if "cell_height" not in self._result or not Fit(self._result).vertical:
            raise InputError(
                "plot.section() needs one fit over several levels. Name their dimension, as in "
                "fit(vertical='altitude')."
            )
        if variable == "effect":
            return self.effect(period, ax=ax, **kwargs)
        if period is not None:
            raise InputError(f"The {variable} is of the whole record. Leave `period` out.")
        return (self.onset if variable == "onset" else self.peak)(ax=ax, **kwargs)

    overview = _of_all(pages.overview)
    events = _of_all(pages.events)
    members = _of_all(pages.members)
    power = _of_all(diagnostics.power)
    effect = _of_one(maps.effect)
    peak = _of_one(maps.peak)
    shift = _of_one(maps.shift)
    onset = _of_one(maps.onset)
    recovery = _of_one(maps.recovery)
    probability = _of_one(maps.probability)
    covariate = _of_one(maps.covariate, of_change=False)
    bands = _of_one(courses.bands)
    panels = _of_one(courses.panels)
    pathway = _of_one(courses.pathway)
    latitude_time = _of_one(courses.latitude_time)
    shift_by_latitude = _of_one(courses.shift_by_latitude)
    shift_by_hemisphere = _of_one(courses.shift_by_hemisphere)
    lag_weights = _of_one(diagnostics.lag_weights, of_change=False)
    residuals = _of_one(diagnostics.residuals, of_change=False)
    traces = _of_one(diagnostics.traces, of_change=False)
