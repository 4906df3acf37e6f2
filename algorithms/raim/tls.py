"""Fault detection and exclusion by mixed least squares and total least squares."""

from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np
from annotated_types import Ge, Le

from ...sim.raim.signals import Ranges
from ...sim.signals import Flags, Floats, Signals
from ..outputs import Detection
from .decision import FalseAlarm, Findings, Margin, as_detection, suspects, thresholds
from .solvers import Solver, solve_subsets
from .systems import pack

# TLS can fit any fault by moving far enough, and this far out the linearisation is wrong by hundreds of metres.
_FARTHEST_M = 1e5


def _is_near(solutions: Floats, scale: float) -> Flags:
    east, north, up = np.abs(solutions[:, 1:4].T) < scale * _FARTHEST_M
    return east & north & up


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

    solver: Annotated[Solver, "rank-one downdate, Jeon's Givens updates, or each subset's SVD without or with U"] = "downdate"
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
        solutions, spare = solve_subsets(systems, scale, self.solver), systems.spare
        limits = thresholds(self.false_alarm, systems.rows.shape[1])
        statistic = solutions[:, 0, 0] / scale**2
        score, excluded = statistic / limits[spare], np.full(len(spare), -1)
        score[(score < 1.0) & ~_is_near(solutions[:, 0], scale)] = np.nan
        if len(alarms := np.flatnonzero(score >= 1.0)):
            subsets = solutions[alarms, 1:, 0] / scale**2
            rows = suspects(subsets, statistic[alarms], spare[alarms], self.exclusion_margin)
            passes = subsets[np.arange(len(rows)), rows] < limits[spare[alarms] - 1]
            excluded[alarms] = np.where(passes & _is_near(solutions[alarms, rows + 1], scale), rows, -1)
        position_m = solutions[np.arange(len(spare)), excluded + 1, 1:4] / scale
        return as_detection(signals, systems, Findings(score, statistic, position_m), excluded)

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
