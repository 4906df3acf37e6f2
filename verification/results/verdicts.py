"""From evidence to a verdict, and from verdicts to an exit status."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Final

from .models import Verdict
from .status import Status

if TYPE_CHECKING:
    from ...campaigns.statistics.evidence import Evidence, Goal

PASS: Final = "pass"
INCONCLUSIVE: Final = "inconclusive"
FAIL: Final = "fail"
EXPECTED_FAILURE, UNEXPECTED_PASS = "expected failure", "unexpected pass"
_WORST_LAST = (PASS, INCONCLUSIVE, FAIL)


def verdict(goal: "Goal", evidence: "Evidence") -> Verdict:
    if evidence.contradicted:
        return INCONCLUSIVE
    if evidence.method == "acceptance":
        return INCONCLUSIVE if evidence.accepted is None else _unless_objected(evidence) if evidence.accepted else FAIL
    if goal.is_broken(evidence.lower, evidence.upper):
        return FAIL
    return _unless_objected(evidence) if goal.is_met(evidence.lower, evidence.upper) else INCONCLUSIVE


def _unless_objected(evidence: "Evidence") -> Verdict:
    return INCONCLUSIVE if evidence.objections else PASS


def badness(goal: "Goal", evidence: "Evidence") -> tuple[int, float]:
    """Orders a sweep's points: by verdict, then by how far a bound reaches past a limit."""
    past_maximum = [] if goal.maximum is None else [evidence.upper - goal.maximum]
    past_minimum = [] if goal.minimum is None else [goal.minimum - evidence.lower]
    return _WORST_LAST.index(verdict(goal, evidence)), max(past_maximum + past_minimum)


def worst(found: Iterable[Verdict]) -> str:
    """The worst of some verdicts, or "" of none."""
    return max(found, key=_WORST_LAST.index, default="")


def outcome(verdict: str, expect: str) -> str:
    """The verdict in the light of `expect`, which is strict: a known weakness that passes must be looked at."""
    return {FAIL: EXPECTED_FAILURE, PASS: UNEXPECTED_PASS}.get(verdict, verdict) if expect == FAIL else verdict


def exit_status(outcomes: Iterable[str]) -> Status:
    found = set(outcomes)
    if found & {FAIL, UNEXPECTED_PASS}:
        return Status.FAILED
    return Status.PASSED if found <= {PASS, EXPECTED_FAILURE} else Status.INCONCLUSIVE
