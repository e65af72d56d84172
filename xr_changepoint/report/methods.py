"""A paragraph for a paper that says what a fit did, from the facts that its result keeps."""

import re
from collections.abc import Callable
from dataclasses import fields

import numpy as np
import xarray as xr

from xr_changepoint._levels import FOUND
from xr_changepoint.errors import InputError
from xr_changepoint.paper.priors import Priors
from xr_changepoint.report.periods import date_was_given
from xr_changepoint.report.wording import count, is_composite, listed
from xr_changepoint.result.layout import Member, each_member, further_dims, position_label

_PAPER, _E_VALUES = "Shi-Jun et al. (2024)", "(Vovk and Wang, 2021)"
_REFERENCES = {
    _PAPER: (
        "Shi-Jun, S., Shand, L. and Li, B. (2024). Tracing the impacts of Mount Pinatubo eruption "
        "on global climate using spatially-varying changepoint detection. arXiv:2409.08908."
    ),
    _E_VALUES: (
        "Vovk, V. and Wang, R. (2021). E-values: calibration, combination and applications. "
        "Annals of Statistics 49(3), 1736-1754. doi:10.1214/20-AOS2020."
    ),
}
_SEASONS = {
    "stl": "the seasonal cycle (by STL, a seasonal-trend decomposition with loess)",
    "climatology": "the mean seasonal cycle",
}
_TRENDS = {"auto": "the linear trend where it was significant", "True": "the linear trend"}


def methods(result: xr.Dataset) -> str:
    """See `Dataset.cpd.methods`."""
    fits = [(label, member) for label, member in each_member(result) if member.valid.any()]
    if not fits:
        raise InputError("Every place in this selection is masked, so there is no fit to describe.")
    parts: list[Callable[[Member], str]] = [_data, _pooling, _control, _preprocessing]
    sentences = [_for_each(fits, part) for part in parts]
    sentences += [_apart(result), _events(fits)]
    parts = [_scan, _composite, _background, _evidence, _effect, _regions, _priors, _software]
    text = " ".join(filter(None, sentences + [_for_each(fits, part) for part in parts]))
    cited = [full for short, full in _REFERENCES.items() if short in text]
    return "\n".join([text, *["", "References"] * bool(cited), *cited])


def _for_each(fits: list[tuple[str, Member]], part: Callable[[Member], str]) -> str:
    """What holds for all the fits once, and what holds for some with their labels."""
    labels: dict[str, list[str]] = {}
    for label, member in fits:
        labels.setdefault(part(member), []).append(label)
    if len(labels) == 1:
        return next(iter(labels))
    return " ".join(
        f"For {listed(own)}, {text[0].lower()}{text[1:]}" for text, own in labels.items() if text
    )


def _data(member: Member) -> str:
    if is_composite(member):
        return ""
    lat, units = member.lat[member.valid], member.units("effect" if "effect" in member else "scale")
    name = member.text("source_name") or "the data"
    nouns = {"grid": "grid cells", "zonal": "latitudes"}
    places = f"{len(lat)} {'places' if member.vertical else nouns.get(member.kind, 'places')}"
    where = f"at {places}" if len(lat) > 1 else "as one series"
    if len(lat) > 1 and np.ptp(lat) > 0:
        where += f" from {position_label(lat.min())} to {position_label(lat.max())}"
    units = f", in {units}," if units not in ("", "log ratio") else ""
    sentence = (
        f"We analysed {name}{units} {where}, over the {member.n_steps} {member.step_unit}s from "
        f"{member.labels[0]} to {member.labels[-1]}."
    )
    if member.vertical:
        sentence += f" The {member.levels.size} levels of {member.vertical} were fitted jointly."
    if member.text("resolution") not in ("", "full"):
        sentence += f" Cells were averaged into blocks of {member.text('resolution')} for the fit."
    return sentence


def _pooling(member: Member) -> str:
    if not (dim := member.text("pool")):
        return ""
    members = count(member.number("pooled_members"))
    return f"The {members} records along '{dim}' were pooled, as sharing one response."


def _control(member: Member) -> str:
    if not (dates := member.text("control")):
        return ""
    runs = member.number("control_members")
    size = f"{count(runs)} runs" if runs > 1 else "one run"
    use = "Its mean was subtracted date by date"
    if dates != "same dates":
        use = "It was taken to be unforced, its climatology was subtracted"
    logs = "Logarithms were taken first. " * (member.text("transform") == "log")
    return (
        f"They were compared with a control of {size} of {count(member.number('control_steps'))} "
        f"{member.step_unit}s. {logs}{use}, and its variability informed the model of the noise."
    )


def _preprocessing(member: Member) -> str:
    if not (end := member.text("baseline_end")) or member.text("control"):
        return ""
    removed = ["the level", _SEASONS.get(member.text("seasonal"))]
    removed.append(_TRENDS.get(member.text("detrend")))
    what = listed([own for own in removed if own]) if member.text("detrend") else "the background"
    logs = "we took logarithms and" if member.text("transform") == "log" else "we"
    estimated = ", whose end was estimated from the data" * (
        member.number("baseline_estimated") == 1
    )
    return (
        f"At each place {logs} removed {what}, as estimated from the baseline before "
        f"{end}{estimated}."
    )


def _apart(result: xr.Dataset) -> str:
    dims = [str(dim) for dim in further_dims(result) if dim != "event" and result.sizes[dim] > 1]
    return f"Each {listed(dims)} was analysed separately." if dims else ""


