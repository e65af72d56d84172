"""The summary of a result: a section with tables for each fit, and one that stands for several."""

import re
from functools import partial

import numpy as np
import xarray as xr

from xr_changepoint.analysis.region_series import RegionSeries
from xr_changepoint.report.checks import Check, checks
from xr_changepoint.report.display import Section, Summary, Table
from xr_changepoint.report.findings import findings, made_of
from xr_changepoint.report.headline import Reported, Row
from xr_changepoint.report.wording import ends, listed, number, probability, span, with_units
from xr_changepoint.result.member import position_label
from xr_changepoint.result.variables import has_sign, with_ends

_AREA_NOTE = "Onsets are the places' medians. "
_PEAK_NOTE = "Where the effect has not recovered, the peak is its largest so far. "
#: Places that fit a screen, and that are worth listing at all.
_FEW_PLACES, _MOST_PLACES = 8, 48
_BANDS = 6
_WORDS = (
    *("model", "method", "response", "transform", "resolution", "baseline_end", "window_first"),
    *("window_last", "seed", "variance", "noise", "operator", "chains", "draws", "warmup"),
)
_NUMBERS = (
    *("log_bayes_factor", "placebo_rank", "p_any_change_mcse", "front_speed_lat"),
    *("front_speed_lon", "dic", "dic_equal", "dic_increase", "dic_decrease"),
)
_EVIDENCE = ("p_any_change", "placebo_rank", "placebo_dates")


def summary(result: xr.Dataset) -> Summary:
    """See `Dataset.cpd.summary`."""
    sections = []
    for fit in (fits := comparable(result)):
        title, judged = _title([fit]) + f" ({fit.name})" * bool(fit.name), list(checks(fit))
        warnings = [check.warning for check in judged if check.warning]
        sections.append(Section(title, findings(fit), warnings, partial(_tables, fit, judged)))
    return Summary(sections, _overall(fits, sections) if len(fits) > 1 else None)


def comparable(result: xr.Dataset) -> list[Reported]:
    """Every fit, with periods of one length, so that their sizes can be compared."""
    fits = list(Reported.each(result))
    periods = [fit.period for fit in fits if fit.n_places]
    for fit in fits if len(set(periods)) > 1 else ():
        fit.period = fit.opening(min(int(np.median(np.diff(periods))) + 1, fit.two_years))
    return fits


def _title(fits: list[Reported]) -> str:
    names = dict.fromkeys(fit.text("source_name") or "the data" for fit in fits)
    return f"Changepoints in {', '.join(names)}"


def _overall(fits: list[Reported], sections: list[Section]) -> Section:
    """A row for each fit, and each kind of warning once."""
    sound = [fit.found for fit in fits if fit.converged]
    sentences = [f"A change was found in {sum(sound)} of {len(sound)} fits."]
    if failed := len(fits) - len(sound):
        sentences = [
            f"NOT CONVERGED in {failed} of {len(fits)} fits, so do not report those.",
            f"A change was found in {sum(sound)} of the other {len(sound)} fits.",
        ]
    if earlier := [fit.name for fit in fits if fit.text("earlier_start")]:
        sentences.append(f"The change began earlier than the date given for {listed(earlier, 3)}.")
    sentences += dict.fromkeys(text for fit in fits for text in made_of(fit))
    # Warnings that differ only in their numbers, dates and positions are of one kind.
    kinds: dict[str, dict[str, str]] = {}
    for fit, section in zip(fits, sections, strict=True):
        for warning in section.warnings:
            kind = " ".join(re.sub(r"(?<!\S)[(+-]*\d\S*", "", warning).split())
            kinds.setdefault(kind, {}).setdefault(fit.name, warning)
    warnings = [
        f"{name}: {texts[name]}" + f" Likewise for {listed(others, 3)}." * bool(others)
        for texts in kinds.values()
        for name, *others in [texts]
    ]
    return Section(_title(fits), sentences, warnings, partial(_by_fit, fits))


def _by_fit(fits: list[Reported]) -> list[Table]:
    dims, rows, records = [str(dim) for dim in fits[0].position], [], []
    key = dims[0] if len(dims) == 1 else "fit"
    for fit in fits:
        row = {key: fit.name.removeprefix(f"{key}="), "found": "not fitted"}
        record: Row = {"found": fit.found, "converged": fit.converged}
        record |= {name: fit.number(name) for name in _EVIDENCE if name in fit}
        if fit.n_places:
            record |= fit.whole
            row["found"] = ("yes" if fit.found else "no") if fit.converged else "NOT CONVERGED"
            row["P(change)"] = probability(fit.chance)
            row |= {"period": fit.period_text() if fit.has_draws else "–"} | _cells(fit, record)
        rows.append(row)
        records.append(dict(zip(dims, fit.key, strict=True)) | _exported(fit, record))
    means = "The mean is the effect over all places, or their departure if none is found."
    note = _AREA_NOTE * any(fit.has_dates for fit in fits)
    note += _PEAK_NOTE * any(fit.unfinished(fit.known_sign) for fit in fits)
    note += means * any(fit.has_draws for fit in fits)
    return [Table(f"By {key}", rows, note, records, dims)]


