"""One section for several fits: a row for each, and each kind of warning once."""

import re
from dataclasses import dataclass

import numpy as np

from xr_changepoint._levels import FOUND
from xr_changepoint.report.areas import AreaMeans
from xr_changepoint.report.periods import date_was_given, period_text, reports_change
from xr_changepoint.report.place_tables import (
    estimate_record,
    median_onset,
    median_size,
    period_record,
    size_heading,
)
from xr_changepoint.report.reconcile import trend_sentence
from xr_changepoint.report.report import Record, Section, Table
from xr_changepoint.report.wording import (
    ends,
    has_sign,
    is_composite,
    number,
    probability,
    size_name,
    span,
    stamp,
    with_units,
)
from xr_changepoint.result.layout import Member

_NAMED = 3


@dataclass(frozen=True)
class Row:
    """What the table says of one fit."""

    label: str
    source: str
    found: bool
    converged: bool
    #: Text by heading. Fits in different units have different headings.
    cells: dict[str, str]
    notes: list[str]
    record: Record
    #: Whether a lasting change and a change of trend cannot be told apart.
    like_a_trend: bool


def row_of(label: str, where: Record, member: Member, areas: AreaMeans | None) -> Row:
    """`where` holds the fit's coordinates."""
    chance, fitted = member.number("p_any_change"), bool(member.valid.any())
    found = fitted and bool(member.found.any() if np.isnan(chance) else chance > FOUND)
    converged = not fitted or member.number("converged") != 0
    verdict = ("yes" if found else "no") if fitted else "not fitted"
    row = Row(
        label,
        member.text("source_name") or "the data",
        found,
        converged,
        cells={"found": verdict if converged else "NOT CONVERGED"},
        notes=[],
        record=where | {"found": found, "converged": converged},
        like_a_trend=bool(areas and trend_sentence(member, areas)),
    )
    if fitted:
        _add_evidence(row, member)
        _add_sizes(row, member, areas)
    return row


def _add_evidence(row: Row, member: Member) -> None:
    row.cells["P(change)"] = probability(member.number("p_any_change"))
    facts = [name for name in ("p_any_change", "placebo_rank", "placebo_dates") if name in member]
    row.record.update({name: member.number(name) for name in facts})
    if (rank := member.number("placebo_rank")) > 0:
        row.cells["placebo rank"] = f"{rank:.0f} of {member.number('placebo_dates') + 1:.0f}"
        if not date_was_given(member):
            row.notes.append("The date was searched for, so a first placebo rank says little.")
        elif rank > 1 and row.found and not member.recovers:
            row.notes.append("A lasting change shows at neighbouring placebo dates too.")
    began = median_onset(member, np.flatnonzero(member.valid))
    row.cells["onset (lag)" if is_composite(member) else "onset"] = member.date(began)
    row.record["onset"] = stamp(member, began)
    if member.found.any():
        row.notes.append("The onset is the places' median.")
    if member.text("resolution") not in ("", "full"):
        row.notes.append(f"The resolution is {member.text('resolution')}.")
    if dim := member.text("pool"):
        row.notes.append(f"The records along {dim!r} were pooled.")


def _add_sizes(row: Row, member: Member, areas: AreaMeans | None) -> None:
    name = size_name(member)
    if areas is None:
        median, changed = median_size(member, member.found), int(member.found.sum())
        row.cells["changed"] = f"{changed} of {member.valid.sum()}"
        row.cells[f"median {size_heading(member, name)}"] = number(median)
        row.record.update({"n_changed": changed, f"median_{name}": median})
        row.record["units"] = member.units(name)
        return
    whole, units, changed = areas.whole, member.units("effect"), reports_change(member)
    value, *bounds = ends((whole.mean_effect if changed else whole.allowed)[:, 0])
    row.cells["period"] = period_text(member, *areas.period)
    row.cells.update({with_units("mean", units): value, "95% interval": span(*bounds)})
    sized = changed and has_sign(whole.peak[:, 0])
    row.cells[with_units("peak", units)] = ends(whole.peak[:, 0])[0] if sized else "–"
    row.notes.append("Sizes are those of the mean effect over all places.")
    if not changed and whole.is_forecast:
        row.notes.append("Where nothing was found, the mean is the departure from the forecast.")
    row.record.update(
        estimate_record("mean_effect", whole.mean_effect[:, 0])
        | estimate_record("mean_departure", whole.departure()[:, 0])
        | period_record(member, areas)
        | estimate_record("peak", whole.peak[:, 0])
        | {"units": units}
    )


def overall(rows: list[Row], sections: list[Section]) -> Section:
    """The section that stands for all of `sections`."""
    found = sum(row.found and row.converged for row in rows)
    findings = [f"A change was found in {found} of {len(rows)} fits."]
    if failed := sum(not row.converged for row in rows):
        lead = f"NOT CONVERGED in {failed} of {len(rows)} fits, so do not report those yet."
        findings = [lead, f"A change was found in {found} of the other {len(rows) - failed}."]
    if slow := [row.label for row in rows if row.like_a_trend]:
        findings.append(
            f"For {_some(slow)}, a lasting change cannot be told from a change of trend."
        )
    headings = dict.fromkeys(heading for row in rows for heading in row.cells)
    used = [own for own in headings if any(row.cells.get(own, "–") != "–" for row in rows)]
    notes = [note for row in rows for note in row.notes]
    if len(periods := {row.cells["period"] for row in rows if "period" in row.cells}) == 1:
        used.remove("period")
        notes.append(f"The period of the mean is {periods.pop()}.")
    # With one dimension, its name heads the column and is not repeated in each row.
    dim = rows[0].label.partition("=")[0] if rows[0].label.count("=") == 1 else "fit"
    labels = [row.label.removeprefix(f"{dim}=") for row in rows]
    body = [
        [label, *(row.cells.get(heading, "–") for heading in used)]
        for label, row in zip(labels, rows, strict=True)
    ]
    note = " ".join(dict.fromkeys(notes))
    title = f"Changepoints in {', '.join(dict.fromkeys(row.source for row in rows))}"
    table = Table(f"By {dim}", [dim, *used], body, note, [row.record for row in rows])
    return Section(title, findings, _once_each(rows, sections), [table])


def _once_each(rows: list[Row], sections: list[Section]) -> list[str]:
    """Warnings that differ only in their numbers, dates and positions are of one kind."""
    kinds: dict[str, dict[str, str]] = {}
    for row, section in zip(rows, sections, strict=True):
        for warning in section.warnings:
            kind = " ".join(re.sub(r"(?<!\S)[(+-]*\d\S*", "", warning).split())
            kinds.setdefault(kind, {}).setdefault(row.label, warning)
    merged = []
    for by_label in kinds.values():
        (label, warning), *others = by_label.items()
        names = _some([own for own, _ in others])
        merged.append(f"{label}: {warning}" + (f" Likewise for {names}." if others else ""))
    return merged


def _some(labels: list[str]) -> str:
    more = f" and {len(labels) - _NAMED} more" if labels[_NAMED:] else ""
    return "; ".join(labels[:_NAMED]) + more
