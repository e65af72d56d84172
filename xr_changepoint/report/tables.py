"""The tables of a summary in order, and those that fold away, such as the parameters."""

import numpy as np

from xr_changepoint.core.intervals import mean_and_interval
from xr_changepoint.report.areas import AreaMeans
from xr_changepoint.report.checks import Check
from xr_changepoint.report.periods import reports_change
from xr_changepoint.report.place_tables import place_tables, size_heading
from xr_changepoint.report.report import Table
from xr_changepoint.report.wording import count, number, span
from xr_changepoint.result.layout import Member
from xr_changepoint.result.regions import region_weights, regional_draws

_SETTINGS = ("method", "response", "transform", "resolution")
_MODELS = ("dates_model", "effect_model", "baseline_terms", "window_first", "window_last", "seed")
_SAMPLER = ("variance", "noise", "operator", "chains", "draws", "warmup")
_NUMERIC_SETTINGS = ("log_bayes_factor", "response_margin", "dic", "effective_parameters")


def tables(member: Member, areas: AreaMeans | None, checks: list[Check]) -> list[Table]:
    """Every table that this fit has something to put in, the one that answers most first."""
    if not member.valid.any():
        return []
    every = [
        *place_tables(member, areas),
        _by_region(member) if reports_change(member) and not areas else None,
        _covariates(member),
        _parameters(member),
        _checks(checks),
        _settings(member),
    ]
    return [table for table in every if table is not None and table.rows]


def _by_region(member: Member) -> Table | None:
    if "shift_draws" not in member or member.kind == "single" or np.isnan(member.lat).any():
        return None
    weights = {"all places": region_weights(member, "globe")["globe"]}
    halves = region_weights(member, "hemispheres")
    if all(half.any() for half in halves.values()):
        weights |= {"north": halves["north"], "south": halves["south"]}
    means = mean_and_interval(regional_draws(member, np.stack(list(weights.values()))).T)
    rows = [
        [name, number(mean), span(number(lower), number(upper))]
        for name, (mean, lower, upper) in zip(weights, means.T, strict=True)
    ]
    note = "Weighted by area. A place without a change counts as zero."
    header = ["region", size_heading(member, "mean_shift"), "95% interval"]
    return Table("Regional means", header, rows, note)


def _covariates(member: Member) -> Table | None:
    if "covariate_effect" not in member:
        return None
    mean, lower, upper = (
        member.values(f"covariate_effect{end}")[member.valid] for end in ("", "_lower", "_upper")
    )
    rows = [
        [
            str(name),
            span(number(mean[:, i].min()), number(mean[:, i].max())),
            str(member.data["covariate_effect_units"].values[i]),
            str((lower[:, i] > 0).sum()),
            str((upper[:, i] < 0).sum()),
        ]
        for i, name in enumerate(member.data["covariate"].values)
    ]
    header = ["covariate", "effects", "units", "places above 0", "places below 0"]
    return Table("Covariates", header, rows, "Places are counted by their 95% interval.")


def _parameters(member: Member) -> Table | None:
    if "parameters" not in member:
        return None
    rows = []
    for name in map(str, member.data["parameter"].values):
        if row := member.statistics(name):
            values = [number(row[key]) for key in ("mean", "sd", "lower", "upper")]
            r_hat = "–" if np.isnan(row["r_hat"]) else f"{row['r_hat']:.2f}"
            sizes = [count(row[key]) for key in ("ess_bulk", "ess_tail")]
            rows.append([name, *values, r_hat, *sizes])
    header = ["parameter", "mean", "sd", "2.5%", "97.5%", "R-hat", "ESS bulk", "ESS tail"]
    note = (
        "On the scale that was fitted, with times in steps. Parameters of the change are "
        "summarised over the draws that have one."
    )
    if member.text("dates_model") == "free":  # Independent draws have nothing to diagnose.
        header, rows = header[:5], [row[:5] for row in rows]
    return Table("Parameters", header, rows, note)


def _checks(checks: list[Check]) -> Table:
    rows = [
        [check.name, f"{check.value:.2f}", f"{check.expected:g}", "WARN" if check.warning else "ok"]
        for check in checks
    ]
    return Table("Checks of the whitened residuals", ["check", "value", "ideal", ""], rows)


def _settings(member: Member) -> Table:
    sampler = () if member.text("dates_model") == "free" else _SAMPLER
    rows = [[name, member.text(name)] for name in (*_SETTINGS, *_MODELS, *sampler)]
    compared = [f"dic_{variance}" for variance in ("equal", "increase", "decrease")]
    rows += [[name, f"{member.number(name):.1f}"] for name in (*_NUMERIC_SETTINGS, *compared)]
    return Table("Model", ["setting", "value"], [row for row in rows if row[1] not in ("", "nan")])
