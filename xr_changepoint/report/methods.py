"""A paragraph for a paper that says what a fit did, from the facts that its result keeps."""

import re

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


def methods(result: xr.Dataset) -> str:
    """See `Dataset.cpd.methods`."""
    fits = [(fit.name, _sentences(fit)) for fit in Reported.each(result) if fit.n_places]
    if not fits:
        raise InputError("Every place in this selection is masked, so there is no fit to describe.")
    parts = []
    # What holds for all the fits is said once, and what holds for some with their labels.
    for topic in zip(*(sentences for _, sentences in fits), strict=True):
        for text in filter(None, dict.fromkeys(topic)):
            labels = [label for (label, _), said in zip(fits, topic, strict=True) if said == text]
            some = f"For {listed(labels)}, {text[0].lower()}{text[1:]}"
            parts.append(text if len(labels) == len(fits) else some)
    if dims := [str(d) for d in further_dims(result) if d != "event" and result.sizes[d] > 1]:
        parts.insert(1, f"Each {listed(dims)} was analysed separately.")
    text = " ".join(parts)
    cited = [full for short, full in _REFERENCES.items() if short in text]
    return "\n".join([text, *["", "References"] * bool(cited), *cited])


def _sentences(fit: Reported) -> list[str]:
    """One entry for each topic, empty where this fit has nothing to say."""
    fitted = fit.model != "scan" and not fit.is_composite
    topics = (_event, _background, _evidence, _effect, _regions)
    model = [topic(fit) if fitted else "" for topic in topics]
    data, other = " ".join([_data(fit), *made_of(fit)]), "" if fitted else _unfitted(fit)
    return [data, _preprocessing(fit), other, *model, _software(fit)]


def _data(fit: Reported) -> str:
    lat, units = fit.lat[fit.valid], fit.units()
    noun = {"grid": "grid cells", "zonal": "latitudes"}.get(fit.vertical or fit.kind, "places")
    where = f"at {len(lat)} {noun}" if len(lat) > 1 else "as one series"
    if np.ptp(lat) > 0:
        where += f" from {position_label(lat.min())} to {position_label(lat.max())}"
    if not fit.is_composite:
        steps = f"{fit.n_steps} {fit.step_unit}s"
        where += f", over the {steps} from {fit.labels[0]} to {fit.labels[-1]}"
    units = f", in {units}," * (units not in ("", "log ratio"))
    return f"We analysed {fit.text('source_name') or 'the data'}{units} {where}."


def _preprocessing(fit: Reported) -> str:
    logs = "We took logarithms. " * (fit.text("transform") == "log")
    if not (end := fit.text("baseline_end")) or fit.text("control"):
        return logs.strip()
    seasons = {
        "regression": "by regression",
        "stl": "by STL, a seasonal-trend decomposition with loess",
        "climatology": "as the baseline's mean for each time of year",
    }
    season = seasons.get(fit.text("seasonal"))
    trends = {"auto": " and, where significant, its linear trend", "True": " and linear trend"}
    estimated = ", a date estimated from the data" * (fit.number("baseline_estimated") == 1)
    return (
        f"{logs}At each place we removed {f'the seasonal cycle ({season}) and ' * bool(season)}the "
        f"baseline's level{trends.get(fit.text('detrend'), '')}. The baseline is the time "
        f"before {end}{estimated}."
    )


def _unfitted(fit: Reported) -> str:
    if fit.model == "scan":
        return (
            "Each place was scanned on its own for one changepoint, judged by "
            f"{_SCANS[fit.text('method')]}. The number of places was not allowed for."
        )
    return (
        "Intervals of this superposed epoch analysis come from the events' posterior draws. Its "
        "probability weighs a change after every event against a change after none."
    )


def _event(fit: Reported) -> str:
    first, last = fit.text("window_first"), fit.text("window_last")
    text = "at any date" + f" from {first} to {last}" * bool(first)
    if fit.date_given:
        name = fit.text("event_name").title()
        text = f"from {fit.date(fit.event_step)} on" + f" ({name})" * bool(name)
    if fit.sought_origin:
        text += ", and its origin was estimated from the order in which the places changed"
    elif fit.source is not None:
        text += f" with its origin at {position_label(*fit.source[::-1])}"
    if fit.began_earlier:
        text += f"; the data show it from {fit.text('earlier_start')}, so the fit began there"
    return f"A change was sought {text}."


