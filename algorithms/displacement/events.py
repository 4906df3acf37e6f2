"""What a detector reports beyond its score: `Detection.extras["events"]` holds a list of these for each trial."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...sim.runs import runs
from ...sim.signals import Flags, Floats
from ..outputs import Detection


@dataclass(frozen=True)
class Event:
    """Days count from the start of the series. Nothing here depends on a day after `day`.

    day: of the alarm.
    onset: the first day affected. `onset_range` is its earliest and latest plausible value.
    size_mm, sigma_mm: the size of each component and its standard deviation.
    """

    day: int
    kind: Literal["shift", "outlier", "alarm"]
    onset: int | None = None
    onset_range: tuple[int, int] | None = None
    size_mm: Floats | None = None
    sigma_mm: Floats | None = None
    note: str = ""


def alarm_spans(score: Floats, judged: Flags | None) -> list[tuple[int, int]]:
    """For each run of alarms in one trial, its first day and the first quiet day after it (or the series' length).

    A day that is not judged neither starts nor ends a run, so a gap does not make one alarm two.
    """
    days = np.arange(len(score)) if judged is None else np.flatnonzero(judged)
    edges = np.append(days, len(score))
    return [(int(edges[start]), int(edges[stop])) for start, stop in runs(score[days] >= 1.0)]


def events_of(detection: Detection, trial: int, *, labelled: bool = True) -> list[Event]:
    """The detector's own events or, if it labels none, one of the kind "alarm" for each run of alarms."""
    own = detection.extras.get("events") if labelled else None
    events = own[trial] if isinstance(own, list) and len(own) == len(detection.score) else None
    if isinstance(events, list) and all(isinstance(event, Event) for event in events):
        return events
    judged = None if detection.judged is None else detection.judged[trial]
    return [Event(day, "alarm") for day, _ in alarm_spans(detection.score[trial], judged)]
