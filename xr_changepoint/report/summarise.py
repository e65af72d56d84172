"""The summary of a result: a section for each fit, and one that stands for several."""

import re
from functools import partial
from itertools import product

import numpy as np
import xarray as xr

from xr_changepoint.report.checks import checks
from xr_changepoint.report.findings import findings, made_of
from xr_changepoint.report.headline import Headline, Record, two_years
from xr_changepoint.report.report import Section, Summary, Table
from xr_changepoint.report.tables import AREA_NOTE, area_cells, exported, tables
from xr_changepoint.report.wording import listed, probability
from xr_changepoint.result.layout import check_result, each_member, further_dims

_EVIDENCE = ("p_any_change", "placebo_rank", "placebo_dates")


def summary(result: xr.Dataset) -> Summary:
    """See `Dataset.cpd.summary`."""
    result, sections = check_result(result), []
    for label, lead in (fits := _headlines(result)):
        judged = checks(lead)
        title = _title([lead]) + f" ({label})" * bool(label)
        warnings = [check.warning for check in judged if check.warning]
        sections.append(Section(title, findings(lead), warnings, partial(tables, lead, judged)))
    return Summary(sections, _overall(result, fits, sections) if len(fits) > 1 else None)


def warnings_of(result: xr.Dataset) -> list[str]:
    """Those of `summary`, without the work of its sentences."""
    return [c.warning for _, lead in _headlines(result) for c in checks(lead) if c.warning]


def _headlines(result: xr.Dataset) -> list[tuple[str, Headline]]:
    """Of every fit, over periods of one length, so that their sizes can be compared."""
    fits = [(label, Headline(member)) for label, member in each_member(result)]
    periods = [lead.period for _, lead in fits if lead.member.valid.any()]
    if len(set(periods)) < 2:
        return fits
    length = int(np.median(np.diff(periods))) + 1
    return [
        (label, Headline(lead.member, min(length, two_years(lead.member)))) for label, lead in fits
    ]


def _title(leads: list[Headline]) -> str:
    names = dict.fromkeys(lead.member.text("source_name") or "the data" for lead in leads)
    return f"Changepoints in {', '.join(names)}"


def _overall(
    result: xr.Dataset, fits: list[tuple[str, Headline]], sections: list[Section]
) -> Section:
    """A row for each fit, and each kind of warning once."""
    leads = [lead for _, lead in fits]
    sound = [lead for lead in leads if lead.member.number("converged") != 0]
    found, failed = sum(lead.found for lead in sound), len(fits) - len(sound)
    sentences = [
        f"A change was found in {found} of {'the other ' * bool(failed)}{len(sound)} fits."
    ]
    if failed:
        sentences.insert(
            0, f"NOT CONVERGED in {failed} of {len(fits)} fits, so do not report those."
        )
    if earlier := [label for label, lead in fits if lead.member.text("earlier_start")]:
        sentences.append(f"The change began earlier than the date given for {listed(earlier, 3)}.")
    sentences += dict.fromkeys(text for lead in leads for text in made_of(lead.member))
    # Warnings that differ only in their numbers, dates and positions are of one kind.
    kinds: dict[str, dict[str, str]] = {}
    for (label, _), section in zip(fits, sections, strict=True):
        for warning in section.warnings:
            kind = " ".join(re.sub(r"(?<!\S)[(+-]*\d\S*", "", warning).split())
            kinds.setdefault(kind, {}).setdefault(label, warning)
    warnings = [
        f"{label}: {texts[label]}" + f" Likewise for {listed(others, 3)}." * bool(others)
        for texts in kinds.values()
        for label, *others in [texts]
    ]
    return Section(_title(leads), sentences, warnings, partial(_by_fit, result, fits))


def _by_fit(result: xr.Dataset, fits: list[tuple[str, Headline]]) -> list[Table]:
    dims, rows, records = [str(dim) for dim in further_dims(result)], [], []
    key = dims[0] if len(dims) == 1 else "fit"
    for where, (label, lead) in zip(product(*(result[d].values for d in dims)), fits, strict=True):
        member, converged = lead.member, lead.member.number("converged") != 0
        row = {key: label.removeprefix(f"{key}="), "found": "not fitted"}
        record: Record = {"found": lead.found, "converged": converged}
        record |= {name: member.number(name) for name in _EVIDENCE if name in member}
        if member.valid.any():
            record |= lead.whole
            row["found"] = ("yes" if lead.found else "no") if converged else "NOT CONVERGED"
            row["P(change)"] = probability(member.number("p_any_change"))
            row |= {"period": lead.period_text if lead.drawn else "–"} | area_cells(lead, record)
        rows.append(row)
        records.append(dict(zip(dims, where, strict=True)) | exported(lead, record))
    means = " The mean is the effect over all places, or their departure if none is found."
    note = AREA_NOTE + means * any(lead.drawn for _, lead in fits)
    return [Table(f"By {key}", rows, note, records, dims)]
