"""Thresholds, the choice of a satellite to exclude, and the `Detection` that all three methods return."""

import math
from collections.abc import Callable
from functools import cache
from typing import Annotated, NamedTuple

import numpy as np
from numba import njit
from numba.extending import register_jitable
from scipy import special

from ...sim.parameters import NonNegative, Probability
from ...sim.signals import Floats, Integers, Signals
from ..outputs import Detection
from .residuals import fit_residuals
from .systems import Systems

FalseAlarm = Annotated[Probability, "probability of an alarm at a fault-free epoch"]
Margin = Annotated[NonNegative, "exclude only if the next best subset's chi-square is higher by this much"]
# Two subsets whose statistics differ by rounding alone, such as those of a clock's only two satellites.
_TIE_ABSOLUTE, _TIE_RELATIVE = 1e-6, 1e-12


class Findings(NamedTuple):
    """A test's results, with a row for each epoch. The score is NaN where it is unavailable."""

    score: Floats
    statistic: Floats
    position_m: Floats
    levels_m: Floats | None = None
    extras: dict[str, Floats] | None = None
    tests: dict[str, Floats] | None = None


@cache
def thresholds(false_alarm: float, most_spare: int) -> Floats:
    """Chi-square thresholds by degrees of freedom, with NaN for none."""
    return np.append(np.nan, special.chdtri(np.arange(1, most_spare + 1), false_alarm))


@register_jitable(forceinline=True)
def suspect(subsets: Floats, whole: float, spare: int, margin: float) -> int:
    """The row whose absence leaves the lowest statistic, or -1 with no clear one or no second spare satellite."""
    row, best, second = -1, math.inf, math.inf
    for k in range(len(subsets)):
        if subsets[k] < best:
            row, best, second = k, subsets[k], best
        elif subsets[k] < second:
            second = subsets[k]
    is_clear = second > best + (margin + _TIE_ABSOLUTE) + _TIE_RELATIVE * whole
    return row if is_clear and spare >= 2 else -1


@njit(cache=True)
def _suspects(subsets: Floats, whole: Floats, spare: Integers, margin: float, rows: Integers) -> None:
    for e in range(len(rows)):
        rows[e] = suspect(subsets[e], whole[e], spare[e], margin)


def as_detection(ranges: Signals, systems: Systems, found: Findings, excluded_rows: Integers) -> Detection:
    shape = ranges.values.shape[:2]
    channels = systems.channels[np.arange(len(excluded_rows)), excluded_rows]
    extras = {"spare": systems.spare} | (found.extras or {})
    return Detection(
        {name: score.reshape(shape) for name, score in (found.tests or {}).items()} or found.score.reshape(shape),
        judged=~np.isnan(found.score).reshape(shape),
        statistic=found.statistic.reshape(shape),
        excluded=np.where(excluded_rows >= 0, channels, -1).reshape(shape),
        estimate=found.position_m.reshape((*shape, 3)),
        protection_level=None if found.levels_m is None else found.levels_m.reshape((*shape, 2)),
        extras={name: part.reshape(shape + part.shape[1:]) for name, part in extras.items()},
    )


def exclude(
    ranges: Signals, systems: Systems, found: Findings, test: Callable[[Systems, Integers], Findings], margin: float
) -> Detection:
    """Where the findings of all satellites alarm, exclude the suspect if the rest then pass `test`.

    The score stays that of all satellites. The position and levels are those of the rest; with no exclusion, an alarm
    leaves the levels infinite. `test` gets the systems of the rest, and which of the batch's epochs they are.
    """
    excluded = np.full(len(systems.counts), -1)
    assert found.levels_m is not None
    # These let `misleading` lead a rare-event search through trials that alarm.
    before = {"estimate_before_alarm": found.position_m.copy(), "protection_level_before_alarm": found.levels_m.copy()}
    if len(alarms := np.flatnonzero(found.score >= 1.0)):
        found.levels_m[alarms] = np.inf
        alarmed = systems.take(alarms)
        fit = fit_residuals(alarmed)
        rows = np.empty(len(alarms), dtype=np.int64)
        _suspects(fit.subsets, fit.chi_square, alarmed.spare, float(margin), rows)
        again = test(alarmed.without(rows), alarms)
        assert again.levels_m is not None
        cured = (rows >= 0) & (again.score < 1.0)
        epochs = alarms[cured]
        excluded[epochs] = rows[cured]
        found.position_m[epochs], found.levels_m[epochs] = again.position_m[cured], again.levels_m[cured]
        for name, part in (again.extras or {}).items():
            (found.extras or {})[name][epochs] = part[cured]
    return as_detection(ranges, systems, found._replace(extras=before | (found.extras or {})), excluded)
