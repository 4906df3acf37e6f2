"""What a metric makes of each trial."""

from dataclasses import dataclass

import numpy as np

from ...sim.signals import Flags, Floats


@dataclass(frozen=True)
class Outcomes:
    """The result of a metric's `measure(batch)`, where a bare array does not say enough. Arrays are (trials,).

    Attributes:
        values: For a probability, whether the event happened; otherwise the trial's value.
        counted: False for a trial that says nothing about the metric. Such trials are reported and left out.
        censored: True where the real value is unknown, but at least `values`.
        closeness: For a probability, a limit-state value: any number that grows as the trial nears the event.
        step: The values are times that come in multiples of this.
        unit: Replaces the metric's `unit`, where that depends on the scenario.
        note: A sentence to show beside the result, such as why no trial counts. It is taken from the first trials.
        modelled: True if the values rest in part on formulas, not on measurement. It is taken from the first trials.
        tests: For an event that is an alarm or the lack of one, `batch.test_peaks`. Each test is then searched apart.
        by_epoch: What `values` sums up, (trials, epochs), with NaN for none; squares if the kind is "rms". The report
            plots it for the worst trial; without it, the score, or the error of an estimate that has one column.
        warning: A sentence to show beside the verdict, about something in these trials. Any batch may give one.
    """

    values: np.ndarray
    counted: Flags | None = None
    censored: Flags | None = None
    closeness: Floats | None = None
    step: float = 0.0
    unit: str | None = None
    note: str = ""
    modelled: bool = False
    tests: dict[str, Floats] | None = None
    by_epoch: Floats | None = None
    warning: str = ""
