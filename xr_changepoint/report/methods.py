"""A paragraph for a paper that says what a fit did, from the facts that its result keeps."""

import re
from collections.abc import Iterator

import numpy as np
import xarray as xr

from xr_changepoint._levels import FOUND
from xr_changepoint.errors import InputError
from xr_changepoint.report.findings import made_of
from xr_changepoint.report.headline import Reported
from xr_changepoint.report.wording import listed
from xr_changepoint.result.joins import further_dims
from xr_changepoint.result.member import position_label

_PAPER, _E_VALUES, _VECCHIA = "Shi-Jun et al. (2024)", "(Vovk and Wang, 2021)", "(Vecchia, 1988)"
_REFERENCES = {
    _PAPER: (
        "Shi-Jun, S., Shand, L. and Li, B. (2024). Tracing the impacts of Mount Pinatubo eruption "
        "on global climate using spatially-varying changepoint detection. arXiv:2409.08908."
    ),
    _VECCHIA: (
        "Vecchia, A. V. (1988). Estimation and model identification for continuous spatial "
        "processes. Journal of the Royal Statistical Society B 50(2), 297-312."
    ),
    _E_VALUES: (
        "Vovk, V. and Wang, R. (2021). E-values: calibration, combination and applications. "
        "Annals of Statistics 49(3), 1736-1754. doi:10.1214/20-AOS2020."
    ),
}
_SCANS = {
    "ar1": "the Bayesian information criterion under AR(1) noise, allowing for a linear drift",
    "bic": "the Bayesian information criterion under independent noise",
    "bayes": "its posterior probability under AR(1) plus white noise",
}
_SEASONS = {
    "regression": "by regression",
    "stl": "by STL, a seasonal-trend decomposition with loess",
    "climatology": "as the baseline's mean for each time of year",
}
_RESPONSES = {
    "pulse": "to fade",
    "step": "to last",
    "function": "to follow a given function of time",
}


def methods(result: xr.Dataset) -> str:
    """See `Dataset.cpd.methods`."""
    if not (fits := [fit for fit in Reported.each(result) if fit.n_places]):
        raise InputError("Every place in this selection is masked, so there is no fit to describe.")
    parts = []
    for topic in (_data, _preprocessing, _event, _background, _evidence, _effect, _software):
        # What holds for all the fits is said once, and what holds for some with their labels.
        said = [(text, fit.name) for fit in fits for text in topic(fit)]
        for text in dict(said):
            names = [name for other, name in said if other == text]
            some = f"For {listed(names)}, {text[0].lower()}{text[1:]}"
            parts.append(text if len(names) == len(fits) else some)
    if dims := [str(d) for d in further_dims(result) if d != "event" and result.sizes[d] > 1]:
        parts.insert(1, f"Each {listed(dims)} was analysed separately.")
    text = " ".join(parts)
    cited = [full for short, full in _REFERENCES.items() if short in text]
    return "\n".join([text, *["", "References"] * bool(cited), *cited])


def _is_fitted(fit: Reported) -> bool:
    """Whether a model was fitted, and not a scan made or events averaged."""
    return fit.model != "scan" and not fit.is_composite


def _is_field(fit: Reported) -> bool:
    """Whether several places were fitted together, whichever have been selected since."""
    return bool(np.nan_to_num(fit.number("fitted_places"), nan=fit.valid.size) > 1)


def _data(fit: Reported) -> Iterator[str]:
    lat, units = fit.lat[fit.valid], fit.units()
    noun = {"grid": "grid cells", "zonal": "latitudes"}.get(fit.vertical or fit.kind, "places")
    where = f"at {len(lat)} {noun}" if len(lat) > 1 else "as one series"
    if np.ptp(lat) > 0:
        where += f" from {position_label(lat.min())} to {position_label(lat.max())}"
    if not fit.is_composite:
        steps = f"{fit.n_steps} {fit.step_unit}s"
        where += f", over the {steps} from {fit.labels[0]} to {fit.labels[-1]}"
    units = f", in {units}," * (units not in ("", "log ratio"))
    yield f"We analysed {fit.text('source_name') or 'the data'}{units} {where}."
    yield from made_of(fit)


def _preprocessing(fit: Reported) -> Iterator[str]:
    if fit.text("transform") == "log":
        yield "We took logarithms."
    if (end := fit.text("baseline_end")) and not fit.text("control"):
        season = _SEASONS.get(fit.text("seasonal"))
        cycle = f"the seasonal cycle ({season}) and " * bool(season)
        trends = {"auto": " and, where significant, its linear trend", "True": " and linear trend"}
        yield f"We removed {cycle}the baseline's level{trends.get(fit.text('detrend'), '')}."
        estimated = ", a date estimated from the data" * (fit.number("baseline_estimated") == 1)
        yield f"The baseline is the time before {end}{estimated}."


