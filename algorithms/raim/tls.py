"""Fault detection and exclusion by mixed least squares and total least squares."""

import math
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np
from annotated_types import Ge, Le
from numba import njit
from numba.extending import register_jitable

from ...sim.raim.signals import Ranges
from ...sim.signals import Floats, Integers, Signals
from ..outputs import Detection
from .decision import FalseAlarm, Findings, Margin, as_detection, suspect, thresholds
from .solvers import Solver, solve_subsets
from .systems import pack

# TLS can fit any fault by moving far enough, and this far out the linearisation is wrong by hundreds of metres.
_FARTHEST_M = 1e5


class _Decisions(NamedTuple):
    """A row for each epoch. `excluded` is a row of its system, or -1."""

    score: Floats
    statistic: Floats
    position_m: Floats
    excluded: Integers


@register_jitable(forceinline=True)
def _is_near(solutions: Floats, e: int, problem: int, farthest: float) -> bool:
    east, north, up = solutions[e, problem, 1], solutions[e, problem, 2], solutions[e, problem, 3]
    return abs(east) < farthest and abs(north) < farthest and abs(up) < farthest


@njit(cache=True, error_model="numpy")
def _decide(
    solutions: Floats, spare: Integers, limits: Floats, scale: float, margin: float, subsets: Floats, out: _Decisions
) -> None:
    """Test each epoch's solutions, as `solve_subsets` gives them. `subsets` is room for a statistic a row."""
    score, statistic, position_m, excluded = out
    unit, farthest = scale * scale, scale * _FARTHEST_M
    for e in range(len(spare)):
        statistic[e] = solutions[e, 0, 0] / unit
        score[e], excluded[e] = statistic[e] / limits[spare[e]], -1
        if score[e] >= 1.0:
            for k in range(len(subsets)):
                subsets[k] = solutions[e, k + 1, 0] / unit
            row = suspect(subsets, statistic[e], spare[e], margin)
            if row >= 0 and subsets[row] < limits[spare[e] - 1] and _is_near(solutions, e, row + 1, farthest):
                excluded[e] = row
        elif not _is_near(solutions, e, 0, farthest):
            score[e] = math.nan
        for axis in range(3):
            position_m[e, axis] = solutions[e, excluded[e] + 1, 1 + axis] / scale


class Subsets(NamedTuple):
    """The solution without each channel: (trials, epochs, channels, ...), NaN where there is none.

    position_m ends in (east, north, up), and clock_m in an axis that `Ranges.clocks` indexes.
    """

    statistic: Floats
    position_m: Floats
    clock_m: Floats


@dataclass(frozen=True)
class Tls:
    """Mixed LS-TLS on all satellites and on every subset that leaves one out.

    The statistic is (smallest singular value / scale)², which is chi-square while scale·|position| is far below 1.
    On an alarm, the subset with the lowest statistic is taken if it passes its own test. There is no protection level.

    Each row of [1 | H | scale·b] is weighted by 1/σ, and the clock columns are exact. The paper's formulation as
    written is the unscaled one, `scale_per_m = 1`; the scaling, the statistic and its threshold are ours. The paper
    names an eigensolver, FALM, which is replaced here by Rayleigh-quotient iteration.

    References:
        C.-W. Jeon, "A New TLS-Based Sequential Algorithm to Identify an Errant Satellite", 2005.
    """

    solver: Annotated[Solver, "rank-one downdate, Jeon's Givens updates, or each subset's SVD without or with U"] = (
        "downdate"
    )
    scale_per_m: Annotated[float, Ge(1e-8), Le(1e3), "line-of-sight error over range error; 1 is unscaled TLS"] = 1e-5
    false_alarm: FalseAlarm = 1 / 15000
    exclusion_margin: Margin = 0.0

    def score(self, signals: Signals) -> Detection:
        """Test each epoch on its own, and on an alarm try to exclude one satellite.

        Args:
            signals: `navbench.sim.raim.Ranges`, (trials, epochs, channels).

        Returns:
            The statistic and its ratio to the threshold, (trials, epochs); the position as east, north and up in m; and
            the excluded channel.
        """
        systems, scale = pack(signals), float(self.scale_per_m)
        solutions, (epochs, rows, _) = solve_subsets(systems, scale, self.solver), systems.rows.shape
        limits, margin = thresholds(self.false_alarm, rows), float(self.exclusion_margin)
        out = _Decisions(np.empty(epochs), np.empty(epochs), np.empty((epochs, 3)), np.empty(epochs, dtype=np.int64))
        _decide(solutions, systems.spare, limits, scale, margin, np.empty(rows), out)
        return as_detection(signals, systems, Findings(out.score, out.statistic, out.position_m), out.excluded)

    def subsets(self, signals: Ranges) -> Subsets:
        """Solve every subset that leaves one satellite out, whether or not there is an alarm.

        Args:
            signals: `navbench.sim.raim.Ranges`, (trials, epochs, channels).

        Returns:
            For each channel left out, `statistic` (trials, epochs, channels), `position_m` (..., 3) as east, north and
            up, and `clock_m` (..., clocks). They are NaN where there is no solution.
        """
        systems, scale, shape = pack(signals), float(self.scale_per_m), signals.values.shape
        solutions = solve_subsets(systems, scale, self.solver)[:, 1:] / scale
        clocks = np.broadcast_to(signals.clocks, shape).reshape(len(solutions), shape[2])
        spread = np.full((len(solutions), shape[2], 5 + clocks.max(initial=0)), np.nan)
        epoch, row = np.nonzero(np.arange(solutions.shape[1]) < systems.counts[:, None])
        channel = systems.channels[epoch, row]
        clock_of_group = np.zeros((len(solutions), solutions.shape[2] - 4), dtype=np.int64)
        clock_of_group[epoch, systems.groups[epoch, row]] = clocks[epoch, channel]
        spread[epoch, channel, :4] = solutions[epoch, row, :4]
        for group in range(clock_of_group.shape[1]):
            e, r, c = (index[systems.clocks[epoch] > group] for index in (epoch, row, channel))
            spread[e, c, 4 + clock_of_group[e, group]] = solutions[e, r, 4 + group]
        spread = spread.reshape((*shape, spread.shape[2]))
        return Subsets(spread[..., 0] / scale, spread[..., 1:4], spread[..., 4:])
