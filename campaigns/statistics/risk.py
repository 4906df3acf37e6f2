"""A risk over hypotheses and an exposure time: Σ prior · min(1, windows · P(event in a window | hypothesis))."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ...sim.errors import InputError
from ..execution.runner import Job
from ..harness import noise_streams
from .evidence import Details, Evidence, Example, Goal, HypothesisRecord, weakest
from .method import measure
from .monte_carlo import trials_to_narrow
from .steady_state import Steadiness, steadiness
from .worst_fault import WorstFault

_ROUNDS = 2  # with equal shares of the limit, and then with shares by what those found
_UNTRIED = Evidence(None, 0.0, 1.0, reason="Its prior alone fits the budget.", basis="exact")


@dataclass(frozen=True)
class Hypothesis:
    """One term of the sum. `scenario` names its table, and `faults` is a range to take the worst of.

    A requirement with no hypotheses is the single term with no name.
    """

    name: str
    prior: float
    job: Job
    scenario: str
    faults: tuple[float, float] | None = None
    exposure_s: float | None = None
    simulate: bool = True

    def __post_init__(self) -> None:
        if self.simulate and self.exposure_s is not None and self.job.preflight.window_s is None:
            raise InputError(
                f"`exposure_s` needs a time base, and scenario {self.job.experiment.scenario.use} has none: its window "
                "has no duration. Return Signals(values, interval_s=...) from it, or state the limit per window."
            )

    @property
    def windows(self) -> float:
        """How many evaluation windows the exposure holds. A shorter exposure is bounded by a whole one."""
        window_s = self.job.preflight.window_s
        return 1.0 if self.exposure_s is None or window_s is None else max(round(self.exposure_s / window_s, 9), 1.0)


class _Term:
    def __init__(self, hypothesis: Hypothesis) -> None:
        self.hypothesis, self.found, self.spent = hypothesis, _UNTRIED, 0
        self._steady: Steadiness | None = None
        self._search = hypothesis.faults and WorstFault(hypothesis.job, *hypothesis.faults)

    def measure(self, goal: Goal, stream: str) -> None:
        """`goal` is on the probability over the exposure, if the hypothesis holds."""
        hypothesis = self.hypothesis
        if hypothesis.exposure_s is not None and self._steady is None:
            # A fault has its own course in time, so only fault-free trials can be in steady state.
            self._steady = Steadiness() if hypothesis.job.experiment.fault else steadiness(hypothesis.job)
            self.spent += self._steady.trials
        factor = self._steady.factor if self._steady and hypothesis.windows > 1 else 1.0
        goal = replace(goal, maximum=goal.maximum and goal.maximum / math.ceil(hypothesis.windows) / factor)
        found = self._search.measure(goal, stream) if self._search else measure(hypothesis.job, goal, stream)
        self.spent += found.trials
        self.found = found if self._steady is None else _over_exposure(found, hypothesis, self._steady, factor)

    @property
    def risk(self) -> tuple[float, float, float]:
        """The estimate, the lower bound and the upper bound, each times the prior."""
        prior, found = self.hypothesis.prior, self.found
        return prior * (found.estimate or 0.0), prior * max(found.lower, 0.0), prior * min(found.upper, 1.0)


def _over_exposure(found: Evidence, hypothesis: Hypothesis, steady: Steadiness, factor: float) -> Evidence:
    windows, whole_windows = factor * hypothesis.windows, factor * math.ceil(hypothesis.windows)

    def scaled(estimate: float | None, lower: float | None, upper: float | None) -> list[float | None]:
        pairs = (estimate, windows), (lower, windows), (upper, whole_windows)
        return [None if value is None else min(value * times, 1.0) for value, times in pairs]

    details = found.details | Details(exposure_factor=windows)
    if "looks" in details:
        details["looks"] = [[trials, *scaled(*bounds)] for trials, *bounds in details["looks"]]
    if curve := details.get("fault_curve"):
        details["fault_curve"] = {**curve, "curve": [[fault, *scaled(*bounds)] for fault, *bounds in curve["curve"]]}
    scope = (
        f"The probability for a window of {hypothesis.job.preflight.window_s:g} s is multiplied by {windows:.4g} for "
        f"{hypothesis.exposure_s:g} s. That union bound is loose for short, correlated windows."
    )
    if factor > 1:
        scope += f" It takes the rate at the window's end, which is {factor:.2g} times the mean."
    if not steady.is_checked and not hypothesis.job.experiment.fault:
        scope += " It needs a window that starts in steady state, which could not be checked."
    estimate, lower, upper = scaled(found.estimate, found.lower, found.upper)
    found = replace(found, estimate=estimate, lower=lower, upper=upper, details=details, scope=(*found.scope, scope))
    if not steady.is_rising or hypothesis.windows == 1:
        return found
    objection = (
        "Events are still getting more frequent at the window's end, so the detector is not in steady state, and the "
        "window cannot stand for a longer time. Let it run longer before the window starts, or lengthen the window."
    )
    return replace(found, upper=1.0, objections=(*found.objections, objection))


def measure_risk(hypotheses: Sequence[Hypothesis], goal: Goal, stream: str = noise_streams.JUDGING) -> Evidence:
    terms = [_Term(hypothesis) for hypothesis in hypotheses]
    if not hypotheses[0].name:
        terms[0].measure(goal, stream)
        return replace(terms[0].found, trials=terms[0].spent)
    limit, rounds = goal.maximum, 1 if goal.maximum is None or goal.rough else _ROUNDS
    # The bounds must hold all at once, in either round.
    each = replace(goal, risk=goal.risk / len(terms) / rounds)
    # The priors that are counted in full come off the limit. Should they use it up, the others still get a trial.
    simulated = [term for term in terms if term.hypothesis.simulate]
    left = limit and max(limit - sum(term.hypothesis.prior for term in terms if term not in simulated), limit / 10)
    budgets: Sequence[float | None] = [left and left / len(simulated or terms)] * len(terms)
    if limit is not None and sum(hypothesis.prior for hypothesis in hypotheses) <= limit:
        rounds = 0
    for done in range(rounds):
        for term, budget in zip(terms, budgets, strict=True):
            _, lower, upper = term.risk
            if term in simulated and term.hypothesis.prior and (budget is None or (lower <= budget < upper)):
                term.measure(replace(each, maximum=budget and budget / term.hypothesis.prior), stream)
                if done and goal.is_settled(*_total(terms)[1:]):
                    break
        if limit is None or goal.is_settled(*_total(terms)[1:]):
            break
        budgets = _shared_out(limit, terms)
    return _summed(terms, goal)


def _total(terms: list[_Term]) -> tuple[float, float, float]:
    estimate, lower, upper = map(math.fsum, zip(*(term.risk for term in terms), strict=True))
    return estimate, lower, upper


def _shared_out(limit: float, terms: list[_Term]) -> list[float]:
    """Budgets that sum to the limit, each as far across its own interval as the limit is across the sum's."""
    estimate, lower, upper = _total(terms)
    end, side = (upper, 2) if estimate < limit else (lower, 1)
    reach = (limit - estimate) / (end - estimate) if end != estimate else 0.0
    # A term whose whole interval hardly matters keeps it, and is spared the trials.
    minor = [
        not term.hypothesis.simulate or abs(term.risk[side] - term.risk[0]) < 0.2 * abs(limit - estimate) / len(terms)
        for term in terms
    ]
    kept = sum(term.risk[side] - term.risk[0] for term, spared in zip(terms, minor, strict=True) if spared)
    reach = (limit - estimate - kept) / (end - estimate - kept) if end - estimate != kept else reach
    return [
        math.inf if spared else max(term.risk[0] + reach * (term.risk[side] - term.risk[0]), 0.0) or math.inf
        for term, spared in zip(terms, minor, strict=True)
    ]


