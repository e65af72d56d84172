"""The summary of a result: the finding, then warnings, then tables."""

from functools import partial

import numpy as np
import xarray as xr

from xr_changepoint.report.areas import AreaMeans, area_means
from xr_changepoint.report.assumptions import assumption_warnings
from xr_changepoint.report.checks import Check, residual_checks
from xr_changepoint.report.findings import findings
from xr_changepoint.report.misfit import misfit_warnings
from xr_changepoint.report.report import Section, Summary, TablesWhenRead
from xr_changepoint.report.several import overall, row_of
from xr_changepoint.report.tables import tables
from xr_changepoint.result.layout import Member, each_member, further_dims


def summary(result: xr.Dataset) -> Summary:
    """See `Dataset.cpd.summary`."""
    sections, rows = [], []
    for index, (label, member) in enumerate(each_member(result)):
        checks, areas = residual_checks(member), area_means(member)
        rows.append(row_of(label, _coordinates(result, index), member, areas))
        title = f"Changepoints in {rows[-1].source}" + (f" ({label})" if label else "")
        warnings = fit_warnings(member, areas, checks)
        tabled = TablesWhenRead(partial(tables, member, areas, checks))
        sections.append(Section(title, findings(member, areas), warnings, tabled))
    return Summary(sections, overall(rows, sections) if len(rows) > 1 else None)


def warnings_of(result: xr.Dataset) -> list[str]:
    """Those of `summary`, without the work of its sentences."""
    members = (member for _, member in each_member(result))
    return [w for one in members for w in fit_warnings(one, area_means(one), residual_checks(one))]


def fit_warnings(member: Member, areas: AreaMeans | None, checks: list[Check]) -> list[str]:
    """Every reason to doubt one fit: its chains, its assumptions and its residuals."""
    return [
        *member.text("convergence_problems").splitlines(),
        *member.text("fronts_note").splitlines(),
        *misfit_warnings(member, areas),
        *assumption_warnings(member),
        *(check.warning for check in checks if check.warning),
    ]


def _coordinates(result: xr.Dataset, index: int) -> dict[str, object]:
    """Of the fit that `each_member` gives at this `index`."""
    dims = further_dims(result)
    where = np.unravel_index(index, [result.sizes[dim] for dim in dims]) if dims else ()
    return {str(dim): result[dim].values[i] for dim, i in zip(dims, where, strict=True)}
