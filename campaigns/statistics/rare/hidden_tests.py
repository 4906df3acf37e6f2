"""Whether a score may hide a scale-invariant test that the searches did not measure. There is then no pass."""

from .scale_invariant import SmallPatterns
from .searches import Searches
from .tasks import Technique

_NAME_THE_TESTS = 'Return the tests by name, each with a graded score, as in {"limit": ..., "t-test": ...}.'
_ONE_TEST = "If the score holds only one test, name that one."


def objection(event: Searches) -> str | None:
    """Why the bound on this event supports no pass, with the cure."""
    if event.settling_scale == 1:  # the score is scale-invariant as a whole, so subset simulation climbs that test
        return None
    test = event.target.event.test
    subject = f"The test {test!r}" if test else "The monitor"
    is_mixed = event.may_hold_several_tests
    if event.small_patterns is SmallPatterns.FAIL:
        following = event.following_small_patterns()
        found = f"{subject} alarms on some patterns however small they are, as a t-test, an F-test or a sign test does"
        if not following:
            return f"{found}, and no search could measure how often. {_NAME_THE_TESTS}"
        if is_mixed and following.isdisjoint((Technique.SUBSET, Technique.SCALE_INVARIANT)):
            return f"{found}, and its score does not lead to them. {_NAME_THE_TESTS} {_ONE_TEST}"
    if event.small_patterns is SmallPatterns.FAIL_IF_QUANTISED and is_mixed:
        return (
            f"{subject} alarms on small patterns, as a t-test or an F-test does. On quantised signals, no search can "
            f"tell such a test from others in the same score. {_NAME_THE_TESTS} {_ONE_TEST}"
        )
    if event.small_patterns is SmallPatterns.UNTESTABLE and is_mixed and event.settling_scale is None:
        return (
            f"{subject} alarms or breaks down when the noise is all but zero. So no search can tell whether its score "
            f"also holds a t-test, an F-test or another scale-invariant test. {_NAME_THE_TESTS} {_ONE_TEST}"
        )
    return None
