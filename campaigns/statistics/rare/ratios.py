"""The search for tests of a ratio, such as a t-test or an F-test, that share one score with a test of size.

The score, loud noise and pushes all lead to the test of size. In faint noise that one is silent, and a ratio is not.
"""

import itertools

import numpy as np

from ....sim.errors import NavbenchError
from ....sim.signals import Flags, Floats
from .directions import Directions
from .limit_state import LimitState, Steps, mapped
from .runs import Effort, Ending, Run
from .subset import subset_run

_SCALES = (2.0, 0.3, 0.1, 0.03, 0.01, 0.003, 0.001)
_PROBES, _SETTLED_SHARE, _SETTLED_CHANGE = 64, 0.9, 0.1
# Mild noise meets a coarser quantiser than full noise does, so its search can fall far short.
MILD_SCALE, MILD_MARGIN = 0.3, 30.0
_MILD_PROBES, _MILD_CHANGE = 256, 0.4
# A push that sets off no test of size, on noise so faint that it sets off a ratio.
_PUSH, _BACKGROUND, _FAINTER = 0.5, 5e-4, 0.05
_PUSHES_OF_A_WIDTH, _PUSHED_WAVES = 32, 512
# With no score to follow, a sign test's estimate can be a fifth of the truth, and its upper bound half.
UNGRADED_MARGIN = 4.0
MOST_SURVEY_TRIALS = _PROBES * (len(_SCALES) + 1) + 2 * (17 * _PUSHES_OF_A_WIDTH + _PUSHED_WAVES + 2 * _MILD_PROBES)


def faint_scale(limit_state: LimitState, rng: np.random.Generator) -> float:
    """A scale below which the score no longer depends on the scale; 1 if it never does, and 0 if there is none."""
    noise = rng.standard_normal((_PROBES, limit_state.size)).clip(-4, 4)
    try:
        states = ((scale, limit_state(scale * noise)) for scale in _SCALES)
        for (scale, louder), (fainter_scale, fainter) in itertools.pairwise(states):
            if fainter.failed.any() or not np.isfinite([louder.value, fainter.value]).all():
                break
            change, spread = np.abs(louder.value - fainter.value), fainter.value.std()
            if scale > 1 and change.max() < 1e-6 * spread:
                return 1.0
            if scale < 1 and np.mean(change < _SETTLED_CHANGE * spread) >= _SETTLED_SHARE:
                return fainter_scale
    except NavbenchError:  # no plug-in need cope with noise that is all but zero
        pass
    return 0.0


def shows_in_mild_noise(limit_state: LimitState, rng: np.random.Generator) -> bool:
    """For quantised signals, in which faint noise vanishes: whether a ratio leads in mild noise, and not in loud."""
    noise = rng.standard_normal((_MILD_PROBES, limit_state.size)).clip(-4, 4)

    def is_led_by_a_ratio(scale: float) -> bool:
        """The highest scores hardly move with the scale."""
        louder, fainter = limit_state(scale * noise).value, limit_state(scale / 1.5 * noise).value
        if not np.isfinite([louder, fainter]).all():
            return False
        highest = np.argsort(louder + fainter)[-_MILD_PROBES // 16 :]
        lead = fainter[highest] - np.median(fainter)
        return bool(np.mean(np.abs(louder - fainter)[highest] < _MILD_CHANGE * lead) > 0.5)

    try:
        return is_led_by_a_ratio(MILD_SCALE) and not is_led_by_a_ratio(_SCALES[0])
    except NavbenchError:
        return False


def is_set_off(limit_state: LimitState, rng: np.random.Generator) -> bool | None:
    """Whether some pattern fails however faint it is. None if faint noise by itself fails, or cannot be judged."""
    directions = Directions(limit_state.size)
    *boxes, waves = (np.flatnonzero(directions.widths == width) for width in np.unique(directions.widths))
    indices = np.concatenate([*(rng.permutation(some)[:_PUSHES_OF_A_WIDTH] for some in boxes), waves[:_PUSHED_WAVES]])
    backgrounds = _BACKGROUND * rng.standard_normal((_PROBES, limit_state.size))
    try:
        if limit_state(_FAINTER * backgrounds).failed.any():
            return None
    except NavbenchError:
        return None
    for some in np.array_split(indices, -(-len(indices) // _PROBES)):
        points = backgrounds[: len(some)] + _PUSH * directions.vectors(some)
        if (failed := fail_when_fainter(limit_state, points)).any() and _fail(limit_state, points[failed]).any():
            return True
    return False


def fail_when_fainter(limit_state: LimitState, points: Floats) -> Flags:
    return _fail(limit_state, _FAINTER * points)


def _fail(limit_state: LimitState, points: Floats) -> Flags:
    try:
        return limit_state(points).failed
    except NavbenchError:
        return np.zeros(len(points), dtype=bool)


def faint_run(scale: float, rng: np.random.Generator, size: int, effort: Effort) -> Steps[Run]:
    """Subset simulation on the score of faint noise. Of its failures, those count that also fail at full scale."""
    run = yield from mapped(subset_run(rng, size, effort), lambda points: scale * points)
    if run.ending != Ending.ARRIVED:
        return run
    states = yield run.failures
    failed = states.failed
    return Run(Ending.ARRIVED, run.probability * float(failed.mean()), run.failures[failed], states.share[failed])
