"""A rare-event estimate with bounds: every named test is searched on its own, and the bounds are added."""

import math
from dataclasses import replace

from ...execution.runner import Job
from ..evidence import Bounded, Details, Evidence, Example, Goal, SearchRecord
from .limit_state import Event
from .pooling import Bound, Pooled, Sampled
from .ratios import MILD_MARGIN, UNGRADED_MARGIN
from .searches import LEAST_FOR_ESTIMATE, Searches, least_for_safeguards
from .tasks import Target

MAX_NOISE_SIZE = 2**17
_USUAL_TRIALS = 1_200_000  # for each named test; plain trials take the rest of one and a half million
_USUAL_LIMIT = 1e-8  # how deep a measurement with no limit goes
_WIDEST_MEASUREMENT = 3.0  # its upper bound, over its estimate
_DECADES_PAST_LIMIT, _FLOOR_STEP = 4, 8  # in coarse steps, so that the same runs serve a limit that was edited
# These bounds are approximate, and are looked at again as runs are added. So each keeps most of the risk in reserve.
_RISK_SHARE = 0.25
# By Markov's inequality, the survey's own estimate is this many times the truth in at most 5% of runs.
_STRAY_RATIO = 20.0
# Each search in words, and as the `technique` of results.json.
_SEARCHES = {
    "score": ("by the score", "subset_simulation"),
    "loud": ("by loud noise", "scaled_noise"),
    "quiet": ("by quiet noise", "scaled_noise"),
    "pushes": ("by pushes", "pushed_noise"),
    "ratios": ("by ratios", "subset_simulation"),
    "switches": ("by rare switches", "rare_switches"),
}
_UNGRADED_RATIO = (
    "A test that ignores the scale of the noise gives no graded score here. The searches can fall short on such a "
    f"test, so the upper bound is {UNGRADED_MARGIN:g} times theirs. A graded, named test would spare that."
)
_QUANTISED_RATIO = (
    "The score holds a ratio, such as a t-test, beside a test of size, and its signals seem to be quantised. The "
    f"search for it can then fall short, so {MILD_MARGIN:g} times its bound is added. Named tests would spare that."
)
_UNSEEN_RATIO = (
    "Very quiet noise sets off {}, or cannot be judged, so a t-test or another ratio in the same score could be missed."
)
_HIDDEN_RATIO = (
    "{} also alarms on some patterns however faint they are, as a t-test or an F-test does, and no search could "
    "measure how often, so the estimate leaves it out. Return that part as a named test of its own, with a "
    "graded score."
)


class CannotSearchError(Exception):
    """Says why, as a sentence without its end. `trials` were spent on finding that out."""

    def __init__(self, reason: str, trials: int = 0) -> None:
        super().__init__(reason)
        self.trials = trials


def estimate_rare(job: Job, goal: Goal, stream: str, *, opposite: bool = False, safeguards: bool = True) -> Evidence:
    """The probability of the metric's event, or of its `opposite`, to which the goal's limits then refer.

    Without `safeguards` only the score is followed. That gives an estimate, and no bound that could support a pass.
    """
    preflight = job.preflight
    if preflight.noise_size > MAX_NOISE_SIZE:
        raise CannotSearchError(f"A rare-event search takes at most {MAX_NOISE_SIZE:,} noise values per trial")
    tests = preflight.tests if preflight.alarm_is_event == (not opposite) else ("",)
    least = least_for_safeguards(preflight.noise_size)
    budget = goal.max_trials // len(tests) if goal.max_trials else max(_USUAL_TRIALS, 2 * least)
    skipped = safeguards and budget < least
    if budget < LEAST_FOR_ESTIMATE or (skipped and not preflight.has_limit_state):
        raise CannotSearchError(
            f"max_trials is too small for the searches, which take about {2 * least * len(tests):,}"
        )
    decades = _DECADES_PAST_LIMIT - math.log10(min((limit for limit in goal.limits if limit > 0), default=_USUAL_LIMIT))
    floor = max(10.0 ** -(_FLOOR_STEP * max(math.ceil(decades / _FLOOR_STEP), 2)), 1e-300)
    events = [Searches(job, Target(Event(opposite, test), stream), floor, budget) for test in tests]
    for event in events:
        event.begin(safeguards=safeguards and not skipped)
    if not any(event.saw_the_event for event in events):
        raise CannotSearchError("No search found a way to the event", _spent(events))
    risk, history = goal.risk * _RISK_SHARE, []
    while True:
        pooled = [event.pooled(risk) for event in events]
        evidence = _evidence(events, pooled, goal, risk)
        history.append([evidence.trials, evidence.estimate, evidence.lower, evidence.upper])
        is_narrow = evidence.upper <= _WIDEST_MEASUREMENT * (evidence.estimate or 1.0)
        enough = (
            goal.rough or skipped or (goal.is_settled(evidence.lower, evidence.upper) if goal.limits else is_narrow)
        )
        if (enough and evidence.trials >= (goal.min_trials or 0)) or not _refine(events, pooled):
            break
    evidence = replace(evidence, details=evidence.details | Details(looks=history))
    if not skipped:
        return evidence
    objection = (
        "Only the search by the score was made, and it can miss a way to fail that the score hides. The other searches "
        f"need max_trials of about {2 * least * len(tests):,}."
    )
    return replace(evidence, upper=1.0, objections=(objection,))


