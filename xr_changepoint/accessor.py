"""The ``.cpd`` accessors: signatures and documentation. Heavy modules load on first use."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any, TypeVar

import xarray as xr

if TYPE_CHECKING:
    from xr_changepoint.paper.priors import Priors
    from xr_changepoint.plot import Plots
    from xr_changepoint.report import Summary
    from xr_changepoint.result.regions import Regions

Output = TypeVar("Output")


def _arguments(variables: dict[str, Any]) -> dict[str, Any]:
    """A method's arguments, from its `locals` before it has any others."""
    return {name: value for name, value in variables.items() if name != "self"}


@xr.register_dataarray_accessor("cpd")
class DataArrayAccessor:
    """Changepoint analysis of one field, as ``data.cpd``."""

    def __init__(self, data: xr.DataArray, bounds: xr.DataArray | None = None) -> None:
        self._given, self._bounds = data, bounds

    @property
    def _data(self) -> xr.DataArray:
        from xr_changepoint.prepare import as_given

        return as_given(self._given)

    def preprocess(
        self,
        event: Any = None,
        *,
        transform: str | None = "auto",
        seasonal: str | None = "regression",
        detrend: str | bool = "auto",
        time: str | None = None,
        lat: str | None = None,
        lon: str | None = None,
    ) -> xr.DataArray:
        """Anomalies in the input's units, or log ratios, with mean 0 before the event.

        They lie on the sorted and complete time axis, and are lazy if the data are. Anomalies
        from an earlier call get a new baseline and keep their way back.

        Parameters
        ----------
        event : date, number, str or list of them, optional
            A date, a value of a numeric time axis or a name from ``xcp.events``; the baseline is
            every step that ends before it. With a list, `fit` gives a result for each along
            ``event``. By default the baseline ends at the clearest change, if there is one.
        transform : {"auto", "log", None}
            ``"auto"`` takes logs of a positive, strongly right-skewed variable.
        seasonal : {"regression", "stl", "climatology", None}
            How the seasonal cycle is removed. ``"stl"`` is the paper's, and is slow.
        detrend : {"auto", True, False}
            ``"auto"`` removes the baseline's linear trend where it is significant at 0.05.
        time, lat, lon : str, optional
            Names of the coordinates, for when they cannot be found.

        Examples
        --------
        >>> import xr_changepoint as xcp
        >>> aod = xcp.tutorial.open_dataset("simulated").TOTEXTTAU
        >>> aod.cpd.preprocess("1991-06").attrs["cpd_transform"]
        'log'
        """
        given = _arguments(locals())
        from xr_changepoint.prepare import preprocess

        return preprocess(self._data, **given, bounds=self._bounds)

    def zonal_mean(
        self,
        bands: Any = None,
        *,
        time: str | None = None,
        lat: str | None = None,
        lon: str | None = None,
    ) -> xr.DataArray:
        """The mean over longitude, by area; lazy if the data are.

        Where cells have gaps, their departures from their own climates are averaged, and the mean
        climate is added back. Call it before `preprocess`: a mean of anomalies has no way back.

        Parameters
        ----------
        bands : int or sequence of float, optional
            Wider bands to average into by area: their edges in degrees north, or how many equal
            bands to cut the data's latitudes into. A cell's centre decides its band, and a band
            without cells is left out. Stations, meshes and curvilinear grids need them.
        time, lat, lon : str, optional
            Names of the coordinates, for when they cannot be found.

        Examples
        --------
        >>> import xr_changepoint as xcp
        >>> xcp.tutorial.open_dataset("simulated").TOTEXTTAU.cpd.zonal_mean().dims
        ('time', 'lat')
        """
        from xr_changepoint.prepare import zonal_mean

        return zonal_mean(self._data, bands, time=time, lat=lat, lon=lon, bounds=self._bounds)

    def fit(
        self,
        origin: Any = None,
        *,
        model: str | None = None,
        response: str | Callable[[Any], Any] = "auto",
        variance: str = "equal",
        slope: bool = True,
        window: tuple[Any, Any] | None = None,
        noise: str | None = None,
        covariates: Any = None,
        priors: Priors | None = None,
        baseline: str = "auto",
        recovery_fraction: float = 0.25,
        chains: int = 4,
        draws: int | None = None,
        warmup: int = 150,
        seed: int | None = None,
        progress: bool = True,
        checkpoint: str | PathLike[str] | None = None,
        scheduler: str = "auto",
        operator: str = "auto",
        resolution: str | float | None = None,
        lags: int | Mapping[str, int] | None = None,
        pool: str | None = None,
        time: str | None = None,
        lat: str | None = None,
        lon: str | None = None,
        vertical: str | None = None,
    ) -> xr.Dataset:
        """Find when, where and by how much these anomalies changed.

        Further dimensions, such as ensemble members, are fitted independently.

        Parameters
        ----------
        origin : (lon, lat) or "auto", optional
            Where the change spreads from, snapped to the nearest cell with data. By default, the
            named event's place on a grid or latitudes; otherwise the change does not spread from
            anywhere. ``"auto"`` seeks it, and gives ``p_origin``. Several events take a list.
        model : {"default", "paper"}, optional
            ``"paper"`` is Shi-Jun, Shand and Li's model as they fit it: a step and a slope,
            separable noise, a uniform prior on the date, a fixed baseline and every cell. Any
            further option changes just that. Left out, the default is fitted, unless `noise`,
            `variance` or `priors` select the paper's model.
        response : {"auto", "step", "pulse"} or callable
            ``"auto"`` lets the effect take any shape. The others hold it to one that lasts, one
            that fades, or a function of an array of ages: the steps since a place's start. The
            paper's model has only the step.
        variance : {"equal", "increase", "decrease", "auto"}
            How the white noise changes at the onset; ``"auto"`` keeps the lowest DIC. Any but
            ``"equal"`` selects the paper's model. Unless `model` or `noise` is given too, the
            default's evidence says whether there is a change, and the model is fitted given that.
        slope : bool
            Whether the paper's step has a trend after it.
        window : (first, last), optional
            Dates allowed for the earliest onset. By default from the event on, if one was given
            to ``preprocess``, else the whole record.
        noise : {"separable"}, optional
            Selects the paper's model with its own verdict, which real noise can mislead.
        covariates : DataArray, Dataset, pandas object or dict, optional
            Time series, such as an ENSO index, each with a coefficient at every place.
        priors : Priors, optional
            Replaces any of the default priors. All but ``no_change`` and ``tau0`` belong to the
            paper's model, and select it as `variance` does.
        baseline : {"auto", "free", "fixed"}
            ``"free"`` treats each place's level, and the trend and seasonal cycle if
            ``preprocess`` removed them, as unknown. ``"fixed"`` trusts the anomalies, as the
            paper does. ``"auto"`` is fixed with ``model="paper"`` or ``noise="separable"``, unless
            there are covariates.
        recovery_fraction : float
            An effect has recovered when this fraction of its peak is left.
        chains, warmup : int
            Number of the paper's model's chains, and the iterations that each discards.
        draws : int, optional
            Draws for each chain. By default the paper's model runs until converged, up to 6,000.
        seed : int, optional
            One seed gives the same draws on every scheduler. The result records it.
        progress : bool
            Show a progress bar once the fit has taken a second.
        checkpoint : path, optional
            Save progress here, and resume from it if it exists. The default saves only its seed.
        scheduler : {"auto", "processes", "threads", "synchronous"}
            Where members, levels and chains run. ``"auto"`` uses the ``dask.distributed`` client
            if there is one, else local cores.
        operator : {"auto", "fft", "dense"}
            How the paper's model handles the spatial covariance; it affects only the speed.
        resolution : {"auto", "full"} or float, optional
            ``"auto"`` averages a large grid into blocks, a number gives their size in degrees,
            and ``"full"`` fits every cell. The result is always on the input's cells.
            By default ``"full"`` with ``model="paper"``, and otherwise ``"auto"``.
        lags : int or dict, optional
            Each covariate acts at lags from 0 to this many steps, with smooth weights that are
            estimated. A dict gives each its own. The series must begin that much earlier.
        pool : str, optional
            A dimension, such as ``"member"``, whose records share one response.
        time, lat, lon : str, optional
            Names of the coordinates, for when they cannot be found.
        vertical : str, optional
            A coordinate of heights or pressures, which becomes a third axis of space in one fit.
            Without it each level is fitted apart.

        Returns
        -------
        Dataset
            ``p_any_change``, ``onset``, ``effect``, ``peak`` and more, on the input's coordinates.

        Warns
        -----
        ConvergenceWarning
            If the chains have not converged; ``attrs["converged"]`` is then 0.

        Examples
        --------
        >>> import xr_changepoint as xcp
        >>> sim = xcp.simulate(shift=4, lat=[0, 10, 20], lon=[0, 10], origin=(0, 0), seed=1)
        >>> result = sim.y.cpd.fit((0, 0), seed=1, progress=False)
        >>> result.p_any_change.item() > 0.95, result.onset.dims
        (True, ('lat', 'lon'))
        """
        given = _arguments(locals())
        from xr_changepoint.analysis.fit import fit
        from xr_changepoint.analysis.options import Options

        return fit(self._data, Options.of(**given), self._bounds)

    def fit_against(
        self, control: xr.DataArray | xr.Dataset, event: Any = None, **options: Any
    ) -> xr.Dataset:
        """Preprocess and fit these data against a run, or an ensemble, without the event.

        The control gives the noise and the placebo dates, and the level and season if the data
        have under two years of baseline. Its own sampling error is in the intervals.

        Parameters
        ----------
        control : DataArray or Dataset
            On the data's grid, in their units and with steps of their length. Its dates, its
            calendar and its number of members may differ. From a Dataset, the variable of the
            data's name is taken.
        event : date, str or list of them, optional
            As for `preprocess`. By default the first step.
        paired : {"auto", True, False}
            Whether the control is subtracted date by date, so that all the forcing that the two
            share cancels. ``"auto"`` does so if it has the data's dates. False suits a long
            control without forcing, and gives narrower intervals.
        **options
            As for `preprocess` and `fit`, apart from those of the paper's model. With ``pool``
            every member counts alike.

        Returns
        -------
        Dataset
            As from `fit`, with ``control_noise``.

        Examples
        --------
        >>> import xr_changepoint as xcp
        >>> runs = [xcp.simulate(shift=0, lat=[-10, 10], lon=0, seed=n).y for n in (0, 1)]
        >>> result = (runs[0] + 3).cpd.fit_against(runs[1], seed=0, progress=False)
        >>> round(result.effect.mean().item()), result.p_any_change.item() > 0.95
        (3, True)
        """
        from xr_changepoint.analysis.fit import fit_against

        if isinstance(control, xr.Dataset):
            name = self._given.name if self._given.name in control.data_vars else None
            other = DatasetAccessor(control)._variable(name, options)
        else:
            other = DataArrayAccessor(control)
        return fit_against(self._data, other._given, event, options, self._bounds, other._bounds)

    def compare(
        self,
        origin: Any = None,
        *,
        response: str | Sequence[str] = "step",
        variance: str | Sequence[str] = ("equal", "increase", "decrease"),
        **options: Any,
    ) -> xr.Dataset:
        """Fit the paper's model with each model of the variance, and tabulate DIC.

        Its ``p_any_change`` is that model's own, which real noise can inflate; `fit` gives a
        calibrated one.

        Parameters
        ----------
        origin, **options
            As for `fit`.
        response, variance : str or sequence of str
            The models to compare. The only response is ``"step"``.

        Returns
        -------
        Dataset
            ``dic``, ``delta_dic``, ``effective_parameters``, ``p_any_change`` and ``converged``
            along ``model``; ``.to_dataframe()`` prints it as a table.

        Examples
        --------
        >>> import xr_changepoint as xcp
        >>> sim = xcp.simulate(shift=4, lat=[0, 10, 20], lon=[0], origin=(0, 0), seed=1)
        >>> brief = {"draws": 20, "warmup": 20}  # Too few to converge: leave them out in earnest.
        >>> table = sim.y.cpd.compare((0, 0), seed=1, progress=False, **brief)
        >>> table.model.values.tolist()
        ['step, equal', 'step, increase', 'step, decrease']
        """
        from xr_changepoint.analysis.compare import compare

        return compare(self._data, response, variance, {"origin": origin, **options}, self._bounds)

    def placebo(
        self,
        event: Any = None,
        *,
        period: tuple[Any, Any] | None = None,
        dates: int | Sequence[Any] = 10,
        span: tuple[int, int] | None = None,
        threshold: float = 0.95,
        **options: Any,
    ) -> xr.Dataset:
        """Repeat preprocessing and the test for a change at made-up dates in a quiet period.

        Parameters
        ----------
        event : date or str, optional
            The real event. By default the one that these anomalies were made with, or else the
            estimated end of the baseline. In that last case every fit may place the onset
            anywhere in its record, as `fit` does; but a date picked for being the clearest break
            has an advantage over made-up ones, so name the event if you know it.
        period : (first, last), optional
            The quiet period; no placebo sees data outside it. By default all before the event.
        dates : int or sequence of dates
            The made-up dates, or how many to spread evenly.
        span : (before, after), optional
            Steps of data on each side of every date, the real one included. By default all.
        threshold : float
            A change counts as found where ``p_any_change`` is above this.
        **options
            As for `preprocess` and `fit`. A ``window`` moves with the date.

        Returns
        -------
        Dataset
            ``p_any_change`` by ``date``, the ``false_alarm_rate``, and ``event_p_any_change``.

        Examples
        --------
        >>> import xr_changepoint as xcp
        >>> series = xcp.simulate(shift=6, lat=[0], lon=[0], n_steps=72, tau0=50, seed=1).y
        >>> test = series.cpd.placebo("2004-03", dates=2, seed=1, progress=False)
        >>> float(test.false_alarm_rate), bool(test.event_p_any_change > 0.95)
        (0.0, True)
        """
        from xr_changepoint.analysis.placebo import placebo

        return placebo(self._data, event, period, dates, span, threshold, options, self._bounds)

    def power(
        self,
        sizes: float | Sequence[float] | None = None,
        steps: int | Sequence[int] | None = None,
        *,
        pattern: xr.DataArray | None = None,
        response: str | Callable[[Any], Any] = "pulse",
        **options: Any,
    ) -> xr.Dataset:
        """How large an effect these anomalies would show, and how soon after their event.

        The effect is planted in copies of the record's noise, from which any real effect has been
        taken, and sought by the test of `fit`. Without an event it starts where the baseline ends,
        or else in the middle of the record, and the test is not told the date.

        Parameters
        ----------
        sizes : float or sequence of float, optional
            The effect's peak, in the input's units. By default twelve that span the answer.
        steps : int or sequence of int, optional
            How many time steps of data there are from the event on. By default all, up to any
            next event.
        pattern : DataArray, optional
            The effect's shape in space, scaled so that its largest size is 1. By default uniform.
        response : {"pulse", "step"} or callable
            Its course in time: a pulse that rises in about two months and decays in a year, a
            step, or a function of age as in `fit`, scaled to a peak of 1. The test is not told it.
        **options
            As for `fit`, such as ``covariates`` and ``seed``, but for those of the paper's model.

        Returns
        -------
        Dataset
            ``p_found`` on ``size`` and ``steps``, and ``smallest_size``: the peak, without its
            sign, that is found four times in five. ``.cpd.plot.power()`` draws it.

        Examples
        --------
        >>> import xr_changepoint as xcp
        >>> y = xcp.simulate(shift=0, lat=[-10, 10], lon=0, seed=0).y
        >>> table = y.cpd.preprocess("2003-01").cpd.power([0.1, 20], seed=0, progress=False)
        >>> table.p_found.round().values.ravel().tolist()
        [0.0, 1.0]
        """
        from xr_changepoint.analysis.power import power

        given = options | {"response": response}
        return power(self._data, sizes, steps, pattern, given, self._bounds)

    def scan(self, method: str = "ar1", **options: Any) -> xr.Dataset:
        """Find a changepoint at each place on its own; quick, and lazy if the data are.

        Parameters
        ----------
        method : {"ar1", "bic", "bayes"}
            The best change by BIC under AR(1) noise; the paper's exploratory map, which assumes
            independent noise; or its one-place Bayesian comparator.
        **options
            ``variance``, ``slope``, ``window`` and the others of `xr_changepoint.scan.scan`.

        Examples
        --------
        >>> import xr_changepoint as xcp
        >>> xcp.simulate(shift=4, seed=1).y.cpd.scan().tau.dims
        ('lat', 'lon')
        """
        from xr_changepoint.scan import scan

        return scan(self._data, method, bounds=self._bounds, **options)


