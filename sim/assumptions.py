"""What a verdict may take on trust, by the names that campaigns and results use."""

from collections.abc import Iterable
from typing import Literal, TypeAlias

Assumption: TypeAlias = Literal["steady_state", "fitted_tails", "positive_faults", "one_calibration"]

MEANINGS: dict[Assumption, str] = {
    "steady_state": "The simulated window stands for the whole exposure, whose later part was not simulated.",
    "fitted_tails": "The noise goes on beyond the log as the fitted model has it.",
    "positive_faults": "The MDE is bounded for faults of positive sign only.",
    "one_calibration": "The algorithm was calibrated once. Other calibration data would give another threshold.",
}


def in_order(names: Iterable[Assumption]) -> list[Assumption]:
    """Each once, in the order of `MEANINGS`."""
    given = set(names)
    return [name for name in MEANINGS if name in given]
