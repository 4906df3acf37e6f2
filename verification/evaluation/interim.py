"""What is known of a point that was not finished. It never decides a verdict."""

from contextlib import suppress
from dataclasses import replace

from ...campaigns.execution.clock import OutOfTime
from ...campaigns.execution.trials import run_trials, task_ranges
from ...campaigns.harness.noise_streams import JUDGING
from ...campaigns.statistics.evidence import Details, Evidence, Goal
from ...campaigns.statistics.method import is_searched
from ...campaigns.statistics.monte_carlo import sample_until_settled
from ...campaigns.statistics.quick_estimate import ENOUGH_EVENTS, quick_estimate
from ..results import wording
from .preparation import Prepared


def needs_search(prepared: Prepared) -> bool:
    """Whether the point's first plain trials say little of it."""
    return prepared.measurable and (prepared.point.item.is_a_risk or is_searched(prepared.job, prepared.point.goal))


def rough_estimate(prepared: Prepared) -> Evidence:
    estimate = quick_estimate(prepared.hypotheses, prepared.point.goal)
    reason = "The estimate is a rough one, with none of the safeguards that a bound needs."
    if estimate is None and not prepared.job.preflight.has_limit_state:
        return Evidence(None, 0.0, 1.0, reason="There is no graded score to make a quick estimate from.")
    if estimate is None:
        reason = "A quick search did not reach the event."
    return Evidence(estimate, 0.0, 1.0, method="rare_event", reason=reason, basis="searched")


def best_known(prepared: Prepared, estimate: Evidence | None) -> Evidence | None:
    """From the rough `estimate`, if one was made, and the plain trials in the store. No new trial is run."""
    counted = _from_stored_trials(prepared)
    if counted is None or estimate is None:
        return counted or estimate
    events = counted.details.get("events", 0)
    rarer = min(events, counted.details.get("counted", 0) - events)
    if rarer >= ENOUGH_EVENTS or (rarer and not counted.lower <= (estimate.estimate or 0.0) <= counted.upper):
        return counted
    return replace(estimate, lower=counted.lower, upper=counted.upper, details=counted.details)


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


def unfinished(prepared: Prepared, known: Evidence | None, spent: int, left: int, cause: str) -> Evidence:
    """Its sample size was set by the clock, so whatever its bounds are, it can neither pass nor fail."""
    if known is None:
        known = Evidence(None, 0.0, 1.0) if prepared.job.preflight.traits.kind == "probability" else Evidence(None)
    objection = (
        f"{cause} before this was finished, after {spent:,} of about {wording.about(spent + left)} trials. Run the "
        "same command again to go on."
    )
    # Without its details, `compare` cannot take it for a finished sample.
    details = Details(example=known.details.get("example", {"trial": 0}))
    return replace(known, trials=spent, trials_needed=None, objections=(objection,), contradicted=True, details=details)