def _events(fits: list[tuple[str, Member]]) -> str:
    first = fits[0][1]
    if is_composite(first) or "parameters" not in first:
        return ""
    events = list(dict.fromkeys(_event(member) for _, member in fits))
    sentence = f"A change was sought {listed(events)}."
    if len(steps := first.text("event_steps").split(",")) > 1:
        dates = listed([first.date(int(step)) for step in steps])
        sentence += (
            f" The events of {dates} were fitted in order of time, each on the data before the "
            "next and with the earlier ones allowed for."
        )
    return sentence


def _event(member: Member) -> str:
    first, last = (member.text(f"window_{end}") for end in ("first", "last"))
    text = f"at any date from {first} to {last}" if first else "at any date"
    if date_was_given(member):
        name = member.text("event_name").title()
        text = f"from {member.date(member.number('event_step'))} on" + f" ({name})" * bool(name)
    if member.source is not None:
        text += f" with its origin at {position_label(*member.source[::-1])}"
    return text


def _scan(member: Member) -> str:
    if "parameters" in member:
        return ""
    how = "its posterior probability"
    if member.text("method") == "bic":
        how = "the Bayesian information criterion"
    return (
        f"Each place was scanned on its own for one changepoint, judged by {how}. The number of "
        "places was not allowed for."
    )


def _composite(member: Member) -> str:
    if not is_composite(member):
        return ""
    return (
        f"We averaged the fitted effects of the events {member.text('composite_of')} on "
        f"{member.text('source_name') or 'the data'} by {member.step_unit}s since each (a "
        "superposed epoch analysis), with intervals from their posterior draws. The probability "
        "of a change weighs a change after every event against a change after none."
    )


def _is_fit(member: Member) -> bool:
    return "parameters" in member and not is_composite(member)


def _background(member: Member) -> str:
    if not _is_fit(member):
        return ""
    sentences = []
    if "log_bayes_factor" in member and member.text("baseline_terms") != "control":
        terms = ["level", *["seasonal cycle"] * (member.text("seasonal") in _SEASONS)]
        terms += ["slow drift"] * (member.number("drifts") == 1)
        sentences.append(f"The background's {listed(terms)} had unknown coefficients in the fit.")
    if "covariate_effect" in member:
        drivers = [_driver(member, str(name)) for name in member.data["covariate"].values]
        sentences.append(f"We regressed on {listed(drivers)}, with coefficients at each place.")
    return " ".join(sentences)


def _driver(member: Member, name: str) -> str:
    lags = 0
    if "lag_weight" in member:
        lags = int(member.data["lag_weight"].sel(covariate=name).count()) - 1
    return name + f" at lags of 0 to {lags} {member.step_unit}s" * (lags > 0)


def _evidence(member: Member) -> str:
    if not _is_fit(member) or "log_bayes_factor" not in member:
        return ""
    if "regressors" not in member:
        return "The evidence for a change is a Bayes factor for the field's large patterns."
    over, cited = "start dates and courses in time", ""
    if member.valid.size > 1:
        over = "start dates, courses in time and weighted means of the field"
        cited = f", which stays valid however those means depend on each other {_E_VALUES}"
    sentence = (
        "The evidence for a change is a Bayes factor against autocorrelated noise, averaged over "
        f"{over}{cited}. A change counts as found if its probability exceeds {FOUND}."
    )
    if member.number("placebo_dates") > 0:
        source = "the control" if member.text("control") else "the record"
        sentence += f" The same statistic was ranked among placebo dates in {source}."
    return sentence


def _effect(member: Member) -> str:
    if not _is_fit(member):
        return ""
    free = (
        f"Gaussian process regression in {'space and ' * (member.valid.size > 1)}time, whose "
        "prior mixes pulses, lasting changes and other courses with smooth departures from them"
    )
    if member.text("dates_model") == "free":
        return (
            f"The effect was estimated in the data's own units by {free}. The changepoint model "
            f"of {_PAPER} did not give these results. An onset is the first step above a tenth of "
            "the peak"
            + ", and not ahead of any front that the data show" * bool(member.origin)
            + "."
        )
    run = f"{member.text('chains')} Markov chains of {member.text('draws')} draws"
    run += f" after {member.text('warmup')} of warm-up" * bool(member.text("warmup"))
    variance = member.text("variance")
    outcome = "did NOT converge" if member.number("converged") == 0 else "converged"
    text = (
        f"Onsets and shifts come from a Bayesian spatially varying changepoint model after "
        f"{_PAPER}, with a {member.text('response')} response, {member.text('noise')} noise and "
        f"{'no change' if variance == 'equal' else f'a possible {variance}'} in variance. It was "
        f"sampled with {run}, which {outcome}."
    )
    if "log_bayes_factor" in member:
        text += " Its own probability of a change can raise that from the Bayes factor."
    if member.text("effect_model") == "free":
        text += f" The effect's curve and peak come instead from {free}."
    return text


def _regions(member: Member) -> str:
    if not _is_fit(member):
        return ""
    sentence = "Intervals are 95% credible intervals."
    if "effect_weights" in member and member.valid.size > 1:
        sentence += (
            " Regional effects were estimated from each region's area-weighted series, with the "
            "fitted field as a prior."
        )
    if "effect_weights" in member:
        sentence += " Departures are the data less their forecast from the time before the event."
    return sentence


def _priors(member: Member) -> str:
    text, usual = member.text("priors"), Priors()
    given = [
        name
        for name in (own.name for own in fields(usual))
        if re.search(rf"\b{name}=(?!{re.escape(repr(getattr(usual, name)))}[,)])", text)
    ]
    return f"The default priors were replaced for {listed(given)}." if given else ""


def _software(member: Member) -> str:
    versions = re.findall(r"xr-changepoint (\d\S*)", member.text("history"))
    seed = f", with random seed {member.text('seed')}" * bool(member.text("seed"))
    return f"The analysis used {' '.join(['xr-changepoint', *versions[-1:]])}{seed}."
