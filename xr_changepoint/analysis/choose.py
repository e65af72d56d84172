"""The choice between the free-form effect and the paper's model.

The paper's model is at its best on a sharp change behind a rough front, in noise that is alike
everywhere. A real event is seldom like that, and sampling is slow. So unless the options name it,
it must fit within a budget of work, and clearly do better in a very short run, the scout.
"""

from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from xr_changepoint._levels import FOUND
from xr_changepoint._types import Array
from xr_changepoint.analysis import sampling
from xr_changepoint.analysis.free_form import weigh_and_estimate
from xr_changepoint.analysis.options import VARIANCES, Options
from xr_changepoint.analysis.read import Slice
from xr_changepoint.core import Estimate, Event, Evidence, Panel
from xr_changepoint.model.noise.local_noise import log_likelihood
from xr_changepoint.paper.estimate import as_estimate, describes_a_change
from xr_changepoint.paper.model.problem import Problem
from xr_changepoint.paper.posterior import Posterior
from xr_changepoint.paper.variance import lowest_dic

#: With fewer places than six by six there is little of a front to learn.
_FEWEST_PLACES = 36
#: The most log likelihood by which a scout must lead: more than fitting noise gives it.
_CLEAR_LEAD = 25.0
_TO_SAMPLE = "; fit(response='step') or fit(response='pulse') tries it without a budget"


@dataclass(frozen=True, eq=False)
class Candidate:
    """Event number `index` of one slice, beside what was found of all its events."""

    slice: Slice
    index: int
    #: Either may be empty for a lone event, where the answer does not need it.
    weighed: list[Evidence]
    estimates: list[Estimate]

    @property
    def panel(self) -> Panel:
        return self.slice.panel

    @property
    def event(self) -> Event:
        return self.slice.events[self.index]

    @property
    def evidence(self) -> Evidence:
        return self.weighed[self.index]

    @property
    def others(self) -> list[Estimate]:
        return self.estimates[: self.index] + self.estimates[self.index + 1 :]

    @property
    def other_signal(self) -> Array | float:
        return sum((other.signal for other in self.others), 0.0)


def choose(candidates: list[Candidate], options: Options, sample_all: bool) -> list[Estimate]:
    """Each candidate's answer, with the reason. The paper's model is run where it may be that."""
    reasons, sampled = sample_where_it_suits(candidates, options, sample_all)
    answers, used = [], []
    for one in candidates:
        posterior, reason = sampled.get(one), reasons[one]
        probability = trusted_probability(one, posterior, options)
        free_form = cache(partial(_free_form, one, options))
        if posterior is not None and (
            options.papers_model_alone or (probability > FOUND and describes_a_change(posterior))
        ):
            answer = as_estimate(
                posterior, one.panel, one.event, probability, free_form, one.others
            )
            answers.append(replace(answer, reason=f"The paper's model answered, since {reason}."))
            used.append(posterior)
            continue
        if posterior is not None:
            reason = "the paper's model found no change that can be trusted"
        operator = one.slice.problems[0].layout.operator
        attrs = free_form().attrs | options.attrs_without_chains(operator)
        reason = f"The free-form effect answered, since {reason}."
        answers.append(replace(free_form(), attrs=attrs, reason=reason))
    sampling.warn_unless_converged(used, len(candidates))
    return answers


def sample_where_it_suits(
    candidates: list[Candidate], options: Options, sample_all: bool = False
) -> tuple[dict[Candidate, str], dict[Candidate, Posterior]]:
    """Why each is or is not for the paper's model, and that model for those that are."""
    decided = {one: _plainly(one, options) for one in candidates}
    tried = {one: _scouted(one) for one, (suits, _) in decided.items() if suits is None}
    scouts = iter(sampling.scout([p for problems in tried.values() for p in problems], options))
    for one, problems in tried.items():
        suits = max(_lead(one, next(scouts)) for _ in problems) > _clear_lead(one)
        fitted = "it fitted clearly better" if suits else "the paper's model fitted no better"
        decided[one] = suits, f"in a short trial {fitted}"
    reasons = {one: reason for one, (_, reason) in decided.items()}
    run = {one: _problems(one) for one in candidates if sample_all or decided[one][0]}
    if not run:
        sampling.note_unsampled(options, [p for one in candidates for p in one.slice.problems])
        return reasons, {}
    asked, every = options.names_a_model or options.papers_model_alone, run.values()
    posteriors = iter(sampling.sample([p for ps in every for p in ps], options, budgeted=not asked))
    best = {one: lowest_dic([next(posteriors) for _ in problems]) for one, problems in run.items()}
    best = {one: posterior for one, posterior in best.items() if decided[one][0]}
    # With `draws` given, the length of the run was the caller's choice and not the budget's.
    if not asked and options.draws is None:
        # Where only this model finds the change, a doubtful answer is better than "none".
        for one in [one for one in best if best[one].problems and one.evidence.found]:
            reasons[one] = f"the paper's model did not converge within its budget{_TO_SAMPLE}"
            del best[one]
    return reasons, best