def _spent(events: list[Searches]) -> int:
    return sum(sum(event.spent.values()) for event in events)


def _refine(events: list[Searches], pooled: list[Pooled]) -> bool:
    """Double the search whose part of the interval is widest, if it is worth it and the budget allows."""
    parts = [
        (part, event, search) for event, one in zip(events, pooled, strict=True) for search, part in one.leaders.items()
    ]
    width = sum(part.upper - part.lower for part, _, _ in parts)
    for part, event, search in sorted(parts, key=lambda item: item[0].lower - item[0].upper):
        if part.upper - part.lower > 0.1 * width and event.can_double(search):
            event.double(search)
            return True
    return False


def _evidence(events: list[Searches], pooled: list[Pooled], goal: Goal, risk: float) -> Evidence:
    total, objections, notes, scope = Bound(), [], [], []
    for event, one in zip(events, pooled, strict=True):
        # A trial in which several tests alarm is shared among them in the estimate. The upper bounds are just added.
        share, bound = 1.0 if one.main is None else one.main.unshared, one.bound
        total += Bound(share * bound.estimate, share * bound.lower, bound.upper, share * bound.error)
        test = event.target.event.test
        if not event.saw_the_event:
            objections.append(f"No search found a way to make the test {test!r} alarm, so nothing bounds its rate.")
        elif event.ratio_found_by == set():
            objections.append(_HIDDEN_RATIO.format(f"The test {test!r}" if test else "The monitor"))
        elif event.has_ungraded_ratio:
            notes.append(_UNGRADED_RATIO)
        elif event.unsure_ratio(risk) > bound.upper / 2:
            notes.append(_QUANTISED_RATIO)
        elif event.hides_ratios:
            scope.append(_UNSEEN_RATIO.format(f"the test {test!r}" if test else "the monitor"))
        if event.stray > max(_STRAY_RATIO * bound.upper, min(goal.limits, default=0.0)):
            total += Bound(upper=event.stray)
            notes.append(
                f"Single pushes failed that stand for a probability of about {event.stray:.1g}, which the runs did not "
                "confirm. It is added to the bound. If the scenario draws a rare fault, make that a hypothesis."
            )
    unfinished = max(search.unfinished for event in events for search in event.searches)
    if only_bound := unfinished > total.estimate:
        notes.append("The runs stopped before they reached the event, so there is only an upper bound.")
        notes += ["A larger max_trials lets them go further."] if unfinished > min(goal.limits, default=1.0) else []
    event, one = max(zip(events, pooled, strict=True), key=lambda pair: pair[1].bound.upper)
    main = one.main or max(event.searches, key=lambda search: search.unfinished)
    details = Details(
        technique="importance_sampling" if isinstance(main, Sampled) else _SEARCHES[main.technique][1],
        searches=[record for event in events for record in _records(event, risk)],
        tail=event.tail.tolist(),
        example=Example(trial=0) if main.example is None else main.example | Example(failing=True),
    )
    if not only_bound and total.estimate:
        details["relative_error"] = total.error / total.estimate
    if event.target.event.test:
        details["tests"] = {
            event.target.event.test: Bounded(
                estimate=one.bound.estimate or None, interval=[one.bound.lower, one.bound.upper]
            )
            for event, one in zip(events, pooled, strict=True)
        }
    return Evidence(
        None if only_bound else total.estimate,
        total.lower,
        1.0 if objections else min(total.upper, 1.0),
        _spent(events),
        "rare_event",
        _reason(details["searches"], one.modes, len(events)),
        tuple(dict.fromkeys(notes)),
        details=details,
        objections=tuple(objections),
        scope=tuple(scope),
        basis="searched",
    )


def _records(event: Searches, risk: float) -> list[SearchRecord]:
    found = {search.technique: search.bound(risk) for search in event.searches if search.replies}
    found |= {"importance": event.sampled.bound(risk)} if event.sampled.blocks else {}
    records = []
    for name, trials in event.spent.items():
        bound = found.get(name, Bound())
        interval = [bound.lower, min(bound.upper, 1.0) or None]
        test = event.target.event.test
        records.append(
            SearchRecord(search=name, test=test, estimate=bound.estimate or None, interval=interval, trials=trials)
        )
    return records


def _reason(records: list[SearchRecord], modes: list[str], tests: int) -> str:
    parts = []
    for name, (words, _) in _SEARCHES.items():
        if own := [record for record in records if record["search"] == name]:
            estimate = sum(record["estimate"] or 0.0 for record in own)
            bound = sum(record["interval"][1] or 0.0 for record in own)
            parts.append(f"{words} {f'{estimate:.2g}' if estimate else f'at most {bound:.1g}' if bound else 'nothing'}")
    text = f"Too rare to count. The searches found: {', '.join(parts)}."
    if any(record["search"] == "importance" and record["estimate"] for record in records):
        text += " Importance sampling measured some or all of these again, more sharply."
    text += (
        f" Each of the {tests} named tests was searched on its own, and their bounds are added." if tests > 1 else ""
    )
    return text + (f" What is unusual in the failures' noise: {'; '.join(modes)}." if modes else "")
