"""The tables of a summary that give dates and sizes, by place or by band of latitude."""

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.report.areas import AreaMeans, latitude_bands
from xr_changepoint.report.periods import period_text, reports_change
from xr_changepoint.report.report import Record, Table
from xr_changepoint.report.verdict import known_sign
from xr_changepoint.report.wording import (
    ends,
    has_sign,
    interval,
    is_composite,
    number,
    onset,
    probability,
    size_at,
    size_name,
    size_noun,
    span,
    stamp,
    with_units,
)
from xr_changepoint.result.layout import Member
from xr_changepoint.result.variables import with_ends

#: Places that fit a screen, and that are worth listing at all.
_FEW_PLACES, _MOST_PLACES = 8, 48


def place_tables(member: Member, areas: AreaMeans | None) -> list[Table]:
    """First one that fits a screen."""
    if areas and not reports_change(member):
        return [_limits(member, areas)]
    places = member.valid.sum()
    listed = [_by_place(member)] if places <= _MOST_PLACES and member.kind != "grid" else []
    if listed and places <= _FEW_PLACES:
        return listed + ([_by_area(member, areas)] if areas and areas.bands.names else [])
    return [_by_area(member, areas) if areas else _by_band(member), *listed]


def size_heading(member: Member, name: str) -> str:
    """A column's heading for the sizes in the variable `name`."""
    return with_units(size_noun(member, name), member.units(name))


def median_onset(member: Member, cells: Array) -> float:
    """The step, among those of the `cells` that are dated; NaN if none is."""
    dated = member.tau[cells[member.found[cells]]]
    return float(np.quantile(dated, 0.5, method="inverted_cdf")) if len(dated) else np.nan


def estimate_record(name: str, estimate: Array) -> Record:
    """A (3,) estimate under the names that a result gives it."""
    return dict(zip(with_ends(name), map(float, estimate), strict=True))


def period_record(member: Member, areas: AreaMeans) -> Record:
    """The period of the means."""
    first, last = areas.period
    return {"period_first": stamp(member, first), "period_last": stamp(member, last)}


def _by_place(member: Member) -> Table:
    cells, size = np.flatnonzero(member.valid), size_name(member)
    if member.kind == "zonal":
        cells = cells[np.argsort(-member.lat[cells])]
    name = "latitude" if member.kind == "zonal" else "place"
    first = "onset (lag)" if is_composite(member) else "onset"
    header = [name, first, "95% interval", "P(no change)", size_heading(member, size)]
    header += ["95% interval", *["sign"] * ("significant" in member)]
    known, rows, records = known_sign(member), [], []
    for cell in cells.tolist():
        label, dated, chance = (
            member.place(cell) or "series",
            member.found[cell],
            member.p_change[cell],
        )
        # A change can be likelier than not while no one date is.
        date = "not dated" if chance > 0.5 and not dated else onset(member, member.tau[cell])
        row = [label, date, interval(member, "tau", cell), probability(1 - chance)]
        row += [size_at(member, size, cell), interval(member, size, cell)] if dated else ["–", "–"]
        rows.append([*row, "known" if known[cell] else "–"][: len(header)])
        record: Record = {name: label}
        for key, own in zip(with_ends("onset"), with_ends("tau"), strict=True):
            record |= {key: stamp(member, member.values(own)[cell])} if own in member else {}
        numbers = [own for own in ("p_change", *with_ends(size), "significant") if own in member]
        records.append(record | {own: float(member.values(own)[cell]) for own in numbers})
    return Table(f"By {name}", header, rows, "", _in_units(records, member.units(size)))


def _in_units(records: list[Record], units: str) -> list[Record]:
    return [record | {"units": units} for record in records]


def _by_area(member: Member, areas: AreaMeans) -> Table:
    known, rows, records = known_sign(member), [], []
    for group in areas.tabled:
        for i, (name, cells) in enumerate(zip(group.names, group.cells, strict=True)):
            peak, began = group.peak[:, i], median_onset(member, cells)
            top, back = (
                group.life.of_mean[own][i] if has_sign(peak) and member.recovers else np.nan
                for own in ("peak_time", "recovery")
            )
            value, *bounds = ends(peak)
            row = [name, f"{known[cells].sum()} of {len(cells)}", member.date(began)]
            row += [value if has_sign(peak) else "–", span(*bounds), member.date(top)]
            rows.append([*row, "not yet" if back >= member.n_steps else member.date(back)])
            records.append(
                {"region": name, "n_places": len(cells), "n_significant": int(known[cells].sum())}
                | {"onset": stamp(member, began), **estimate_record("peak", peak)}
                | {"peak_date": stamp(member, top), "recovery_date": stamp(member, back)}
                | estimate_record("mean_effect", group.mean_effect[:, i])
                | period_record(member, areas)
            )
    size = size_heading(member, "peak")
    header = ["latitude", "sign known", "onset", size, "95% interval", "peak at", "recovery"]
    if not member.recovers:  # It has neither a peak to date nor a recovery.
        header, rows = header[:-2], [row[:-2] for row in rows]
    note = "The onset is the places' median; the rest describes their mean effect, by area."
    note += " Times are lags." * is_composite(member)
    return Table("By band", header, rows, note, _in_units(records, member.units("peak")))


def _limits(member: Member, areas: AreaMeans) -> Table:
    units, rows, records = member.units("effect"), [], []
    forecast = areas.whole.is_forecast
    size = "mean_departure" if forecast else "mean_effect"
    for group in areas.tabled:
        allowed = group.departure() if forecast else group.mean_effect
        for name, estimate in zip(group.names, allowed.T, strict=True):
            value, *bounds = ends(estimate)
            rows.append([name, value, span(*bounds)])
            record = estimate_record(size, estimate) | period_record(member, areas)
            records.append({"region": name, **record})
    header = ["latitude", with_units(size.replace("_", " "), units), "95% interval"]
    what = "the data less their forecast from quiet time" if forecast else "a smooth effect"
    note = f"Means by area of {what}, in {period_text(member, *areas.period)}."
    if any(record[f"{size}_lower"] * record[f"{size}_upper"] > 0 for record in records):
        note += " One interval in twenty excludes zero by chance."
    return Table("What the data allow", header, rows, note, _in_units(records, units))


def _by_band(member: Member) -> Table:
    """For a result without joint draws of the effect."""
    rows, records, size = [], [], size_name(member)
    bands = latitude_bands(member) or {"all places": np.flatnonzero(member.valid)}
    for name, cells in bands.items():
        found, began = cells[member.found[cells]], median_onset(member, cells)
        first, last = (own.reduce([np.nan, *member.tau[found]]) for own in (np.fmin, np.fmax))
        median = median_size(member, found)
        row = [name, f"{len(found)} of {len(cells)}", member.date(began)]
        rows.append([*row, span(member.date(first), member.date(last)), number(median)])
        dates = {"onset": began, "earliest_onset": first, "latest_onset": last}
        records.append(
            {"region": name, "n_places": len(cells), "n_changed": len(found)}
            | {key: stamp(member, step) for key, step in dates.items()}
            | {f"median_{size}": median}
        )
    header = ["latitude", "changed", "median onset", "all onsets"]
    header.append(f"median {size_heading(member, size)}")
    return Table("By band", header, rows, "", _in_units(records, member.units(size)))


def median_size(member: Member, cells: Array) -> float:
    """Of the `cells`; NaN if none has a size."""
    sizes = member.values(size_name(member))[cells]
    return np.nan if np.isnan(sizes).all() else float(np.nanmedian(sizes))