def _event(fit: Reported) -> Iterator[str]:
    if not _is_fitted(fit):
        return
    first, last = fit.text("window_first"), fit.text("window_last")
    text = "at any date" + f" from {first} to {last}" * bool(first)
    if fit.date_given:
        name = fit.text("event_name").title()
        until = "on" if last in ("", fit.labels[-1]) else f"to {last}"
        text = f"from {first or fit.date(fit.event_step)} {until}" + f" ({name})" * bool(name)
    if fit.sought_origin:
        text += ", and its origin was estimated from the order in which the places changed"
    elif fit.source is not None:
        text += f" with its origin at {position_label(*fit.source[::-1])}"
    if fit.began_earlier:
        text += f"; the data show it from {fit.text('earlier_start')}, so the fit began there"
    yield f"A change was sought {text}."


def _background(fit: Reported) -> Iterator[str]:
    if not _is_fitted(fit):
        return
    if len(fit.event_steps) > 1:
        others = "a step and a slope at the others" if fit.model == "paper" else "the earlier ones"
        yield f"Each event was fitted in turn, allowing for {others}."
    if fit.model == "default" and (fit.text("baseline_terms") == "free" or not fit.text("control")):
        cycle = ["the seasonal cycle"] * (fit.text("seasonal") not in ("", "none"))
        terms = ["the level", *cycle, *["a slow drift"] * (fit.number("drifts") == 1)]
        yield f"Together with the effect, the fit estimated {listed(terms)} on the whole record."
    if "covariate_effect" in fit:
        drivers = [str(name) for name in fit.data["covariate"].values]
        if "lag_weight" in fit:
            for i, lags in enumerate(fit.data["lag_weight"].count("covariate_lag").values - 1):
                drivers[i] += f" at lags of 0 to {lags} {fit.step_unit}s" * bool(lags > 0)
        yield f"We regressed each series on {listed(drivers)}."
    if (wild := fit.number("wild_values")) > 0:
        yield f"Lone outliers, {wild:.0f} in all, were treated as missing."


def _evidence(fit: Reported) -> Iterator[str]:
    if fit.model == "scan":
        rule = _SCANS[fit.text("method")]
        yield f"Each place was scanned on its own for one changepoint, judged by {rule}."
        yield "The number of places was not allowed for."
    elif fit.is_composite:
        yield "Intervals of this superposed epoch analysis come from the events' posterior draws."
        yield "Its probability weighs a change after every event against a change after none."
    elif not np.isnan(fit.number("log_bayes_factor")):
        over = " and courses in time"
        if _is_field(fit):
            fronts = ", and over fronts unless it was decisive" * (fit.number("upgraded") != 1)
            over = f", courses in time and weighted means of the field {_E_VALUES}{fronts}"
        factor = "a Bayes factor against autocorrelated noise"
        yield f"The evidence for a change is {factor}, averaged over start dates{over}."
        if fit.number("placebo_dates") > 0:
            source = "control" if fit.text("control") else "record"
            yield f"The evidence was ranked among placebo dates in the {source}."
        yield f"A change counts as found if its probability exceeds {FOUND}."


def _effect(fit: Reported) -> Iterator[str]:
    if not _is_fitted(fit):
        return
    outcome = "converged" if fit.converged else "did NOT converge"
    if fit.model == "paper":
        variance = fit.text("variance")
        warmup = f" after {fit.text('warmup')} of warm-up" * bool(fit.text("warmup"))
        yield (
            f"Onsets and shifts come from the spatially varying changepoint model of {_PAPER}, "
            f"with a {fit.text('response')} response, {fit.text('noise')} noise and "
            f"{'no change' if variance == 'equal' else f'a possible {variance}'} in variance."
        )
        chains = f"{fit.text('chains')} Markov chains of {fit.text('draws')} draws{warmup}"
        yield f"The model was sampled with {chains}, which {outcome}."
    elif fit.number("upgraded") == 1:
        yield "The effect and its onset were estimated by Gaussian process regression."
    elif _is_field(fit):
        yield (
            "The effect is a shared curve that starts at each place's own date, with smooth "
            f"departures from it. The logs of the lags are a Gaussian process, as in {_PAPER}. For "
            f"the dates, each place's noise was regressed on its neighbours' {_VECCHIA}."
        )
        yield "Dates were sampled by Markov chains."
        if fit.found:  # Only then are they checked.
            yield f"The chains {outcome}."
    else:
        yield "The effect is a curve that starts at an unknown date, with smooth departures."
    if fit.model == "default" and (assumed := fit.text("assumed_response")):
        yield f"The curve was assumed {_RESPONSES[assumed]}."
    if replaced := fit.text("replaced_priors"):
        yield f"The default priors were replaced for {replaced}."
    yield "Intervals are 95% credible intervals."
    if _is_field(fit):
        yield "Regional means are weighted by area."
    yield "Mean departures are the data less their forecast from the time before the event."


def _software(fit: Reported) -> Iterator[str]:
    versions = re.findall(r"xr-changepoint (\d\S*)", fit.text("history"))
    seed = f", with random seed {fit.text('seed')}" * bool(fit.text("seed"))
    yield f"The analysis used {' '.join(['xr-changepoint', *versions[-1:]])}{seed}."
