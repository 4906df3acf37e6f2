"""What is known of a point that was not finished. It never decides a verdict."""

from contextlib import suppress
from dataclasses import replace

from ...campaigns.execution.clock import OutOfTime
from ...campaigns.execution.trials import run_trials, task_ranges
from ...campaigns.harness.noise_streams import JUDGING
from ...campaigns.statistics.evidence import Details, Evidence, Goal
from ...campaigns.statistics.monte_carlo import sample_until_settled
from ...campaigns.statistics.risk import measure_risk
from ...campaigns.statistics.sample_sizes import rarest_limit
from ..results import wording
from .preparation import Prepared

ESTIMATE_TRIALS = 10_000  # subset simulation on a graded score is then within a factor of 10 down to 1e-9
_ENOUGH_EVENTS = 10  # from here on, a count is better than that estimate


def needs_search(prepared: Prepared) -> bool:
    """Whether the point's first plain trials say nothing of it."""
    if not prepared.measurable or prepared.job.preflight.traits.kind != "probability":
        return False
    goal = prepared.point.goal
    is_searched = goal.method == "rare_event" or (goal.method == "auto" and rarest_limit(goal) < 1e-5)
    return prepared.point.item.is_a_risk or is_searched


def rough_estimate(prepared: Prepared) -> Evidence:
    goal = prepared.point.goal
    most = min(goal.max_trials or ESTIMATE_TRIALS, ESTIMATE_TRIALS)
    found = measure_risk(prepared.hypotheses, replace(goal, rough=True, min_trials=None, max_trials=most))
    reason = "The estimate is a rough one, with none of the safeguards that a bound needs."
    return Evidence(found.estimate, 0.0, 1.0, method=found.method, reason=reason, basis=found.basis)


def best_known(prepared: Prepared, estimate: Evidence | None) -> Evidence | None:
    """From the rough `estimate`, if one was made, and the plain trials in the store. No new trial is run."""
    counted = _from_stored_trials(prepared)
    if estimate is None or (counted is not None and counted.details.get("events", 0) >= _ENOUGH_EVENTS):
        return counted
    if counted is not None and estimate.estimate is not None and counted.lower <= estimate.estimate <= counted.upper:
        return replace(estimate, lower=counted.lower, upper=counted.upper)
    return counted or estimate


def _from_stored_trials(prepared: Prepared) -> Evidence | None:
    job, goal = prepared.job, prepared.point.goal
    if prepared.point.item.is_a_risk or job.preflight.traits.kind in ("mde", "exact") or not prepared.measurable:
        return None
    trials = 0
    with suppress(OutOfTime):
        for start, stop in task_ranges(job.preflight.noise_size, 0, job.preflight.recorded_trials or 2**62):
            list(job.run(run_trials, [(start, stop)], JUDGING))
            trials = stop
    if not trials:
        return None
    return sample_until_settled(job, Goal(risk=goal.risk, max_trials=trials, quantile=goal.quantile))


def unfinished(known: Evidence | None, spent: int, left: int, cause: str) -> Evidence:
    """Its sample size was set by the clock, so whatever its bounds are, it can neither pass nor fail."""
    known = known or Evidence(None)
    objection = (
        f"{cause} before this was finished, after {spent:,} of about {wording.about(spent + left)} trials. Run the "
        "same command again to go on."
    )
    # Without its details, `compare` cannot take it for a finished sample.
    details = Details(example=known.details.get("example", {"trial": 0}))
    return replace(known, trials=spent, objections=(objection,), contradicted=True, details=details)