def _tables(fit: Reported, checks: list[Check]) -> list[Table]:
    """Every table that this fit has something to put in, first one that fits a screen."""
    if not fit.n_places:
        return []
    shown = [_by_band(fit)]
    if fit.n_places <= _MOST_PLACES and fit.kind != "grid" and (fit.has_dates or not fit.has_draws):
        shown.insert(int(fit.n_places > _FEW_PLACES), _by_place(fit))
    judged = [{"check": c.name, "value": number(c.value)} for c in checks if c.name]
    facts = [(name, fit.text(name)) for name in _WORDS]
    facts += [(name, number(fit.number(name))) for name in _NUMBERS]
    settings = [{"setting": name, "value": text} for name, text in facts if text.strip("–")]
    shown += [_covariates(fit), _parameters(fit), Table("Checks", judged), Table("Model", settings)]
    return [table for table in shown if table.rows]


def _cells(fit: Reported, record: Row) -> dict[str, str]:
    """The text of one of a fit's `rows`."""
    name, onset, units = fit.size_name, fit.date(record["onset"]), fit.units()
    if not fit.has_draws:
        heading = with_units(f"median {name.removeprefix('mean_')}", fit.units(name))
        changed = f"{record['n_changed']} of {record['n_places']}"
        return {"changed": changed, "onset": onset, heading: number(record[f"median_{name}"])}
    mean, *bounds = ends(record[fit.leading])
    peak = ends(record["peak"])[0] if fit.found and has_sign(record["peak"]) else "–"
    cells = {"onset": onset, with_units("mean", units): mean}
    return cells | {"95% interval": span(*bounds), with_units("peak", units): peak}


def _exported(fit: Reported, record: Row) -> Row:
    """With a column for each end of an interval, the time axis's own dates, and the units."""
    flat: Row = {}
    for name, value in record.items():
        flat |= dict(zip(with_ends(name), value, strict=True)) if np.ndim(value) else {name: value}
    for name in (n for n in flat if n.startswith(("onset", "period_")) or n.endswith("_date")):
        flat[name] = fit.stamps[int(flat[name])] if flat[name] < fit.n_steps else None
    return flat | {"units": fit.units("effect" if fit.has_draws else fit.size_name)}


def _by_band(fit: Reported) -> Table:
    rings, bands = np.unique(fit.lat[fit.valid]), {}
    if len(rings) > 1 and not np.isnan(rings).any():
        for part in np.array_split(rings, min(len(rings), _BANDS))[::-1]:
            # A band that holds only a pole can have no area.
            area = (fit.valid & np.isin(fit.lat, part)) * (fit.area + 1e-30)
            bands[span(position_label(part[0]), position_label(part[-1]))] = area / area.sum()
    records = fit.rows(RegionSeries(fit, np.stack([*bands.values()]))) if bands else []
    rows, flat = [], []
    for name, record in zip([*bands, "all places"], [*records, fit.whole], strict=True):
        back = record.get("recovery_date", np.nan) if fit.found else np.nan
        recovery = "not yet" if back >= fit.n_steps else fit.date(back)
        rows.append({"region": name, **_cells(fit, record), "recovery": recovery})
        flat.append({"region": name} | _exported(fit, record))
    means = f", with the `{fit.leading}` in {fit.period_text()}" if fit.has_draws else ""
    note = _AREA_NOTE * fit.has_dates + _PEAK_NOTE * fit.unfinished(fit.known_sign)
    return Table(f"By band{means}", rows, note, flat, ["region"])


def _by_place(fit: Reported) -> Table:
    size, cells = fit.size_name, np.flatnonzero(fit.valid)
    key = "latitude" if fit.kind == "zonal" and not fit.vertical else "place"
    taus, sizes = fit.estimate("tau"), fit.estimate(size)
    names = [*with_ends("tau"), "p_change", *with_ends(size), *with_ends("peak"), "significant"]
    columns = {n.replace("tau", "onset"): fit.values(n) for n in names if n in fit}
    heading, rows, records = with_units(size.removeprefix("mean_"), fit.units(size)), [], []
    for cell in cells[np.argsort(-fit.lat[cells])] if key == "latitude" else cells:
        onset, *bounds = ["none" if t >= fit.n_steps else fit.date(t) for t in taus[:, cell]]
        value, *limits = ends(sizes[:, cell]) if fit.dated[cell] else ["–"] * 3
        label = {key: fit.place(cell) or "series"}
        rows.append(
            label
            | {"onset": "unknown" if fit.unknown[cell] else onset, "95% interval": span(*bounds)}
            | {"P(change)": probability(columns["p_change"][cell] if "p_change" in fit else np.nan)}
            | {heading: value, "its interval": span(*limits)}
        )
        records.append(label | _exported(fit, {n: values[cell] for n, values in columns.items()}))
    note = _PEAK_NOTE * (size == "peak" and fit.unfinished(fit.known_sign))
    return Table(f"By {key}", rows, note, records, [key])


def _covariates(fit: Reported) -> Table:
    rows = []
    if "covariate_effect" in fit:
        mean, lower, upper = fit.estimate("covariate_effect")[:, fit.valid]
        rows = [
            {"covariate": str(name), "effects": span(*map(number, np.sort(mean[:, i])[[0, -1]]))}
            | {"units": str(fit.data["covariate_effect_units"].values[i])}
            | {"above 0": str((lower[:, i] > 0).sum()), "below 0": str((upper[:, i] < 0).sum())}
            for i, name in enumerate(fit.data["covariate"].values)
        ]
    return Table("Covariates", rows, "Places are counted by their 95% interval.")


def _parameters(fit: Reported) -> Table:
    names = map(str, fit.data["parameter"].values) if "parameters" in fit else []
    rows = [
        {"parameter": name} | {key.replace("r_hat", "R-hat"): number(x) for key, x in row.items()}
        for name in names
        if (row := fit.statistics(name))
    ]
    note = "On the fitted scale, with times in steps; those of the change are given that it occurs."
    return Table("Parameters", rows, note)