def trusted_probability(candidate: Candidate, sampled: Posterior | None, options: Options) -> float:
    """The evidence's probability of a change, or the sampler's where that can be trusted."""
    drawn = 0.0 if sampled is None else float(sampled.scalars["any_change"].mean())
    if options.papers_model_alone:
        return drawn
    evidence = candidate.evidence
    return max(evidence.probability, drawn * (drawn > FOUND and evidence.homogeneous_noise))


def _plainly(candidate: Candidate, options: Options) -> tuple[bool | None, str]:
    """Whether to sample, and why; None if it takes a scout to tell."""
    if candidate.slice.beyond_the_paper:
        return False, candidate.slice.beyond_the_paper
    if options.papers_model_alone or (options.names_a_model and candidate.evidence.found):
        return True, "the options ask for it"
    if not candidate.evidence.homogeneous_noise:
        return False, "the noise is not as the paper's model assumes"
    if options.names_a_model:
        return None, ""
    if len(candidate.slice.events) > 1:
        return False, "there are several events"
    # Each of a few places may break at a date of its own, which their averages blur.
    doubtful = len(candidate.panel.places) > 1 and 0.5 < candidate.evidence.probability <= FOUND
    if len(candidate.panel.places) < _FEWEST_PLACES and not doubtful:
        return False, "there are too few places for the paper's front"
    if not sampling.within_budget(candidate.slice.problems[0]):
        return False, f"the paper's model would take long on so much data{_TO_SAMPLE}"
    return None, ""


def _free_form(candidate: Candidate, options: Options) -> Estimate:
    """The free-form effect, worked out now if it was not expected to be needed."""
    if candidate.estimates:
        return candidate.estimates[candidate.index]
    panel, events = candidate.panel, candidate.slice.events
    return weigh_and_estimate(panel, events, options.settings, options.known_seed)[1][0]


def _problems(candidate: Candidate) -> list[Problem]:
    """One for each variance model, on the data less the other events."""
    problem = candidate.slice.problems[candidate.index]
    if candidate.others:
        others = candidate.other_signal / candidate.panel.scale[:, None]
        problem = replace(problem, values=problem.values - others)
    variances = VARIANCES if problem.variance == "auto" else (problem.variance,)
    return [replace(problem, variance=variance) for variance in variances]


def _scouted(candidate: Candidate) -> list[Problem]:
    """To find a change at all a step will do: it follows the other responses roughly."""
    problems = _problems(candidate)
    if candidate.evidence.found or problems[0].response != "auto":
        return problems
    return [replace(problem, response="step") for problem in problems]


def _clear_lead(candidate: Candidate) -> float:
    """Each place has a date to fit, and gains about the log of the steps by that alone."""
    panel = candidate.panel
    return min((len(panel.places) + 1) * float(np.log(panel.n_steps)), _CLEAR_LEAD)


def _lead(candidate: Candidate, scout: Posterior) -> float:
    """The scout's log likelihood over the answer so far, by a likelihood that is not its own."""
    panel, others = candidate.panel, candidate.other_signal
    changes = scout.attrs["variance"] != "equal"
    onsets = np.argmax(scout.onset_probability, axis=1) if changes else None
    rival = candidate.estimates[candidate.index].signal if candidate.evidence.found else 0.0
    fit = log_likelihood(panel, others + scout.signal * panel.scale[:, None], onsets)
    return fit - log_likelihood(panel, others + rival)
