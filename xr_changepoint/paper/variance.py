"""The choice among the paper's models of the variance, by DIC."""

import math

from xr_changepoint.paper.posterior import Posterior

#: Chains that have not converged can be this far off in DIC.
_CLOSE_DIC = 30
#: A lead in DIC below this, plus two of its Monte Carlo errors, is a tie.
_TIED_DIC = 2


def _dic(posterior: Posterior) -> float:
    return float(posterior.attrs["dic"])


def lowest_dic(candidates: list[Posterior]) -> Posterior:
    """The fit of lowest DIC, but that with equal variance wherever it ties with that one."""
    best = min(candidates, key=_dic)
    if len(candidates) == 1:
        return best
    equal = next(c for c in candidates if c.attrs["variance"] == "equal")
    error = math.hypot(*(float(c.attrs.get("dic_mcse", 0)) for c in (equal, best)))
    margin = min(_TIED_DIC + 2 * error, _CLOSE_DIC)
    best = equal if _dic(equal) - _dic(best) <= margin else best
    best.attrs["variance_margin"] = margin
    rivals = [c for c in candidates if _dic(c) < _dic(best) + _CLOSE_DIC]
    if doubtful := [c.attrs["variance"] for c in rivals if c.problems and c is not best]:
        best.problems.append(
            f"The fits with variance {' and '.join(map(repr, doubtful))} have not converged, so "
            "the choice of a variance model is in doubt."
        )
    best.attrs |= {f"dic_{c.attrs['variance']}": c.attrs["dic"] for c in candidates}
    return best
