"""The trial's tables, for the cases used in development and for those held out."""

import pandas as pd

from benchmarks.trial.cases import Case
from benchmarks.trial.scores import Scores


def report(scored: list[tuple[Case, Scores]]) -> str:
    """Markdown."""
    facts = ("family", "name", "happened", "strength", "tropical", "held_out")
    table = pd.DataFrame([{n: getattr(case, n) for n in facts} | own for case, own in scored])
    parts = {"Held out": table[table.held_out], "Development": table[~table.held_out], "All": table}
    sections = []
    for title, part in parts.items():
        if len(part):
            sections += [f"## {title}", _markdown(_detection(part)), _markdown(_sizes(part))]
            sections.append("\n".join(f"- {line}" for line in _other_figures(part)))
    return "\n\n".join(sections)


def _detection(table: pd.DataFrame) -> pd.DataFrame:
    columns = ["found", "t_test_found", "rbeast_found", "marked", "mean_covered", "warned"]
    groups = table.reindex(columns=["happened", "family", *columns]).groupby(["happened", "family"])
    return groups.mean().assign(cases=groups.size()).droplevel(0)


def _sizes(table: pd.DataFrame) -> pd.DataFrame:
    columns = [
        *("error", "zonal_error", "cell_error", "rbeast_error", "covered", "zonal_covered"),
        *("interval_score", "zonal_interval_score", "peak_ratio", "peak_covered", "onset_error"),
    ]
    planted = table.reindex(columns=["family", "strength", *columns]).dropna(subset="error")
    strength = planted.strength.map(lambda share: "" if share == 1 else f" x {share:g}")
    return planted.groupby(planted.family + strength)[columns].mean()


def _other_figures(table: pd.DataFrame) -> list[str]:
    quiet, aerosol = table[~table.happened], table[table.family == "planted aerosol"]
    lines = [f"{table.converged.mean():.3f} of {len(table)} fits converged"]
    if len(quiet):
        lines.append(f"{quiet.found.sum():.0f} false alarms in {len(quiet)} quiet cases")
    if len(aerosol):
        strong = aerosol[(aerosol.strength == 1) & aerosol.tropical]
        weak = aerosol.strength == 0.25
        lines += [
            f"Aerosol: error at most {(aerosol.error / aerosol.zonal_error).max():.2f} of the "
            f"zonal mean's, and {strong.error.max():.3f} for full-strength tropical eruptions",
            f"Aerosol: median peaks within {abs(aerosol.peak_ratio - 1)[~weak].max():.1%}, and "
            f"{abs(aerosol.peak_ratio - 1)[weak].max():.1%} at quarter strength",
            f"Aerosol: coverage {aerosol.covered.mean():.3f} of the curve and "
            f"{aerosol.peak_covered.mean():.3f} of peaks; onsets off by "
            f"{aerosol.onset_error.mean():.2f} months at the {aerosol.dated.mean():.0%} dated",
        ]
    for name, text in {
        "marked_near": "Least share marked within a plume: {0:.2f}",
        "marked_far": "Most marked far from a plume, or south of Katmai: {1:.3f}",
        "both_signs": "Both signs known, in the worst case of opposite hemispheres: {0:.0f}",
    }.items():
        if name in table and table[name].notna().any():
            lines.append(text.format(table[name].min(), table[name].max()))
    return lines


def _markdown(table: pd.DataFrame) -> str:
    header = ["", *(name.replace("_", " ") for name in table.columns)]
    rows = [
        [str(name), *("–" if pd.isna(value) else f"{round(value, 3):g}" for value in values)]
        for name, values in table.iterrows()
    ]
    return "\n".join(
        "| " + " | ".join(row) + " |" for row in (header, ["---"] * len(header), *rows)
    )
