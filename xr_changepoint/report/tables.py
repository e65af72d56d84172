"""The tables of a summary.

A row is first a record of numbers, under the names that a result and `regional_mean` use. An
estimate is (3,), with the ends of its interval, and a date is a step.
"""

from typing import Any

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.analysis.region_series import RegionSeries
from xr_changepoint.report.checks import Check, latitude_bands
from xr_changepoint.report.headline import Headline
from xr_changepoint.report.report import Table
from xr_changepoint.report.wording import (
    ends,
    has_sign,
    number,
    period_text,
    probability,
    span,
    with_units,
)
from xr_changepoint.result.layout import Member
from xr_changepoint.result.periods import mean_over
from xr_changepoint.result.variables import with_ends

Record = dict[str, Any]

#: Places that fit a screen, and that are worth listing at all.
_FEW_PLACES, _MOST_PLACES = 8, 48
_DATES = ("onset", "peak_date", "recovery_date", "period_")
_SETTINGS = """model method response transform resolution baseline_terms baseline_end window_first
window_last seed variance noise operator chains draws warmup log_bayes_factor placebo_rank
placebo_dates p_any_change_mcse interval_mcse front_speed_lat front_speed_lon dic dic_equal
dic_increase dic_decrease effective_parameters""".split()


def tables(lead: Headline, checks: list[Check]) -> list[Table]:
    """Every table that this fit has something to put in, first one that fits a screen."""
    member, count = lead.member, lead.member.valid.sum()
    if not count:
        return []
    shown = [_by_band(lead)]
    if count <= _MOST_PLACES and member.kind != "grid" and (lead.found or not lead.domain):
        shown.insert(int(count > _FEW_PLACES), _by_place(member))
    judged = [
        {"check": check.name, "value": number(check.value), "": "WARN" if check.warning else "ok"}
        for check in checks
        if check.name
    ]
    values = {name: member.text(name) for name in _SETTINGS}
    values |= {
        name: number(member.number(name))
        for name in values
        if "." in values[name] and np.isfinite(member.number(name))
    }
    settings = [{"setting": name, "value": value} for name, value in values.items() if value]
    shown += [_covariates(member), _parameters(member)]
    return [t for t in (*shown, Table("Checks", judged), Table("Model", settings)) if t.rows]


def size_name(member: Member) -> str:
    """The variable that gives a place's size: the paper's model and a scan have a shift."""
    return "mean_shift" if "mean_shift" in member else "peak"


def known_sign(member: Member) -> Array:
    """Which cells have a size to report. Without ``significant``, those that are dated."""
    return member.values("significant") == 1 if "significant" in member else member.found


def place_estimates(member: Member, name: str) -> Array:
    """(3, cell) a variable and the ends of its interval, which are NaN if it has none."""
    blank = np.full(member.tau.size, np.nan)
    return np.array([member.values(end) if end in member else blank for end in with_ends(name)])


def region_estimates(series: RegionSeries) -> list[Record]:
    """Each region's peak and, if that has a sign, the steps of the peak and of the recovery."""
    member, measures = series.member, series.measures
    peaks = place_estimates(member, "peak") if member.valid.size == 1 else measures.estimate("peak")
    times = np.floor([measures.of_mean[name] for name in ("peak_time", "recovery")])
    times[:, [not has_sign(peak) for peak in peaks.T]] = np.nan
    return [
        {"peak": peak, "peak_date": top, "recovery_date": back}
        for peak, top, back in zip(peaks.T, *times, strict=True)
    ]


def area_record(lead: Headline, cells: Array, series: RegionSeries | None, row: int = 0) -> Record:
    """The dates of some `cells` and, if `series` has their mean in this `row`, its peak."""
    member, name = lead.member, size_name(lead.member)
    dated = cells[member.found[cells]]
    onset = np.quantile(member.tau[dated], 0.5, method="inverted_cdf") if len(dated) else np.nan
    record = {"n_places": len(cells), "onset": onset}
    if series is None:
        size = np.median(member.values(name)[dated]) if len(dated) else np.nan
        return record | {"n_changed": len(dated), f"median_{name}": size}
    record |= {"n_significant": int(known_sign(member)[cells].sum())}
    period = dict(zip(("period_first", "period_last"), lead.period, strict=True))
    return record | region_estimates(series)[row] | period


def area_cells(lead: Headline, record: Record) -> dict[str, str]:
    """The text of an `area_record` that has been given its means."""
    member, name = lead.member, size_name(lead.member)
    onset, units = member.date(record["onset"]), member.units("effect")
    if not lead.domain:
        heading = with_units(f"median {name.removeprefix('mean_')}", member.units(name))
        changed = f"{record['n_changed']} of {record['n_places']}"
        return {"changed": changed, "onset": onset, heading: number(record[f"median_{name}"])}
    value, *bounds = ends(
        record["mean_departure" if "depart" in lead.leading[0] else "mean_effect"]
    )
    sized = lead.found and has_sign(record["peak"])
    cells = {"onset": onset if lead.found else "–", with_units("mean", units): value}
    peak = ends(record["peak"])[0] if sized else "–"
    return cells | {"95% interval": span(*bounds), with_units("peak", units): peak}


