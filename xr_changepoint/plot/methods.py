"""The signatures and documentation of ``result.cpd.plot``."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from xr_changepoint.errors import InputError, check_option
from xr_changepoint.plot import comparison, courses, diagnostics, hovmoller, layers, page, shifts
from xr_changepoint.plot.fit import Fit, Period
from xr_changepoint.plot.maps import draw_layer
from xr_changepoint.plot.overview import draw_overview
from xr_changepoint.result.layout import check_result, further_dims
from xr_changepoint.result.regions import Regions

Drawn = TypeVar("Drawn")


class Plots:
    """The figures of one result.

    A figure with one panel takes ``ax``, passes other keywords on to matplotlib and returns its
    artist. A figure with several takes ``fig`` and returns it. Nothing is shown or saved.

    Parameters
    ----------
    result
        What ``fit`` or ``scan`` returned. If it has further dimensions, `overview`, `members` and
        `events` draw them all; for the other figures, select one fit first.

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
        self._result = check_result(result)

    def _draw(
        self, draw: Callable[..., Drawn], *args: Any, of_change: bool = True, **kwargs: Any
    ) -> Drawn:
        """Draw the one fit, with the notices that it calls for."""
        fit = Fit(self._result)
        drawn = draw(fit, *args, **kwargs)
        page.stamp(fit, drawn, of_change)
        return drawn

    def _map(self, layer: Callable[..., layers.Layer], *args: Any, **kwargs: Any) -> Artist:
        return self._draw(lambda fit, **look: draw_layer(fit, layer(fit, *args), **look), **kwargs)

    def __call__(self, **kwargs: Any) -> Figure:
        """Draw the `overview`."""
        return self.overview(**kwargs)

    def overview(
        self, *, fig: Figure | None = None, projection: Any = None, coastlines: bool | None = None
    ) -> Figure:
        """One page: the finding, how much, when, how long, how sure, and the data with the fit.

        If nothing is found, the page shows what the fit rules out. A result with several events
        gives `events`, and one with other further dimensions `members`.

        Parameters
        ----------
        fig
            An empty figure to draw in.
        projection, coastlines
            As in `onset`.
        """
        several = [dim for dim in further_dims(self._result) if self._result.sizes[dim] > 1]
        if several == ["event"] and "effect_weights" in self._result:
            return self.events(fig=fig, projection=projection, coastlines=coastlines)
        if several:
            return self.members(fig=fig)
        return draw_overview(Fit(self._result), fig, projection, coastlines)

    def events(
        self, *, fig: Figure | None = None, projection: Any = None, coastlines: bool | None = None
    ) -> Figure:
        """A row for each event: its verdict, its mean effect, and the area mean through time.

        The rows share their scales, and each mean is over two years. Keywords as in `overview`.

        Examples
        --------
        >>> import xr_changepoint as xcp
        >>> y = xcp.simulate(shift=0, lat=[-10, 10], lon=0, seed=0).y
        >>> result = y.cpd.preprocess(["2002-01", "2003-07"]).cpd.fit(seed=0, progress=False)
        >>> len(result.cpd.plot.events().axes)
        4
        """
        return comparison.draw_events(self._result, fig, projection, coastlines)

    def members(
        self, regions: Regions = "globe", *, period: Period = None, fig: Figure | None = None
    ) -> Figure:
        """Compare fits made apart, such as a model's runs: their curves, and their mean effects.

        Parameters
        ----------
        regions
            One region to average over, as in ``regional_mean``: ``[-20, 20]``, or a mask.
        period
            First and last date of the mean. By default the two years from each fit's start.
        fig
            An empty figure to draw in.

        Examples
        --------
        >>> import xr_changepoint as xcp
        >>> runs = [xcp.simulate(shift=0, lat=[-10, 10], lon=0, seed=n).y for n in (0, 1)]
        >>> result = xr.concat(runs, "run").cpd.fit(seed=0, progress=False)
        >>> figure = result.cpd.plot.members(period=("2003", "2004"))
        >>> [label.get_text() for label in figure.axes[1].get_yticklabels()]
        ['run=0', 'run=1']
        """
        return comparison.draw_members(self._result, regions, period, fig)

    def effect(self, period: Period = None, *, ax: Axes | None = None, **kwargs: Any) -> Artist:
        """Map the mean effect over a period in the input's units, stippled where its sign is known.

        A place is stippled if it is ``significant`` and the 95% interval of this mean excludes
        zero. Where that is nearly all, the others are crossed instead. For zonal data they are
        drawn hollow.

        Parameters
        ----------
        period
            First and last date, or for a composite lag. By default two years from the event, or
            until half of the area that changes has recovered if that comes sooner.
        stipple : bool, default True
        **kwargs
            As in `onset`.

        Examples
        --------
        >>> import xr_changepoint as xcp
        >>> y = xcp.simulate(shift=0, lat=[-10, 10], lon=0, seed=0).y
        >>> result = y.cpd.fit(seed=0, progress=False)
        >>> result.cpd.plot.effect(("2003", "2003")).axes.get_xlabel().splitlines()[-1]
        '2003-01 to 2003-12'
        """
        return self._map(layers.effect, period, ax=ax, **kwargs)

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

    def peak(self, *, ax: Axes | None = None, **kwargs: Any) -> Artist:
        """Map the effect at its largest, in the input's units. Keywords as in `effect`.

        Noise alone has a peak too, so read the stippled places only.

        Examples
        --------
        >>> import xr_changepoint as xcp
        >>> y = xcp.simulate(shift=0, lat=[-10, 10], lon=0, seed=0).y
        >>> y.cpd.fit(seed=0, progress=False).cpd.plot.peak().axes.get_xlabel()
        'simulated anomaly\\nPeak effect'
        """
        return self._map(layers.peak, ax=ax, **kwargs)

    def onset(self, *, ax: Axes | None = None, **kwargs: Any) -> Artist:
        """Map the first affected step, with the origin marked.

        "No change" is grey and "no data" is hatched. Zonal data and single series are drawn
        against latitude, with 95% intervals.

        Parameters
        ----------
        ax
            Axes to draw in, plain or cartopy's.
        projection : cartopy.crs.Projection, optional
            The projection of new axes.
        coastlines : bool, optional
            Drawn unless False. They need neither cartopy nor a network.
        add_colorbar : bool, default True
        cbar_kwargs : dict, optional
            Passed to ``Figure.colorbar``.
        **kwargs
            Passed to ``pcolormesh`` for a grid, ``scatter`` for stations and ``plot`` for zonal
            data. ``vmin`` and ``vmax`` count steps, as ``tau`` does.
        """
        return self._map(layers.onset, ax=ax, **kwargs)

    def shift(self, *, ax: Axes | None = None, **kwargs: Any) -> Artist:
        """Map ``mean_shift``, or else ``peak``, where places change. Keywords as in `effect`."""
        return self._map(layers.shift, ax=ax, **kwargs)

    def probability(self, *, ax: Axes | None = None, **kwargs: Any) -> Artist:
        """Map the probability of a change. Keywords as in `onset`."""
        return self._map(layers.probability, ax=ax, **kwargs)

    def recovery(self, *, ax: Axes | None = None, **kwargs: Any) -> Artist:
        """Map ``recovery_date``; dark grey is beyond the record. Keywords as in `onset`."""
        return self._map(layers.recovery, ax=ax, **kwargs)

    def covariate(
        self, name: str | None = None, *, ax: Axes | None = None, **kwargs: Any
    ) -> Artist:
        """Map the effect of the covariate `name`, by default the first. Keywords as in `onset`."""
        return self._map(layers.covariate, name, ax=ax, of_change=False, **kwargs)

    def lag_weights(self, *, ax: Axes | None = None, **kwargs: Any) -> list[Line2D]:
        """Draw the share of each covariate's effect that comes at each lag, with 95% intervals.

        Keywords are passed to ``plot``. There is one line for each covariate that has lags.

        Examples
        --------
        >>> import xr_changepoint as xcp
        >>> y = xcp.simulate(shift=0, lat=[-10, 10], lon=0, seed=0).y
        >>> index = xcp.simulate(shift=0, lat=0, lon=0, seed=1).y.squeeze(drop=True)
        >>> result = y[6:].cpd.fit(covariates={"index": index}, lags=3, seed=0, progress=False)
        >>> result.cpd.plot.lag_weights()[0].get_xdata().tolist()
        [0, 1, 2, 3]
        """
        return self._draw(diagnostics.draw_lag_weights, ax, of_change=False, **kwargs)

    def bands(
        self,
        regions: Regions | None = None,
        *,
        ax: Axes | None = None,
        period: Period = None,
        absolute: bool = False,
        **kwargs: Any,
    ) -> list[Line2D]:
        """Draw each latitude band's data, fitted effect with its 95% band, and median onset.

        The curves are those of ``regional_mean``: ``effect``, and ``observed`` less ``background``,
        which is a forecast from the time before the event. A scan has its fitted background,
        and no band.

        Parameters
        ----------
        regions
            As in ``regional_mean``. By default three bands, cut near 20°S and 20°N.
        period
            First and last date to show, such as ``("1991", "1993-06")``.
        absolute
            Draw the data as they are, with the forecast, and the forecast plus the effect.
        **kwargs
            Passed to ``plot`` for the fitted curves, which are returned.
        """
        return self._draw(courses.draw_bands, regions, ax, period, absolute, **kwargs)

    def panels(
        self,
        lat: Sequence[float] | None = None,
        *,
        fig: Figure | None = None,
        col_wrap: int = 4,
        period: Period = None,
        absolute: bool = False,
        **kwargs: Any,
    ) -> Figure:
        """Draw the data and fit at each latitude or station, with the onset's posterior beneath.

        On a grid each panel averages a ring of cells, their onset probabilities too.

        Parameters
        ----------
        lat
            Show only the nearest latitudes to these. By default all, in at most 24 panels.
        col_wrap
            Panels in a row.
        period, absolute
            As in `bands`.
        **kwargs
            Passed to ``plot`` for the fitted curves.
        """
        return self._draw(courses.draw_panels, lat, fig, col_wrap, period, absolute, **kwargs)

    def shift_by_latitude(self, *, ax: Axes | None = None, **kwargs: Any) -> Line2D:
        """Draw the zonal mean's ``mean_shift``, or else its ``peak``, with the 95% interval."""
        return self._draw(shifts.draw_shift_by_latitude, ax, **kwargs)

    def shift_by_hemisphere(
        self, regions: Regions = "hemispheres", *, ax: Axes | None = None, **kwargs: Any
    ) -> list[Artist]:
        """Draw the posterior of each hemisphere's ``mean_shift``, or else of its ``peak``.

        Parameters
        ----------
        regions
            Other regions, as in ``regional_mean``.
        **kwargs
            Passed to ``stairs``.
        """
        return self._draw(shifts.draw_shift_by_region, regions, ax, **kwargs)

    def latitude_time(
        self,
        variable: str = "observed",
        *,
        ax: Axes | None = None,
        period: Period = None,
        **kwargs: Any,
    ) -> QuadMesh:
        """Draw the zonal mean against time, with each latitude's median onset as a line.

        Parameters
        ----------
        variable : {"observed", "effect", "residual", "p_onset"}
            The data are drawn less their background.
        period
            As in `bands`.
        **kwargs
            ``add_colorbar``, ``cbar_kwargs``, and keywords of ``pcolormesh``.
        """
        return self._draw(hovmoller.draw_latitude_time, variable, ax, period, **kwargs)

    def residuals(self, *, fig: Figure | None = None, **kwargs: Any) -> Figure:
        """Draw the residuals through time, and their whitened quantiles and autocorrelation."""
        return self._draw(diagnostics.draw_residuals, fig, of_change=False, **kwargs)

    def traces(
        self, names: str | Sequence[str] | None = None, *, fig: Figure | None = None, **kwargs: Any
    ) -> Figure:
        """Draw the chains of the paper's model for the parameters `names`, by default all."""
        return self._draw(diagnostics.draw_traces, names, fig, of_change=False, **kwargs)
