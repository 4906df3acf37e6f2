"""What an algorithm may return in place of a bare array, to say more."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..sim.signals import Flags, Floats, Integers


@dataclass(frozen=True)
class Detection:
    """The result of `score(signals)`. Every array starts with the axes (trials, epochs).

    score: an alarm wherever it reaches 1.
    judged: False at epochs in warm-up, without data or unavailable. Only there may the score be NaN.
    statistic: the raw test statistic, in its own unit.
    excluded: the index of the excluded channel, or -1 for none.
    estimate: the solution that the monitor protects, to be compared with `Truth.values`.
    protection_level: the bound that the monitor claims on that solution's error.
    extras: anything else, for a domain's own metrics and plots.
    """

    score: Floats
    judged: Flags | None = None
    statistic: Floats | None = None
    excluded: Integers | None = None
    estimate: Floats | None = None
    protection_level: Floats | None = None
    extras: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Estimate:
    """The result of `estimate(signals)`.

    values: (trials, output epochs, ...). The output may have fewer epochs than the input.
    valid: (trials, output epochs); False where there is no output yet. Only there may the values be NaN.
    sigma: the standard deviation that the estimator claims, shaped as `values`.
    interval_s: the time between output epochs, if it differs from the input's.
    extras: anything else, for a domain's own metrics and plots.
    """

    values: Floats
    valid: Flags | None = None
    sigma: Floats | None = None
    interval_s: float | None = None
    extras: dict[str, Any] = field(default_factory=dict)


def alarm_flags(detection: Detection) -> Flags:
    """The judged epochs whose score reaches 1."""
    return judged_score(detection) >= 1.0


def judged_score(detection: Detection) -> Floats:
    """The score, with NaN where nothing is judged."""
    return detection.score if detection.judged is None else np.where(detection.judged, detection.score, np.nan)


def valid_values(estimate: Estimate) -> Floats:
    """The values, with NaN where there is no output."""
    if estimate.valid is None:
        return estimate.values
    valid = np.expand_dims(estimate.valid, tuple(range(2, estimate.values.ndim)))
    return np.where(valid, estimate.values, np.nan)
