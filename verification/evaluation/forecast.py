"""The trials that a point should take."""

from ...campaigns.statistics.evidence import Evidence
from ...campaigns.statistics.sample_sizes import looks
from .preparation import Prepared


def trials(prepared: Prepared, known: Evidence | None) -> int:
    sizes = [size for size, _ in looks(prepared.job.preflight, prepared.point.goal)]
    return next((size for size in sizes if known is None or size > known.trials), sizes[-1])


def slowdown(prepared: Prepared) -> float:
    return 1.0


def trials_left(expected: int, spent: int) -> int:
    return max(expected - spent, spent // 4)
