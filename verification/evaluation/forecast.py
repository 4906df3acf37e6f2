"""The trials and the time that a point should take.

Counting is foretold by its own rule, from the first trials. The searches adapt as they go, so theirs are typical
costs, which were read from runs of the built-in campaigns.
"""

import math
from dataclasses import replace

from ...campaigns.execution.runner import Job
from ...campaigns.statistics import intervals, sample_sizes
from ...campaigns.statistics.acceptance import choose_plan
from ...campaigns.statistics.evidence import Evidence, Goal
from ...campaigns.statistics.method import is_searched
from ...campaigns.statistics.risk import Hypothesis
from ...campaigns.statistics.thresholds import calibration_trials
from ..config.requirements import Requirement
from .preparation import Prepared

# For each named test: where pilot runs settle it, where full runs are needed, and where it is not known which.
_PILOT_TRIALS, _FULL_SEARCH_TRIALS, _USUAL_SEARCH_TRIALS = 130_000, 550_000, 350_000
_WIDE_MARGIN = 300  # of the limit over the estimate, from where pilot runs do
_SCAN_TRIALS = 250_000  # of a range of faults
_SIZES_BOUNDED, _SIZES_CLIMBED = 3, 6  # of a range, in full and roughly
_ROUGH_SEARCH_TRIALS, _ROUGH_EVENTS = 60_000, 10  # at a size of a climb, if it is searched or counted
_MDE_MISSES = 500  # at the MDE's miss probability, over all sizes that are tried
_MDE_SEARCHES = 12  # rough ones, where misses are too rare to count
_MARGIN_FACTOR = 5  # a margin takes a dozen rough measurements and a full one
_MODEL_CHECK_FACTOR = 2  # a fitted model's verdict is checked on its variants
_TAIL_SHARE, _MOST_TAIL_TRIALS = 0.75, 8192  # of the search before a mean passes
_CALIBRATION_SEARCH_TRIALS = 1_000_000
_VALUES_CALIBRATED = 3  # on all trials, to set a parameter
_SEARCH_OVERHEAD_S = 2e-6  # for each trial, from its small batches
_FIGURE_S, _EXHIBIT_S, _PLOTTING_IMPORT_S = 0.2, 1.0, 1.0
_FIGURE_VALUES, _MOST_FIGURE_TRIALS = 2**19, 4096  # behind a requirement's histograms of scores


def method(prepared: Prepared) -> str:
    """How the point is measured, in a word or two."""
    kind, goal = prepared.job.preflight.traits.kind, prepared.point.goal
    if kind == "exact":
        return "exact"
    if any(one.faults for one in prepared.hypotheses):
        return "worst fault"
    if kind == "mde" or _searches(prepared):
        return "search"
    return "acceptance" if goal.method == "acceptance" else "counting"


def _searches(prepared: Prepared) -> bool:
    return any(is_searched(one.job, goal) for one, goal in _terms(prepared))


def _terms(prepared: Prepared) -> list[tuple[Hypothesis, Goal]]:
    """The terms that need trials, each with its equal share of the limit for one window."""
    goal, item = prepared.point.goal, prepared.point.item
    if not item.is_a_risk or goal.maximum is None:
        return [(one, goal) for one in prepared.hypotheses if one.simulate]
    simulated = [one for one in prepared.hypotheses if one.simulate and one.prior]
    found = []
    for one in simulated:
        share = goal.maximum / len(simulated) / one.prior
        if share < 1:
            found.append((one, replace(goal, maximum=share / _windows(one))))
    return found


def _windows(term: Hypothesis) -> float:
    window_s = term.job.preflight.window_s
    return max(term.exposure_s / window_s, 1.0) if term.exposure_s and window_s else 1.0


def preparation_trials(prepared: Prepared) -> tuple[int, int]:
    """For its calibration, which points share, and for the MDE that is to be its fault."""
    job, asked = prepared.job, prepared.point.calibration
    calibration = 0
    if asked.false_alarm is not None:
        simulated = replace(job, preflight=replace(job.preflight, recorded_trials=None))
        calibration = calibration_trials(simulated, asked.false_alarm, asked.trials) or _CALIBRATION_SEARCH_TRIALS
        if asked.parameter is not None:
            calibration *= _VALUES_CALIBRATED
    if prepared.is_ready or job.experiment.fault != "mde":
        return calibration, 0
    return calibration, _for_mde(job, Goal(miss_probability=prepared.point.goal.miss_probability))


def trials(prepared: Prepared, known: Evidence | None) -> int:
    """For the measurement itself. `known` is what its first trials showed."""
    job, goal, item = prepared.job, prepared.point.goal, prepared.point.item
    kind = job.preflight.traits.kind
    if kind == "exact":
        count = 2
    elif kind == "mde":
        count = _for_mde(job, goal)
    elif kind != "probability":
        count = _for_mean(job, goal, known)
    elif not item.is_a_risk:
        count = _for_probability(job, goal, known)
    else:
        count = sum(_for_term(one, share, _margin(goal, known)) for one, share in _terms(prepared))
    if isinstance(item, Requirement) and item.margin:
        count *= _MARGIN_FACTOR
    if job.preflight.reviews and goal.limits:
        count *= _MODEL_CHECK_FACTOR
    return count