def _of_variable(method: Callable[..., Output]) -> Callable[..., Output]:
    """A method of `DataArrayAccessor` as one of a Dataset, which first takes a variable's name."""

    def call(self: DatasetAccessor, name: str | None = None, *args: Any, **options: Any) -> Output:
        return method(self._variable(name, options), *args, **options)

    call.__name__, call.__qualname__ = method.__name__, f"DatasetAccessor.{method.__name__}"
    call.__doc__ = f"`{method.__qualname__}` of the variable `name`, by default the only one."
    return call


@xr.register_dataset_accessor("cpd")
class DatasetAccessor:
    """Reads a result, or analyses one variable of a file together with its bounds and areas.

    Examples
    --------
    >>> import xr_changepoint as xcp
    >>> ds = xcp.tutorial.open_dataset("simulated").isel(lon=[0])
    >>> ds.cpd.preprocess("TOTEXTTAU", "1991-06").attrs["cpd_baseline_end"]
    '1991-06'
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    def _variable(self, name: Any, options: dict[str, Any]) -> DataArrayAccessor:
        from xr_changepoint.labels import read_variable

        axes = {key: options.get(key) for key in ("time", "lat", "lon")}
        return DataArrayAccessor(*read_variable(self._dataset, name, **axes))

    preprocess = _of_variable(DataArrayAccessor.preprocess)
    zonal_mean = _of_variable(DataArrayAccessor.zonal_mean)
    fit = _of_variable(DataArrayAccessor.fit)
    compare = _of_variable(DataArrayAccessor.compare)
    placebo = _of_variable(DataArrayAccessor.placebo)
    power = _of_variable(DataArrayAccessor.power)
    scan = _of_variable(DataArrayAccessor.scan)

    def fit_against(
        self,
        control: xr.DataArray | xr.Dataset,
        event: Any = None,
        *,
        name: str | None = None,
        **options: Any,
    ) -> xr.Dataset:
        """`DataArrayAccessor.fit_against` of the variable `name`, by default the only one.

        Examples
        --------
        >>> import xr_changepoint as xcp
        >>> run, control = (xcp.simulate(shift=0, lat=0, lon=0, seed=n) for n in (0, 1))
        >>> run.cpd.fit_against(control, name="y", seed=0, progress=False).attrs["control"]
        'same dates'
        """
        return self._variable(name, options).fit_against(control, event, **options)

    def summary(self) -> Summary:
        """A result's finding in plain words, its warnings, and one table.

        Returns
        -------
        Summary
            It prints as text, and shows as HTML in a notebook. ``.details()`` adds the parameters
            and settings, and for several events or members gives each in full.

        Examples
        --------
        >>> import xr_changepoint as xcp
        >>> summary = xcp.simulate(shift=4, seed=1).y.cpd.scan().cpd.summary()
        >>> summary.sections[0].title
        'Changepoints in simulated anomaly'
        """
        from xr_changepoint.report import summary

        return summary(self._dataset)

    def methods(self) -> str:
        """A paragraph for a paper that says what this fit did, followed by its references.

        It names the data, the preprocessing, the events, the drivers and their lags, which model
        gave what, the seed and the version. Call it on the whole result: it counts the places that
        it is given. Add what it cannot know, such as the data's source and earlier averaging.

        Examples
        --------
        >>> import xr_changepoint as xcp
        >>> xcp.simulate(shift=4, seed=1).y.cpd.scan().cpd.methods().split(" at ")[0]
        'We analysed simulated anomaly'
        """
        from xr_changepoint.report.methods import methods

        return methods(self._dataset)

    def posterior(self) -> xr.Dataset:
        """The paper's model's scalar parameters on ``chain`` and ``draw``, as ArviZ takes them.

        Where ``any_change`` is 0 the parameters of the change mean nothing, and ``tau0`` is the
        record's length. Any other result raises `InputError`.

        Examples
        --------
        >>> import xr_changepoint as xcp
        >>> y = xcp.simulate(shift=6, lat=[0, 10], lon=[0], seed=1).y
        >>> brief = {"draws": 20, "warmup": 20}  # Too few to converge: leave them out in earnest.
        >>> y.cpd.fit(model="paper", seed=0, progress=False, **brief).cpd.posterior().tau0.dims
        ('chain', 'draw')
        """
        from xr_changepoint.result.member import posterior

        return posterior(self._dataset)

    def regional_mean(
        self,
        regions: Regions | None = None,
        period: Any = None,
        *,
        months: str | int | Sequence[int] | None = None,
        relative: bool = False,
        draws: bool = False,
    ) -> xr.Dataset:
        """The effect in regions: the mean by area of each of the map's joint draws.

        Its intervals allow for the errors that places share, which a mean of the map's cannot.

        Parameters
        ----------
        regions
            ``"hemispheres"`` (the default, if there are latitudes), ``"globe"``, the edges of
            latitude bands, a mask, masks along a dimension as regionmask makes them, or a dict of
            masks. A place on an edge gives half its area to each side.
        period : (first, last), optional
            Dates, or for a composite lags, over which to average. With `months` or `draws` it is
            by default all the time from the event on.
        months : str or list of int, optional
            Only these months of the period count, such as ``"DJF"`` or ``[6, 7]``.
        relative : bool
            Give sizes in per cent of the background.
        draws : bool
            Add ``effect_draws``, ``mean_effect_draws`` and ``peak_draws`` on ``joint_draw``. They
            are joint across the regions, so any difference or ratio of regions has an interval.

        Returns
        -------
        Dataset
            On ``region``, in the input's units: the data ``observed``, their ``background``, and
            the curve ``effect`` with its ``peak``, ``e_folding`` and ``integrated_effect``. For a
            period, ``mean_effect``, and ``mean_departure``: the data less their forecast from
            the baseline, which assumes nothing of the event. Sizes have 95% intervals, and so has
            the curve's ``onset``; that and ``peak_date`` are missing unless a change is found and
            the region's peak has a sign. A composite adds its epochs and their band.

        Examples
        --------
        >>> import xr_changepoint as xcp
        >>> sim = xcp.simulate(shift=5, lat=[-10, 10], lon=[0], beta=(0, 0), seed=0)
        >>> result = sim.y.cpd.fit(seed=0, progress=False)
        >>> mean = result.cpd.regional_mean("globe", period=("2003", "2004"))
        >>> mean.mean_effect_lower.item() < 5 < mean.mean_effect_upper.item()
        True
        """
        from xr_changepoint.analysis.regions import regional_mean

        return regional_mean(self._dataset, regions, period, months, relative, draws)

    def relative_to(self, cause: xr.Dataset, regions: Regions = "globe") -> xr.Dataset:
        """How long after another fit's effect this one comes, and how much of it for each unit.

        In each pair of the two fits' draws, the cause's curve is delayed and scaled to match this
        one's. That describes the two curves, and does not show that one causes the other.

        Parameters
        ----------
        cause : Dataset
            A fit of the same event, on any grid and span, with steps as long as these or shorter.
            If it has several events or members, they are paired with this result's by label.
        regions
            As for `regional_mean`, in both fits. A mask lies on this result's places, and takes
            the cause at the nearest of its own. A cause that is one series serves every region.

        Returns
        -------
        Dataset
            On ``region``, with 95% intervals: ``lag`` in this result's time steps, and
            ``sensitivity`` in its units for one of the cause's.

        Examples
        --------
        >>> import xr_changepoint as xcp
        >>> runs = [xcp.simulate(shift=20, lat=0, lon=0, seed=n).y for n in (0, 1)]
        >>> cause, effect = (y.cpd.fit(seed=0, progress=False) for y in (runs[0], -2 * runs[1]))
        >>> round(effect.cpd.relative_to(cause).sensitivity.item())
        -2
        """
        from xr_changepoint.analysis.relative import relative_to

        return relative_to(self._dataset, cause, regions)

    def composite(self, before: int | None = None) -> xr.Dataset:
        """Superposed epoch analysis: the mean of the events on ``lag``, the steps since each.

        Parameters
        ----------
        before : int, optional
            Begin this many steps before the events, and measure each epoch from its mean over them.
            By default the lags begin at 0, and the epochs are measured from the five years before.

        Returns
        -------
        Dataset
            A result like any other, in the units of ``effect``, over as many lags as the last
            event leaves, up to 120. Its intervals are for the mean of these events, and do not
            predict another. The classic analysis of the data is beside it: ``observed_epochs`` by
            ``event``, their mean ``mean_departure``, and the band from ``placebo_lower`` to
            ``placebo_upper``, which holds 95% of such means at random dates.

        Examples
        --------
        >>> import numpy as np, xr_changepoint as xcp
        >>> values = np.random.default_rng(0).normal(0, 0.1, 60)
        >>> values[[20, 21, 45, 46]] -= 2
        >>> series = xr.DataArray(values, {"year": np.arange(1940, 2000)})
        >>> result = series.cpd.preprocess([1960, 1985]).cpd.fit(seed=0, progress=False)
        >>> round(result.cpd.composite().effect.sel(lag=1).item())
        -2
        """
        from xr_changepoint.analysis.composite import composite

        return composite(self._dataset, before)

    def background(self) -> xr.DataArray:
        """A result's level, season, trend and drivers in the input's units, on time and place.

        It is what the data are expected to be without any of the events.

        Examples
        --------
        >>> import xr_changepoint as xcp
        >>> y = xcp.simulate(shift=4, lat=[0, 10], lon=[0], seed=1).y + 280
        >>> result = y.cpd.preprocess("2002-01").cpd.fit(seed=0, progress=False)
        >>> round(result.cpd.background().mean().item(), -1)
        280.0
        """
        from xr_changepoint.result.member import background

        return background(self._dataset)

    def residuals(self, kind: str = "fitted") -> xr.DataArray:
        """A result's ``observed`` less its ``background`` and its effect.

        Parameters
        ----------
        kind : {"fitted", "physical", "whitened"}
            The first two are alike, in the input's units. ``"whitened"`` has the noise's size and
            correlation taken out.

        Examples
        --------
        >>> import xr_changepoint as xcp
        >>> xcp.simulate(shift=4, seed=1).y.cpd.scan().cpd.residuals().dims
        ('time', 'lat', 'lon')
        """
        from xr_changepoint.result.member import residuals

        return residuals(self._dataset, kind)

    @property
    def plot(self) -> Plots:
        """A result's figures, such as ``plot.onset()`` and ``plot.overview()``.

        Examples
        --------
        >>> import xr_changepoint as xcp
        >>> mesh = xcp.simulate(shift=4, seed=1).y.cpd.scan().cpd.plot.onset()
        >>> mesh.colorbar.ax.get_ylabel()
        'Onset'
        """
        from xr_changepoint.plot import Plots

        return Plots(self._dataset)