def exported(member: Member, record: Record, units: str) -> Record:
    """With a column for each end of an interval, and the time axis's own dates."""
    flat: Record = {}
    for name, value in record.items():
        flat |= dict(zip(with_ends(name), value, strict=True)) if np.ndim(value) else {name: value}
    stamps = member.data[member.time_dim].values
    for name in (name for name in flat if name.startswith(_DATES)):
        flat[name] = stamps[int(flat[name])] if flat[name] < member.n_steps else None
    return flat | {"units": units}


def _by_band(lead: Headline) -> Table:
    member, bands, everywhere = lead.member, latitude_bands(lead.member), lead.member.valid
    series = RegionSeries(member, np.stack([*bands.values()])) if bands and lead.domain else None
    records = {
        name: area_record(lead, np.flatnonzero(weights), series, row)
        for row, (name, weights) in enumerate(bands.items())
    }
    whole = records["all places"] = area_record(lead, np.flatnonzero(everywhere), lead.domain)
    note = "The onset is the places' median." * lead.found
    if lead.domain:
        mean = mean_over(member, *lead.period)
        size = "mean_departure" if "depart" in lead.leading[0] else "mean_effect"
        whole[size] = lead.leading[1]
        if series:
            means = (
                series.mean_effect(mean)
                if size == "mean_effect"
                else series.departure(mean[:, None])[..., 0]
            )
            for name, estimate in zip(bands, means.T, strict=True):
                records[name][size] = estimate
        what = "the effect" if size == "mean_effect" else "the data less their forecast"
        note = f"Means by area of {what}, in {period_text(member, *lead.period)}. {note}".strip()
    rows = [{"latitude": name} | area_cells(lead, record) for name, record in records.items()]
    if lead.domain and lead.found and not lead.lasts:
        for row, record in zip(rows, records.values(), strict=True):
            back = record["recovery_date"]
            row["recovery"] = "not yet" if back >= member.n_steps else member.date(back)
    units = member.units("effect" if lead.domain else size_name(member))
    flat = [exported(member, {"region": name} | record, units) for name, record in records.items()]
    return Table("By band" if lead.found else "What the data allow", rows, note, flat, ["region"])


def _by_place(member: Member) -> Table:
    cells, size = np.flatnonzero(member.valid), size_name(member)
    cells = cells[np.argsort(-member.lat[cells])] if member.kind == "zonal" else cells
    key, units = "latitude" if member.kind == "zonal" else "place", member.units(size)
    taus, sizes, chance = (
        place_estimates(member, "tau"),
        place_estimates(member, size),
        member.p_change,
    )
    names = [*with_ends("tau"), "p_change", *with_ends(size), *with_ends("peak"), "significant"]
    columns = {
        name.replace("tau", "onset"): member.values(name) for name in names if name in member
    }
    rows, records = [], []
    for cell in cells.tolist():
        label, dated = member.place(cell) or "series", member.found[cell]
        onset, *bounds = [
            "no change" if t >= member.n_steps else member.date(t) for t in taus[:, cell]
        ]
        # A change can be likelier than not while no one date is.
        onset = "not dated" if chance[cell] > 0.5 and not dated else onset
        value, *limits = ends(sizes[:, cell]) if dated else "–––"
        rows.append(
            {key: label, "onset": "unknown" if member.unknown[cell] else onset}
            | {"95% interval": span(*bounds), "P(change)": probability(chance[cell])}
            | {with_units(size.removeprefix("mean_"), units): value, "its interval": span(*limits)}
        )
        record = {key: label} | {name: values[cell] for name, values in columns.items()}
        records.append(exported(member, record, units))
    return Table(f"By {key}", rows, "", records, [key])


def _covariates(member: Member) -> Table:
    rows = []
    if "covariate_effect" in member:
        mean, lower, upper = place_estimates(member, "covariate_effect")[:, member.valid]
        rows = [
            {"covariate": str(name), "effects": span(*map(number, np.sort(mean[:, i])[[0, -1]]))}
            | {"units": str(member.data["covariate_effect_units"].values[i])}
            | {"above 0": str((lower[:, i] > 0).sum()), "below 0": str((upper[:, i] < 0).sum())}
            for i, name in enumerate(member.data["covariate"].values)
        ]
    return Table("Covariates", rows, "Places are counted by their 95% interval.")


def _parameters(member: Member) -> Table:
    names = map(str, member.data["parameter"].values) if "parameters" in member else []
    rows = [
        {"parameter": name} | {key.replace("r_hat", "R-hat"): number(x) for key, x in row.items()}
        for name in names
        if (row := member.statistics(name))
    ]
    note = "On the fitted scale, with times in steps; those of the change are given that it occurs."
    return Table("Parameters", rows, note)
