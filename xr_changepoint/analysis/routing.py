"""Which events the paper's model is sampled for.

It is at its best on a sharp change behind a rough front, in noise that is alike everywhere. A
real event is seldom like that, and is better followed by the free-form effect. Where it is not
plain which applies, a very short run of the sampler, the scout, is set against that effect.
"""

from dataclasses import dataclass, replace

import numpy as np

from xr_changepoint.analysis.free_form import lasting_share
from xr_changepoint.analysis.inquiry import Inquiry
from xr_changepoint.analysis.options import VARIANCES, Options
from xr_changepoint.execution.workers import perform
from xr_changepoint.model.model import Model
from xr_changepoint.model.problem import Problem
from xr_changepoint.model.response import NAMED
from xr_changepoint.posterior import Posterior
from xr_changepoint.sampler.warmup.pilot import find_starts
from xr_changepoint.series.local_noise import log_likelihood

#: The log likelihood that a scout must add to no change: more than fitting noise gives it.
#: It grows with the places, since each has a date to fit, up to the last figure.
_CLEAR_CHANGE, _CLEAR_A_PLACE, _MOST_CLEAR = 10.0, 2.5, 25.0
#: More for each place, over any rival, if the noise is not as the sampler assumes: it then follows
#: whichever places wander most.
_WANDER = 0.6
#: What the free-form effect gains by fitting noise: for each place, and at most.
_FREEDOM, _MOST_FREEDOM = 0.3, 30.0
#: Fewer places than this make no front worth seeking in noise that does not suit the sampler.
_FEWEST_PLACES = 20
#: One chain for each way in which the sampler finds its starts.
_SEEKING_CHAINS = 4


@dataclass(frozen=True)
class Question:
    """One event in one member."""

    inquiry: Inquiry
    event: int

    def problems(self) -> list[Problem]:
        """One for each variance model, on the data less the other events."""
        inquiry, asked = self.inquiry, self.inquiry.options.variance
        problem = inquiry.subject.problems[self.event]
        if len(inquiry.subject.problems) > 1:
            others = inquiry.others(self.event) / inquiry.series.scale[:, None]
            problem = replace(problem, values=problem.values - others)
        return [replace(problem, variance=v) for v in (VARIANCES if asked == "auto" else (asked,))]


def for_the_sampler(questions: list[Question], options: Options) -> list[Question]:
    """The questions on which the paper's model is to be run in full."""
    if options.noise == "separable":
        return questions
    decided = {question: _plainly(question) for question in questions}
    undecided = [own for own, answer in decided.items() if answer is None]
    for chains in (1, _SEEKING_CHAINS):
        open_ones = {own: _scouted(own) for own in undecided if _scout_chains(own) == chains}
        scouts = iter(options.scout([p for own in open_ones.values() for p in own], chains))
        for question, problems in open_ones.items():
            decided[question] = any([convinces(question, next(scouts)) for _ in problems])
    return [question for question, answer in decided.items() if answer]


def _plainly(question: Question) -> bool | None:
    """Whether to sample; None if it takes a scout to tell."""
    inquiry = question.inquiry
    verdict, named = inquiry.verdicts[question.event], inquiry.options.names_a_model
    if verdict.found and named:
        return True
    if len(inquiry.verdicts) > 1 and not named:
        return False
    evidence = verdict.evidence
    if verdict.found:
        doubtful = evidence.staggered or lasting_share(inquiry.lives[question.event]) > 0.5
    elif inquiry.suits_sampler and _has_a_smooth_front(question):
        return True
    else:
        doubtful = named or (evidence.breaks > 0 and len(inquiry.panel.places) >= _FEWEST_PLACES)
    return None if doubtful or inquiry.suits_sampler else False


def _has_a_smooth_front(question: Question) -> bool:
    """The search for the chains' starts is quicker than a scout, and cannot stick as one can."""
    model = Model(_scouted(question)[0])
    return bool(perform(find_starts, model, 1, question.inquiry.generator(4)).decisive)


def _scout_chains(question: Question) -> int:
    """A lone chain can stick. That matters where the scout is the best hope of finding a change."""
    inquiry = question.inquiry
    seeks = inquiry.suits_sampler and not inquiry.verdicts[question.event].found
    return _SEEKING_CHAINS if seeks else 1


def _scouted(question: Question) -> list[Problem]:
    """To find a change at all the simplest response will do: it follows the others roughly."""
    problems = question.problems()
    if question.inquiry.verdicts[question.event].found or problems[0].response != "auto":
        return problems
    return [replace(problem, response=next(iter(NAMED))) for problem in problems]


def convinces(question: Question, scout: Posterior) -> bool:
    """Whether a run of the sampler fits well enough, by a likelihood that is not its own."""
    inquiry, event = question.inquiry, question.event
    panel, others = inquiry.panel, inquiry.others(event)
    changes = scout.attrs["variance"] != "equal"
    onsets = np.argmax(scout.onset_probability, axis=1) if changes else None
    fit = log_likelihood(panel, others + scout.signal * inquiry.series.scale[:, None], onsets)
    wander = 0 if inquiry.suits_sampler else _WANDER * len(panel.places)
    if not inquiry.verdicts[event].found:
        clear = min(_CLEAR_CHANGE + _CLEAR_A_PLACE * len(panel.places), _MOST_CLEAR)
        return fit - log_likelihood(panel, others) > clear + wander
    freedom = min(_FREEDOM * len(panel.places), _MOST_FREEDOM)
    return fit - log_likelihood(panel, inquiry.fitted_lives[event].mean) > wander - freedom
