"""The trial's five parts: choosing among their cases, scoring one, and the whole report."""

from collections.abc import Sequence

import pandas as pd

from benchmarks.trial import (
    cases,
    fronts,
    hazards,
    late_dates,
    report,
    scores,
    shape_scores,
    shapes,
)
from benchmarks.trial.fitting import Scores
from benchmarks.trial.tables import markdown

AnyCase = cases.Case | shapes.Shape | fronts.Front | late_dates.LateDate | hazards.Hazard
#: Each kind of case: the name of its part, its score and its sections of the report.
_PARTS = {
    cases.Case: ("standard", scores.score, report.report),
    shapes.Shape: ("shapes", shape_scores.score, shape_scores.report),
    fronts.Front: ("fronts", fronts.score, fronts.report),
    late_dates.LateDate: ("late dates", late_dates.score, late_dates.report),
    hazards.Hazard: ("hazards", hazards.score, hazards.report),
}


def choose(
    words: Sequence[str] = (),
    development: bool = False,
    every: int = 1,
    shape_count: int = shapes.DEFAULT_COUNT,
) -> list[AnyCase]:
    """Every `every`-th case of each family that has one of `words` in its name or its part's."""
    families: dict[str, list[AnyCase]] = {}
    planted = *shapes.cases(shape_count), *fronts.cases(), *late_dates.cases(), *hazards.cases()
    for case in (*cases.cases(), *planted):
        named = any(word in f"{_PARTS[type(case)][0]}: {case.family}" for word in words or [""])
        if named and not (development and getattr(case, "held_out", False)):
            families.setdefault(case.family, []).append(case)
    return [case for family in families.values() for case in family[::every]]


def score(case: AnyCase, peers: bool) -> Scores:
    if isinstance(case, cases.Case):
        return scores.score(case, peers)
    return _PARTS[type(case)][1](case)


def whole_report(scored: list[tuple[AnyCase, Scores]]) -> str:
    """Markdown."""
    sections, tables = [], []
    for kind, (_, _, sections_of) in _PARTS.items():
        rows = [
            vars(case) | {"family": case.family, "name": case.name} | own
            for case, own in scored
            if isinstance(case, kind)
        ]
        if rows:
            tables.append(pd.DataFrame(rows))
            sections += sections_of(tables[-1])
    if tables:
        sections += ["## CPU seconds", markdown(_times(pd.concat(tables)))]
    return "\n\n".join(sections)


def _times(table: pd.DataFrame) -> pd.DataFrame:
    families = table.groupby("family", sort=False)
    times = families.seconds.agg(median="median", largest="max")
    return times.assign(
        largest_over_median=times["largest"] / times["median"],
        cases=families.size(),
    )
