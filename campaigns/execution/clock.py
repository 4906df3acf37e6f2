"""The time that a run may take, and the share of it that one measurement gets before the others have their turn."""

import math
import threading
import time
from dataclasses import dataclass, field

# Stored work is checked by doing some of it again. Past this share of a budget, the checks are kept to the least.
_SHARE_FOR_RECHECKS = 0.25


class OutOfTime(BaseException):
    """Unwinds a measurement. Its finished pieces are in the store, from where a later attempt takes them.

    Like KeyboardInterrupt it is no Exception, so that no handler of a plug-in's errors takes it for one.
    """


@dataclass
class Clock:
    """A run's budget, which counts from the clock's making."""

    budget_s: float = math.inf
    _started_s: float = field(default_factory=lambda: time.monotonic())
    _recheck_s: float = 0.0
    _has_advanced: bool = False
    _is_stopped: bool = False

    @property
    def elapsed_s(self) -> float:
        """Since the run began."""
        return time.monotonic() - self._started_s

    @property
    def is_over(self) -> bool:
        """A run finishes one new piece whatever its budget, so that running it again and again comes to an end."""
        return self._is_stopped or (self._has_advanced and self.elapsed_s > self.budget_s)

    @property
    def has_time_for_rechecks(self) -> bool:
        """Whether stored work may still be checked in full."""
        return self._recheck_s < _SHARE_FOR_RECHECKS * self.budget_s

    def require_time(self) -> None:
        """Raise OutOfTime if the run is over."""
        if self.is_over:
            raise OutOfTime

    def note_new_piece(self) -> None:
        """Record that this run has added to the store."""
        self._has_advanced = True

    def note_recheck(self, seconds: float) -> None:
        """Record the time spent on checking stored work."""
        self._recheck_s += seconds

    def stop(self) -> None:
        """End the run now."""
        self._is_stopped = True


@dataclass
class Account:
    """The work of one measurement, over all attempts at it. An attempt takes up the pieces of the earlier ones.

    Attributes:
        allowance_s: No new piece is begun once `work_s` has reached this.
        work_s: The workers' time on its new pieces.
        pieces: The (series, start, stop) of each piece that it has had.
        trials: The trials of those pieces.
        reused: Those among them that an earlier run made.
    """

    allowance_s: float = math.inf
    work_s: float = 0.0
    pieces: set[tuple[str, int, int]] = field(default_factory=set)
    trials: int = 0
    reused: int = 0
    _timings: dict[int, "_Timing"] = field(default_factory=dict)
    _lock: threading.Lock = field(default_factory=threading.Lock)

    @property
    def trial_s(self) -> float | None:
        """The time of one of its longest trials; None until some were timed."""
        with self._lock:
            return self._timings[max(self._timings)].trial_s if self._timings else None

    def require_allowance(self) -> None:
        """Raise OutOfTime if it is another measurement's turn."""
        if self.work_s >= self.allowance_s:
            raise OutOfTime

    def add(self, piece: tuple[str, int, int], trials: int, is_reused: bool) -> None:
        """Count a piece, once."""
        with self._lock:
            if piece not in self.pieces:
                self.pieces.add(piece)
                self.trials += trials
                if is_reused:
                    self.reused += trials

    def add_work(self, trials: int, noise_size: int, work_s: float) -> None:
        """Count the time that a new piece took."""
        with self._lock:
            self.work_s += work_s
            if trials:
                self._timings.setdefault(noise_size, _Timing()).add(trials, work_s)


@dataclass
class _Timing:
    """The first piece is held apart, since it may also compile the plug-in or fit it."""

    first_s: float | None = None
    trials: int = 0
    work_s: float = 0.0

    def add(self, trials: int, work_s: float) -> None:
        if self.first_s is None:
            self.first_s = work_s / trials
        else:
            self.trials, self.work_s = self.trials + trials, self.work_s + work_s

    @property
    def trial_s(self) -> float | None:
        return self.work_s / self.trials if self.trials else self.first_s
