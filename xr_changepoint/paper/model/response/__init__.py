"""The shapes that a change can have in time."""

from dataclasses import fields

from xr_changepoint.errors import InputError
from xr_changepoint.paper.model.distributions import LogNormal
from xr_changepoint.paper.model.priors import Priors
from xr_changepoint.paper.model.response.base import Response, Term
from xr_changepoint.paper.model.response.pulse import Pulse
from xr_changepoint.paper.model.response.step import Step

__all__ = ["NAMED", "Response", "Term", "check_response"]

#: Those that can be asked for by name, and between which "auto" chooses: the simpler first.
NAMED: dict[str, Response] = {response.name: response for response in (Step(), Pulse())}


def check_response(response: Response) -> None:
    """Raise `InputError` unless the sampler can fit a response of the caller's own."""
    name, priors = getattr(response, "name", "auto"), response.shape_priors(12.0, 120)
    if type(response) is type(NAMED.get(name)):
        return
    if name in ("auto", *NAMED) or not response.continuous:
        raise InputError("Give your response a name of its own, and leave it continuous.")
    taken = {"start", "any_change", *(item.name for item in fields(Priors))} - {"rise", "decay"}
    for key, prior in priors.items():
        if key in taken or type(prior) is not LogNormal:
            raise InputError(f"{name}'s {key!r} needs a LogNormal, and a name that is not in use.")
    curves = response.curves(*(prior.median for prior in priors.values()))
    if not (0 < len(curves) < 3 and all(curves) and all(t[0] >= 0 for c in curves for t in c)):
        raise InputError(f"{name} must give one or two curves of terms, with no rate below zero.")
