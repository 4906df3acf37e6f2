"""How far a run is, for whoever listens."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .schedule import Schedule

_SMALL_CAMPAIGN = 64  # up to this many points, adding them all up after each piece costs nothing
_INTERVAL_S = 0.1


@dataclass(frozen=True)
class Progress:
    """How far a run is.

    Attributes:
        points_done: The points that are measured. A requirement has one for each combination of swept values.
        points: All points of the run.
        evaluations: The trials so far.
        reused: Those among them that came from the store.
        expected: The trials that the run should take in all. It is revised as the run goes on.
        left_s: The time that the rest of them should take; None until some were timed.
    """

    points_done: int = 0
    points: int = 0
    evaluations: int = 0
    reused: int = 0
    expected: int = 0
    left_s: float | None = None


class Reporter:
    """Tells a listener of a schedule's progress."""

    def __init__(self, schedule: "Schedule", listener: Callable[[Progress], None]) -> None:
        self._schedule, self._listener = schedule, listener
        self._lock, self._told_s = threading.Lock(), 0.0

    def now_and_then(self) -> None:
        if len(self._schedule.tasks) <= _SMALL_CAMPAIGN or time.monotonic() - self._told_s > _INTERVAL_S:
            self.now()

    def now(self) -> None:
        with self._lock:
            self._listener(self._progress())
            self._told_s = time.monotonic()

    def _progress(self) -> Progress:
        tasks, unfinished = self._schedule.tasks, self._schedule.unfinished
        spent = sum(task.account.trials for task in tasks)
        return Progress(
            points_done=len(tasks) - len(unfinished),
            points=len(tasks),
            evaluations=spent,
            reused=sum(task.account.reused for task in tasks),
            expected=spent + sum(task.trials_left for task in unfinished),
            left_s=self._schedule.time_left_s(),
        )
