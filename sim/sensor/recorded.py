"""Trials cut from the log itself."""

import filecmp
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated

import numpy as np
from annotated_types import Ge, Lt
from scipy import special

from ..errors import InputError
from ..protocols import Review
from ..signals import Integers, Truth
from .faults import largest_change
from .left_out import BATCH_VALUES, LeftOut, PeakScores
from .log import SensorLog
from .signals import SensorSignals
from .tails import CONFIDENCE
from .windows import SensorWindows, as_signals

_LONG_LEAD_WINDOWS = 16  # a detector's memory is tried up to this many windows back
_MOST_LONG_LEAD_VALUES = 2**20  # about a tenth of a second of a usual detector


@dataclass(frozen=True)
class Recorded(SensorWindows):
    """Windows of a sensor's log, with a fault added.

    The first `calibration_share` of the healthy rows goes to the algorithm's `fit`; of several files, the first whole
    ones. The rest is cut into windows that lie end to end and span no gap. With `overlap`, their evaluated parts lie
    end to end, and the rows before each serve as its lead-in. `add_fault` gives the equation of each fault.
    """

    calibration_share: Annotated[float, Ge(0), Lt(1), "the first part of the rows, kept for `fit`"] = 0.3
    overlap: Annotated[bool, "let the windows overlap, so that every row is evaluated once"] = field(
        default=False, kw_only=True
    )
    within_range: Annotated[bool, "give no pass for a fault that is larger than the log's whole range"] = field(
        default=False, kw_only=True
    )

    @cached_property
    def calibration_rows(self) -> int:
        """How many of the first rows of `log` are kept for `fit`."""
        return self.recording.split(self.calibration_share)

    @property
    def _first_row(self) -> int:
        """Of the first window. With `overlap`, its lead-in may be rows of the calibration: they are not evaluated."""
        if not self.overlap or self.calibration_rows == len(self.log):
            return self.calibration_rows
        return self.calibration_rows - min(self._onset, int(self.log.ages[self.calibration_rows]))

    @cached_property
    def window_starts(self) -> Integers:
        """The first row in `log` of each trial."""
        return self._windows_in(self._first_row, len(self.log), "to evaluate", "Lower")

    def _windows_in(self, start: int, stop: int, purpose: str, change: str) -> Integers:
        stride = self.epochs - self._onset if self.overlap else self.epochs
        starts = self.log.window_starts(self.epochs, start, stop, stride)
        if not len(starts):
            raise InputError(
                f"{self.log.source} is too short: its {self.log.extent} leave no window of {self.epochs} epochs "
                f"{purpose}. {change} calibration_share, lower epochs, or record for longer."
            )
        return starts

    @property
    def recorded_trials(self) -> int:
        """The number of windows after the calibration part."""
        return len(self.window_starts)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was skipped or assumed in reading the files."""
        return self.log.notes

    def nominal(self) -> SensorSignals:
        """The windows of the calibration part, for `fit`."""
        starts = self._windows_in(0, self.calibration_rows, "for calibration", "Raise")
        return as_signals(self.log, self.log.windows(starts, self.epochs))

    def require_unseen(self, fitting: object) -> None:
        """Refuse another scenario's calibration if it holds rows that this one judges.

        Args:
            fitting: The scenario that `calibrate.scenario` names.
        """
        if not isinstance(fitting, Recorded):
            return
        for calibrating, stop in zip(fitting.recording.files, fitting.calibration_ends, strict=True):
            for judged, start in zip(self.recording.files, self.calibration_ends, strict=True):
                if _share_rows(calibrating.log, stop, judged.log, start):
                    raise InputError(
                        f"The algorithm is fitted on rows of {judged.name} that also judge it. Give both scenarios the "
                        "same calibration_share, or keep them apart with `start` and `end`."
                    )

    @cached_property
    def calibration_ends(self) -> list[int]:
        """For each file of `recording`, the row at which the calibration part ends; 0 if it has none of it."""
        ends, left = [], self.calibration_rows
        for file in self.recording.files:
            rows = np.flatnonzero(file.is_healthy)[:left]
            ends.append(int(rows[-1]) + 1 if len(rows) else 0)
            left -= len(rows)
        return ends

    def cut(self, indices: Integers, fault: float) -> tuple[SensorSignals, Truth]:
        """Take windows, and add the fault.

        Args:
            indices: Which windows, (trials,), each below `recorded_trials`.
            fault: Its size in `fault_unit`, or 0 for none.

        Returns:
            The readings and their truth.
        """
        windows = self.log.windows(self.window_starts[indices], self.epochs)
        return self._trials(self._with_fault(windows, fault), fault)

    def review(self, peak_scores: PeakScores | None, fault: float, limit: float | None) -> Review:
        """Say what the windows leave out, and object to a pass that owes too much to that, or to an absurd fault.

        Args:
            peak_scores: Gives each trial's highest score under the detector; None for an estimator.
            fault: The size of the fault in the result, or 0.
            limit: The rarest probability that the result is held to, if any.

        Returns:
            The notes and objections.
        """
        left_out = LeftOut(self.log, self.window_starts, self.epochs, self._onset, self._first_row)
        gaps = left_out.review(peak_scores, fault, limit)
        notes, objections = [*gaps.notes], [*gaps.objections]
        if sentence := self._beyond_range(fault):
            if self.within_range:
                objections.append(f"{sentence} Catching it shows nothing: lower the limit or the fault.")
            else:
                notes.append(sentence)
        if self.overlap and peak_scores and limit and not fault:
            objections += self._alarms_from_long_memory(peak_scores, limit)
        return Review(tuple(notes), tuple(objections))

    def _beyond_range(self, fault: float) -> str | None:
        span, unit = float(np.ptp(self.log.values[:, self._faulty])), self.log.units[self._faulty]
        if largest_change(self.fault_kind, fault, self.epochs - self._onset) <= span:
            return None
        size, whole = f"{fault:.3g} {self.fault_unit}".strip(), f"{span:.3g} {unit}".strip()
        return f"A {self.fault_kind} of {size} moves the readings by more than the log's whole range, {whole}."

    def _alarms_from_long_memory(self, peak_scores: PeakScores, limit: float) -> list[str]:
        """Each window restarts the detector. One that sums for longer than the lead-in alarms more in service."""
        ages = self.log.ages[self.window_starts]
        lead = min(_LONG_LEAD_WINDOWS * self.epochs, int(np.median(ages)))
        starts = self.window_starts[ages >= lead]
        starts = starts[:: 1 + len(starts) * (lead + self.epochs) // _MOST_LONG_LEAD_VALUES]
        restarted, running = (self._alarms(peak_scores, starts, rows) for rows in (0, lead))
        if running <= restarted:
            return []
        if running < len(starts) and special.betaincinv(running + 1, len(starts) - running, CONFIDENCE) <= limit:
            return []
        return [
            f"The detector remembers more than the {self._onset} epochs before the evaluated ones. Started {lead:,} "
            f"epochs earlier, it alarms in {running:,} of {len(starts):,} windows, and not in {restarted:,}. Raise "
            "`onset` and `epochs` by as much as it remembers."
        ]

    def _alarms(self, peak_scores: PeakScores, starts: Integers, lead: int) -> int:
        epochs, alarms = lead + self.epochs, 0
        batch = max(BATCH_VALUES // (epochs * len(self.log.columns)), 1)
        for first in range(0, len(starts), batch):
            signals = as_signals(self.log, self.log.windows(starts[first : first + batch] - lead, epochs))
            alarms += int((peak_scores(signals, Truth(onset=lead + self._onset)) >= 1.0).sum())
        return alarms


def _share_rows(first: SensorLog, stop: int, second: SensorLog, start: int) -> bool:
    """Whether the rows of one log before `stop` reach into the time of another's from `start` on, in the same file."""
    if not stop or start == len(second) or not filecmp.cmp(first.source, second.source, shallow=False):
        return False
    if first.elapsed_s is None or second.elapsed_s is None:
        return bool(first.times[0] < second.times[-1] and second.times[start] < first.times[stop - 1])
    return bool(first.elapsed_s[0] < second.elapsed_s[-1] and second.elapsed_s[start] < first.elapsed_s[stop - 1])