def _margin(goal: Goal, known: Evidence | None) -> float | None:
    """How many times rarer than its limit an event is; None if no search has told."""
    if known is None or known.basis != "searched" or not goal.limits:
        return None
    if known.estimate is None:
        return math.inf
    return sample_sizes.rarest_limit(goal) / max(min(known.estimate, 1 - known.estimate), 1e-300)


def _for_probability(job: Job, goal: Goal, known: Evidence | None) -> int:
    if goal.method == "acceptance":
        plan = choose_plan(goal)[0]
        return plan.trials * plan.sets
    is_common = known is not None and known.basis != "searched" and goal.is_settled(known.lower, known.upper)
    if is_searched(job, goal) and not is_common:
        return _for_search(job, goal, _margin(goal, known))
    rate, looks = 0.0, sample_sizes.looks(job.preflight, goal)
    if known is not None and known.estimate is not None:
        rate = known.estimate
    elif known is None and goal.limits:  # few designs are far from their limit
        rate = sample_sizes.rarest_limit(goal) / 4
        rate = 1 - rate if min(goal.limits) > 0.5 and goal.maximum is None else rate
    for size, risk in looks:
        if goal.is_settled(*intervals.proportion_bounds(round(rate * size), size, risk)):
            return size
    return looks[-1][0]


def _for_search(job: Job, goal: Goal, margin: float | None) -> int:
    each = _USUAL_SEARCH_TRIALS
    if goal.min_trials or (margin is not None and margin < _WIDE_MARGIN):
        each = _FULL_SEARCH_TRIALS
    elif margin is not None:
        each = _PILOT_TRIALS
    tests = len(job.preflight.tests) if job.preflight.alarm_is_event else 1
    return min(max(each * tests, goal.min_trials or 0), goal.max_trials or each * tests + (goal.min_trials or 0))


def _for_term(term: Hypothesis, goal: Goal, margin: float | None) -> int:
    if is_searched(term.job, goal):
        bound, rough = _for_search(term.job, goal, margin), _ROUGH_SEARCH_TRIALS
    else:
        bound = _for_probability(term.job, goal, None)
        rough = min(bound, math.ceil(_ROUGH_EVENTS / sample_sizes.rarest_limit(goal)))
    if term.faults is None:
        return bound
    scan = _SCAN_TRIALS
    if held := term.job.preflight.recorded_trials:
        scan = held * _SCAN_TRIALS // 4096
    return scan + _SIZES_CLIMBED * rough + _SIZES_BOUNDED * bound


def _for_mde(job: Job, goal: Goal) -> int:
    at_one_size = replace(goal, minimum=None, maximum=goal.miss_probability)
    count = math.ceil(_MDE_MISSES / goal.miss_probability)
    if job.preflight.recorded_trials is not None:
        count = 64 * job.preflight.recorded_trials
    elif goal.method == "rare_event" or (goal.method == "auto" and goal.miss_probability < 1e-4):
        count = _MDE_SEARCHES * _ROUGH_SEARCH_TRIALS + 2 * _for_search(job, at_one_size, 1.0)
    # A limit on the trials is shared out with a reserve, of which about half is used.
    return count if goal.max_trials is None else min(count, goal.max_trials // 2)


def _for_mean(job: Job, goal: Goal, known: Evidence | None) -> int:
    looks = sample_sizes.looks(job.preflight, goal)
    count = looks[min(1, len(looks) - 1)][0]
    if known is not None and known.estimate is not None:
        count = next((size for size, _ in looks if _settles(goal, known, known.estimate, size)), looks[-1][0])
    if goal.limits and goal.quantile is None and job.preflight.recorded_trials is None:
        count += min(int(_TAIL_SHARE * count), _MOST_TAIL_TRIALS)
    return count


def _settles(goal: Goal, known: Evidence, estimate: float, size: int) -> bool:
    """Whether an interval that shrinks as 1/√n would clear the limits at this size."""
    share = math.sqrt(known.trials / size)
    lower, upper = (estimate + share * (end - estimate) for end in (known.lower, known.upper))
    return size >= known.trials and goal.is_settled(lower, upper)


def trials_left(expected: int, spent: int) -> int:
    """A point that is past its forecast, and not yet finished, is taken to need a quarter more."""
    return max(expected - spent, 0) or spent // 4


def trial_s(prepared: Prepared, timed_s: float) -> float:
    """The time of a trial, from that of its first ones."""
    return timed_s + (_SEARCH_OVERHEAD_S if _searches(prepared) else 0.0)


def report_s(timed: list[tuple[Prepared, float]], exhibits: int) -> float:
    """The workers' time for the report, given each point with the time of one of its trials."""
    by_id = {}
    for prepared, one_s in timed:
        shown = min(_FIGURE_VALUES // max(prepared.job.preflight.noise_size, 1), _MOST_FIGURE_TRIALS)
        has_scores = prepared.point.goal.limits and prepared.job.preflight.traits.kind in ("probability", "mde")
        by_id[prepared.point.item.id] = _FIGURE_S + (shown * one_s if has_scores else 0.0)
    return _PLOTTING_IMPORT_S + sum(by_id.values()) + exhibits * _EXHIBIT_S
