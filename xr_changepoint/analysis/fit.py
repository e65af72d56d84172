"""Fitting one model, or choosing among the variance models."""

import math
from dataclasses import replace

import xarray as xr

from xr_changepoint._warn import warn_caller
from xr_changepoint.analysis.options import VARIANCES, Options
from xr_changepoint.analysis.problems import set_up
from xr_changepoint.errors import ConvergenceWarning
from xr_changepoint.results import build_result
from xr_changepoint.sampler.output import Posterior

#: Chains that have not converged can be this far off in DIC.
_CLOSE_DIC = 30
#: A lead in DIC below this, plus two of its Monte Carlo errors, is a tie.
_TIED_DIC = 2


def fit(data: xr.DataArray, options: Options, bounds: xr.DataArray | None = None) -> xr.Dataset:
    """See `DataArray.cpd.fit`."""
    setup = set_up(data, options, bounds)
    variances = VARIANCES if options.variance == "auto" else (options.variance,)
    problems = [replace(p, variance=v) for p, _ in setup.problems.values() for v in variances]
    posteriors = iter(options.sample(problems))
    members = {
        index: (_lowest_dic([next(posteriors) for _ in variances]), valid)
        for index, (_, valid) in setup.problems.items()
    }
    warn_unless_converged([posterior for posterior, _ in members.values()])
    return build_result(
        setup.field,
        members,
        covariate_names=setup.covariate_names,
        covariate_units=setup.covariate_units,
        attrs=setup.attrs,
    )


def _dic(posterior: Posterior) -> float:
    return float(posterior.attrs["dic"])


def _lowest_dic(candidates: list[Posterior]) -> Posterior:
    """The fit of lowest DIC, but that with equal variance wherever it ties with that one."""
    best = min(candidates, key=_dic)
    for equal in (c for c in candidates if c.attrs["variance"] == "equal"):
        error = math.hypot(*(float(c.attrs.get("dic_mcse", 0)) for c in (equal, best)))
        if len(candidates) > 1:
            margin = _TIED_DIC + 2 * error
            best = equal if _dic(equal) - _dic(best) <= margin else best
            best.attrs["variance_margin"] = margin
    rivals = [c for c in candidates if _dic(c) < _dic(best) + _CLOSE_DIC]
    if doubtful := [c.attrs["variance"] for c in rivals if c.problems and c is not best]:
        best.problems.append(
            f"The fits with variance {' and '.join(map(repr, doubtful))} have not converged, so "
            "the choice of a variance model is in doubt."
        )
    if len(candidates) > 1:
        best.attrs |= {f"dic_{c.attrs['variance']}": c.attrs["dic"] for c in candidates}
    return best


def warn_unless_converged(posteriors: list[Posterior]) -> None:
    """Say what is wrong with the first fit that has not converged, and what to do."""
    failed = [posterior for posterior in posteriors if posterior.problems]
    if not failed:
        return
    which = f"{len(failed)} of {len(posteriors)} fits have" if posteriors[1:] else "The fit has"
    other = "pulse" if failed[0].attrs["response"] == "step" else "step"
    warn_caller(
        f"{which} not converged and should not be reported yet. {' '.join(failed[0].problems)} "
        f"Raise draws (it was {failed[0].attrs['draws']}) and warmup. If the chains still "
        f"disagree, narrow the window or try response={other!r}.",
        ConvergenceWarning,
    )
