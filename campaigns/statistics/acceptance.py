"""Acceptance plans: accept on at most so many failures in a set of so many trials."""

import math
from dataclasses import asdict, dataclass, replace

import numpy as np
from scipy import special

from ...sim.errors import InputError
from ..execution.runner import Job
from . import sample_sizes
from .evidence import Evidence, Goal
from .monte_carlo import proportion
from .sample import Sample

_AVIATION_LIMIT, _AVIATION_TRIALS, _AVIATION_FAILURES = 1e-3, 390, 1  # aviation's customary plan for a miss rate
_USUAL_PRODUCER_RISK, _USUAL_CONSUMER_RISK = 0.05, 0.10  # customary in acceptance sampling, and about that plan's
_WORST_CONSUMER_RISK = 0.25  # a plan that accepts a bad system more often than this is no evidence
_FARTHEST_UNACCEPTABLE = 100  # times the limit: a plan that cannot reject even this is about another limit
_MOST_DESIGNED_FAILURES = 10_000  # such a plan tells rates 3% apart


@dataclass(frozen=True)
class Plan:
    """Every one of `sets` sets of `trials` trials must hold at most `failures` failures."""

    trials: int
    failures: int
    sets: int = 1

    def acceptance_probability(self, failure_probability: float) -> float:
        return float(special.bdtr(self.failures, self.trials, failure_probability)) ** self.sets


def design_plan(acceptable: float, unacceptable: float, producer_risk: float, consumer_risk: float) -> Plan:
    """The smallest plan that rejects `acceptable` and accepts `unacceptable` with at most these probabilities.

    >>> design_plan(1e-3, 1e-2, 0.05, 0.10)
    Plan(trials=531, failures=2, sets=1)
    """
    for failures in range(_MOST_DESIGNED_FAILURES):
        plan = Plan(math.ceil(special.bdtrin(failures, consumer_risk, unacceptable) - 1e-9), failures)
        if 1 - plan.acceptance_probability(acceptable) <= producer_risk:
            return plan
    raise InputError(f"No plan of practical size tells {acceptable:g} from {unacceptable:g}. Raise `unacceptable`.")


def choose_plan(goal: Goal) -> tuple[Plan, float]:
    """The plan that a goal asks for, and the failure probability that it must not accept."""
    limit, given = goal.maximum, goal.plan
    if limit is None or goal.minimum is not None or not 0 < limit < 1:
        raise InputError('method = "acceptance" needs `max`, between 0 and 1, and no `min`.')
    unacceptable = given.get("unacceptable", min(10 * limit, (1 + limit) / 2))
    if unacceptable <= limit:
        raise InputError(f"plan.unacceptable = {unacceptable:g} must lie above max = {limit:g}.")
    has_risks = "producer_risk" in given or "consumer_risk" in given
    if "trials" in given or "failures" in given:
        if has_risks or not given.keys() >= {"trials", "failures"} or given["failures"] >= given["trials"]:
            raise InputError(
                "Give a plan either `trials` and fewer `failures`, or `producer_risk` and `consumer_risk`."
            )
        plan = Plan(int(given["trials"]), int(given["failures"]))
    elif limit == _AVIATION_LIMIT and given.keys() <= {"sets"}:
        plan = Plan(_AVIATION_TRIALS, _AVIATION_FAILURES)
    else:
        risks = given.get("producer_risk", _USUAL_PRODUCER_RISK), given.get("consumer_risk", _USUAL_CONSUMER_RISK)
        plan = design_plan(limit, unacceptable, *risks)
    plan = replace(plan, sets=int(given.get("sets", 1)))
    if (risk := plan.acceptance_probability(unacceptable)) > _WORST_CONSUMER_RISK:
        raise InputError(
            f"At most {plan.failures} failures in {plan.trials} trials would accept a rate of {unacceptable:g} with "
            f"probability {risk:.2f}, so it says little about max = {limit:g}. Use more trials, or state in "
            "`plan.unacceptable` the rate that this plan is meant to catch."
        )
    if (risk := plan.acceptance_probability(min(_FARTHEST_UNACCEPTABLE * limit, 1.0))) > _WORST_CONSUMER_RISK:
        raise InputError(
            f"At most {plan.failures} failures in {plan.trials} trials would accept {_FARTHEST_UNACCEPTABLE} times "
            f"max = {limit:g} with probability {risk:.2f}, so this plan cannot speak for that limit. Use more trials, "
            "raise `max` to what the plan can show, or remove `method` and `plan`."
        )
    return plan, unacceptable


def run_plan(job: Job, goal: Goal) -> Evidence:
    plan, unacceptable = choose_plan(goal)
    assert goal.maximum is not None
    needed = plan.trials * plan.sets
    available = min(needed, sample_sizes.affordable_trials(job.preflight, replace(goal, min_trials=needed)))
    sample, totals = Sample(job), [0]
    for start in range(0, available, plan.trials):
        totals.append(sample.grow_to(min(start + plan.trials, available)).events)
    failures = np.diff(totals).tolist()
    evidence, complete = proportion(sample, goal, goal.risk), sample.independent >= needed
    rejected = max(failures) > plan.failures
    producer_risk, consumer_risk = (
        1 - plan.acceptance_probability(goal.maximum),
        plan.acceptance_probability(unacceptable),
    )
    scope = (
        f"This plan rejects a system at exactly {goal.maximum:g} with probability {producer_risk:.3g}, and accepts one "
        f"at {unacceptable:g} with probability {consumer_risk:.3g}. `confidence` plays no part in its decision: at "
        f"{100 * (1 - goal.risk):.6g}%, these trials bound the rate only at {evidence.upper:.3g}.",
    )
    notes: tuple[str, ...] = ()
    if plan.sets > 1:
        one = replace(plan, sets=1)
        notes += (
            f"For a single set, the two risks are {1 - one.acceptance_probability(goal.maximum):.3g} and "
            f"{one.acceptance_probability(unacceptable):.3g}.",
        )
    if not complete and not rejected:
        notes += (f"The plan needs {needed:,} independent trials, and there were {sample.independent:,.0f}.",)
    # A lax plan can accept what its own trials prove to be past the limit.
    if disproved := goal.is_broken(evidence.lower, evidence.upper):
        notes += ("The lower confidence bound lies above the limit, which no plan can overrule.",)
    accepted = None
    if rejected or disproved:
        accepted = False
    elif complete:
        accepted = True
    sets = f"each of {plan.sets} sets of" if plan.sets > 1 else "one set of"
    summary = asdict(plan) | {"failures_by_set": failures, "unacceptable": unacceptable}
    return replace(
        evidence,
        method="acceptance",
        reason=f"Acceptance plan: at most {plan.failures} in {sets} {plan.trials:,} trials. "
        f"Found {', '.join(map(str, failures))}.",
        notes=evidence.notes + notes,
        scope=evidence.scope + scope,
        basis="accepted",
        accepted=accepted,
        trials_needed=None if complete or rejected else needed,
        details=evidence.details | {"plan": summary | {"producer_risk": producer_risk, "consumer_risk": consumer_risk}},
    )
