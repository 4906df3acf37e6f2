"""Whether a step ends a temporary offset, and so needs no alarm of its own.

Where a station stands after its steps is a question for the fit of its whole record, in `trajectory`.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ....sim.signals import Floats
from .course import Course, column_median
from .departures import EDGE, Limits

# An offset within so many sigmas of the course is none. The filter's random walk overstates flicker noise over
# months, so this is low.
_ON_COURSE_SIGMAS = 2.0
_DWELLING_SHARE = 0.4
# What two opposite steps leave is measured on a few days, so it must be this many smallest shifts to count.
_LEFTOVER = 1.5


class Standing(NamedTuple):
    """A shift that is not withdrawn: the solutions of its onset and its alarm, its size, and the course before it."""

    onset: int
    alarm: int
    size_mm: Floats
    course: Course


@dataclass
class Ledger:
    """The standing shifts of one station, oldest first. `day` and `position_mm` have a row per solution."""

    day: Floats
    position_mm: Floats
    limits: Limits
    return_days: int
    shifts: list[Standing] = field(default_factory=list)

    def offsets_mm(self, course: Course, first: int, last: int) -> Floats:
        """The solutions `first` to `last`, less the course."""
        return self.position_mm[first : last + 1] - course.position_mm(self.day[first : last + 1])

    def undone_by(self, size_mm: Floats, first: int, last: int) -> int | None:
        """The oldest recent shift that a step undoes, with all after it. The new level is that of `first` to `last`."""
        for index, shift in enumerate(self.shifts):
            if self.day[shift.onset] < self.day[first] - 1 - self.return_days:
                continue
            left_mm = column_median(self.offsets_mm(shift.course, first, last))
            sigma_mm = shift.course.sigma_mm(self.day[last : last + 1], last - first + 1)[0]
            is_most = self._sigmas(left_mm, sigma_mm) < self._sigmas(size_mm, sigma_mm) / 3
            if is_most and (self._is_on_course(left_mm, sigma_mm) or self._is_small(left_mm / _LEFTOVER)):
                return index
        return None

    def shows_step(self, steady: Course, size_mm: Floats, onset: int, new: slice) -> bool:
        """Whether the positions themselves step. If not, bad days had only pulled the forecast away."""
        before_mm = column_median(self.offsets_mm(steady, max(onset - EDGE, 0), onset - 1))
        jump_mm = column_median(self.offsets_mm(steady, new.start, new.stop - 1)) - before_mm
        daily_mm = np.sqrt(steady.variance_mm2)
        is_there = self._sigmas(jump_mm, daily_mm) > self._sigmas(size_mm, daily_mm) / 4
        return is_there and not self._is_small(2 * size_mm)

    def ends_unreported(self, course: Course, size_mm: Floats, rows: slice, new: slice, *, mature: bool) -> bool:
        """Whether a step brings the station, in the `new` solutions, back to where it mostly was in `rows`.

        So ends an offset that grew too slowly for an alarm, as snow on an antenna does.
        """
        past = self.offsets_mm(course, rows.start, rows.stop - 1)
        past -= column_median(self.offsets_mm(course, new.start, new.stop - 1))
        daily_mm = np.sqrt(course.variance_mm2)
        near = np.linalg.norm(past / daily_mm, axis=1) < max(math.hypot(*size_mm / daily_mm) / 3, 2.0)
        # A young filter's misjudged motion also sweeps through the new level, but does not dwell there.
        if not mature and near.mean() < _DWELLING_SHARE:
            return False
        sigma_mm = course.sigma_mm(self.day[new][-1:], new.stop - new.start)[0]
        left_mm = column_median(past)
        is_most = self._sigmas(left_mm, sigma_mm) < self._sigmas(size_mm, sigma_mm) / 2
        return is_most and self._is_on_course(left_mm, sigma_mm)

    def _is_on_course(self, left_mm: Floats, sigma_mm: Floats) -> bool:
        return self._sigmas(left_mm, sigma_mm) < _ON_COURSE_SIGMAS or self._is_small(left_mm)

    def _is_small(self, mm: Floats) -> bool:
        """Whether an offset is below the smallest shift that is reported."""
        return math.hypot(*mm / self.limits.smallest_mm) < 1

    def _sigmas(self, mm: Floats, sigma_mm: Floats) -> float:
        return math.hypot(*mm * self.limits.weight / sigma_mm)