def _background(fit: Reported) -> str:
    several = "The events were fitted in order of time, each allowing for the earlier ones."
    sentences = [several] * (len(fit.event_steps) > 1)
    if fit.model == "default" and fit.text("baseline_terms") == "free":
        cycle = ["the seasonal cycle"] * (fit.text("seasonal") not in ("", "none"))
        terms = ["the level", *cycle, *["a drift that may bend"] * (fit.number("drifts") == 1)]
        sentences.append(f"The fit estimated {listed(terms)} with the effect, on the whole record.")
    if "covariate_effect" in fit:
        drivers = [str(name) for name in fit.data["covariate"].values]
        if "lag_weight" in fit:
            for i, lags in enumerate(fit.data["lag_weight"].count("covariate_lag").values - 1):
                drivers[i] += f" at lags of 0 to {lags} {fit.step_unit}s" * bool(lags > 0)
        sentences.append(f"We regressed on {listed(drivers)}, with coefficients at each place.")
    if (wild := fit.number("wild_values")) > 0:
        sentences.append(f"Lone outliers, {wild:.0f} in all, were treated as missing.")
    return " ".join(sentences)


def _evidence(fit: Reported) -> str:
    if np.isnan(fit.number("log_bayes_factor")):
        return ""
    over = " and courses in time"
    if fit.valid.size > 1:
        fronts = ", and over fronts unless it was decisive" * (fit.number("upgraded") != 1)
        over = f", courses in time and weighted means of the field {_E_VALUES}{fronts}"
    source = "control" if fit.text("control") else "record"
    placebos = fit.number("placebo_dates") > 0
    ranked = f" It was ranked among placebo dates in the {source}." * placebos
    return (
        "The evidence for a change is a Bayes factor against autocorrelated noise, averaged over "
        f"start dates{over}.{ranked} A change counts as found if its probability exceeds {FOUND}."
    )


def _effect(fit: Reported) -> str:
    outcome = "converged" if fit.converged else "did NOT converge"
    if fit.model == "paper":
        variance = fit.text("variance")
        warmup = f" after {fit.text('warmup')} of warm-up" * bool(fit.text("warmup"))
        return (
            f"Onsets and shifts come from the spatially varying changepoint model of {_PAPER}, "
            f"with a {fit.text('response')} response, {fit.text('noise')} noise and "
            f"{'no change' if variance == 'equal' else f'a possible {variance}'} in variance. It "
            f"was sampled with {fit.text('chains')} Markov chains of {fit.text('draws')} "
            f"draws{warmup}, which {outcome}."
        )
    if fit.number("upgraded") == 1:
        return "The effect and its onset were estimated by Gaussian process regression."
    model = (
        "The effect is a shared curve that starts at each place's own date, with smooth "
        f"departures from it. The logs of the lags are a Gaussian process, as in {_PAPER}. The "
        f"noise is each place's own, with its neighbours allowed for {_VECCHIA}."
    )
    if fit.valid.size == 1:
        model = "The effect is a curve that starts at an unknown date, with smooth departures."
    checked = f", which were checked and {outcome}" * fit.found
    return f"{model} Dates were sampled by Markov chains{checked}."


def _regions(fit: Reported) -> str:
    replaced = fit.text("replaced_priors")
    return f"The default priors were replaced for {replaced}. " * bool(replaced) + (
        "Intervals are 95% credible intervals. Regional means are weighted by area, and departures "
        "are the data less their forecast from the time before the event."
    )


def _software(fit: Reported) -> str:
    versions = re.findall(r"xr-changepoint (\d\S*)", fit.text("history"))
    seed = f", with random seed {fit.text('seed')}" * bool(fit.text("seed"))
    return f"The analysis used {' '.join(['xr-changepoint', *versions[-1:]])}{seed}."
