"""The tables of a summary."""

import numpy as np

from xr_changepoint.analysis.region_series import RegionSeries
from xr_changepoint.report.checks import Check
from xr_changepoint.report.headline import Headline, Record, place_estimates
from xr_changepoint.report.report import Table
from xr_changepoint.report.wording import ends, has_sign, number, probability, span, with_units
from xr_changepoint.result.layout import Member, position_label
from xr_changepoint.result.variables import with_ends

AREA_NOTE = "Onsets are the places' medians."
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


def tables(lead: Headline, checks: list[Check]) -> list[Table]:
    """Every table that this fit has something to put in, first one that fits a screen."""
    member = lead.member
    if not (count := member.valid.sum()):
        return []
    shown = [_by_band(lead)]
    if count <= _MOST_PLACES and member.kind != "grid" and (lead.dated or not lead.drawn):
        shown.insert(int(count > _FEW_PLACES), _by_place(lead))
    judged = [{"check": c.name, "value": number(c.value)} for c in checks if c.name]
    facts = [(name, member.text(name)) for name in _WORDS]
    facts += [(name, number(member.number(name))) for name in _NUMBERS]
    settings = [{"setting": name, "value": text} for name, text in facts if text.strip("–")]
    shown += [_covariates(member), _parameters(member), Table("Checks", judged)]
    return [table for table in (*shown, Table("Model", settings)) if table.rows]


def area_cells(lead: Headline, record: Record) -> dict[str, str]:
    """The text of one of a headline's `records`."""
    member, name = lead.member, lead.size_name
    onset, units = member.date(record["onset"]), member.units("effect")
    if not lead.drawn:
        heading = with_units(f"median {name.removeprefix('mean_')}", member.units(name))
        changed = f"{record['n_changed']} of {record['n_places']}"
        return {"changed": changed, "onset": onset, heading: number(record[f"median_{name}"])}
    mean, *bounds = ends(record[lead.leading])
    peak = ends(record["peak"])[0] if lead.found and has_sign(record["peak"]) else "–"
    cells = {"onset": onset, with_units("mean", units): mean}
    return cells | {"95% interval": span(*bounds), with_units("peak", units): peak}


def exported(lead: Headline, record: Record) -> Record:
    """With a column for each end of an interval, the time axis's own dates, and the units."""
    flat: Record = {}
    for name, value in record.items():
        flat |= dict(zip(with_ends(name), value, strict=True)) if np.ndim(value) else {name: value}
    member, stamps = lead.member, lead.member.data[lead.member.time_dim].values
    for name in (n for n in flat if n.startswith(("onset", "period_")) or n.endswith("_date")):
        flat[name] = stamps[int(flat[name])] if flat[name] < member.n_steps else None
    return flat | {"units": member.units("effect" if lead.drawn else lead.size_name)}


def _by_band(lead: Headline) -> Table:
    member, rings, bands = lead.member, np.unique(lead.member.lat[lead.member.valid]), {}
    if len(rings) > 1 and not np.isnan(rings).any():
        for part in np.array_split(rings, min(len(rings), _BANDS))[::-1]:
            # A band that holds only a pole can have no area.
            area = (member.valid & np.isin(member.lat, part)) * (member.area + 1e-30)
            bands[span(position_label(part[0]), position_label(part[-1]))] = area / area.sum()
    records = lead.records(RegionSeries(member, np.stack([*bands.values()]))) if bands else []
    rows, flat = [], []
    for name, record in zip([*bands, "all places"], [*records, lead.whole], strict=True):
        back = record.get("recovery_date", np.nan) if lead.found else np.nan
        recovery = "not yet" if back >= member.n_steps else member.date(back)
        rows.append({"region": name, **area_cells(lead, record), "recovery": recovery})
        flat.append({"region": name} | exported(lead, record))
    means = f", with the `{lead.leading}` in {lead.period_text}" if lead.drawn else ""
    return Table(f"By band{means}", rows, AREA_NOTE * lead.dated, flat, ["region"])


def _by_place(lead: Headline) -> Table:
    member, size = lead.member, lead.size_name
    cells = np.flatnonzero(member.valid)
    key = "latitude" if member.kind == "zonal" and not member.vertical else "place"
    taus, sizes = place_estimates(member, "tau"), place_estimates(member, size)
    names = [*with_ends("tau"), "p_change", *with_ends(size), *with_ends("peak"), "significant"]
    columns = {n.replace("tau", "onset"): member.values(n) for n in names if n in member}
    heading, rows, records = with_units(size.removeprefix("mean_"), member.units(size)), [], []
    for cell in cells[np.argsort(-member.lat[cells])] if key == "latitude" else cells:
        onset, *bounds = ["none" if t >= member.n_steps else member.date(t) for t in taus[:, cell]]
        value, *limits = ends(sizes[:, cell]) if member.found[cell] else ["–"] * 3
        label = {key: member.place(cell) or "series"}
        rows.append(
            label
            | {"onset": "unknown" if member.unknown[cell] else onset, "95% interval": span(*bounds)}
            | {"P(change)": probability(member.p_change[cell])}
            | {heading: value, "its interval": span(*limits)}
        )
        records.append(label | exported(lead, {n: values[cell] for n, values in columns.items()}))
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