def _summed(terms: list[_Term], goal: Goal) -> Evidence:
    estimate, lower, upper = _total(terms)
    tried = [term for term in terms if term.found is not _UNTRIED]
    main = max(tried or terms, key=lambda term: (term.risk[0], term.risk[2]))
    example = main.found.details.get("example", Example(trial=0))
    example = Example(fault=main.hypothesis.job.experiment.fault, scenario=main.hypothesis.scenario) | example
    details = Details(hypotheses=[_record(term, goal.maximum or upper) for term in terms], example=example)

    def told(field: str) -> tuple[str, ...]:
        names: dict[str, list[str]] = {}
        for term in tried:
            for text in (term.found.reason, *term.found.notes) if field == "notes" else getattr(term.found, field):
                names.setdefault(text, []).append(term.hypothesis.name)
        return tuple(
            text if len(who) == len(terms) else f"{', '.join(who)}: {text}" for text, who in names.items() if text
        )

    untried = [term.hypothesis.name for term in terms if term not in tried and term.hypothesis.prior]
    reason = f"The sum over {len(terms)} hypotheses of prior × probability, with bounds that hold all at once."
    evidence = Evidence(
        estimate if any(term.found.estimate is not None for term in tried) else None,
        lower,
        upper,
        sum(term.spent for term in terms),
        "rare_event"
        if any(term.found.method == "rare_event" for term in tried)
        else "monte_carlo"
        if tried
        else "exact",
        reason + (f" Their priors are counted in full, with no trial: {', '.join(untried)}." if untried else ""),
        told("notes"),
        details=details,
        scope=told("scope") + _twins([term.hypothesis for term in tried]),
        objections=told("objections"),
        basis=weakest(term.found.basis for term in terms),
        assumptions=frozenset().union(*(term.found.assumptions for term in terms)),
        contradicted=any(term.found.contradicted for term in terms),
    )
    return (
        evidence if goal.is_settled(lower, upper) else replace(evidence, trials_needed=trials_to_narrow(goal, evidence))
    )


def _twins(tried: list[Hypothesis]) -> tuple[str, ...]:
    return tuple(
        f"{one.name!r} and {other.name!r} were both simulated with no fault, on the same scenario. Give one a `fault`, "
        "or count its whole prior with `simulate = false`."
        for one, other in itertools.combinations(tried, 2)
        if one.scenario == other.scenario and not one.job.experiment.fault and not other.job.experiment.fault
    )


def _record(term: _Term, budget: float) -> HypothesisRecord:
    found, curve = term.found, term.found.details.get("fault_curve")
    return HypothesisRecord(
        name=term.hypothesis.name,
        prior=term.hypothesis.prior,
        estimate=found.estimate,
        interval=[found.lower, found.upper],
        risk=term.risk[2],
        share=term.risk[2] / budget if budget else 0.0,
        trials=term.spent,
        basis=found.basis,
        worst_fault=curve and curve["worst"],
        fault_curve=curve,
    )
