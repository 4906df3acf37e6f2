"""Plain trials by index: how they are cut into tasks, and the task that runs them."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...sim.signals import Flags, Floats, Integers
from ..harness.batch import Batch
from ..harness.noise_streams import block_trials, floor_power_of_two
from ..harness.outcomes import Outcomes
from .broken_trials import measure_traced
from .experiment import Experiment
from .packing import Reply

_SMALLEST_TASK_TRIALS = 256
_LARGEST_TASK_TRIALS = 2**19
_LARGEST_TASK_VALUES = 2**24


@dataclass(frozen=True)
class TrialValues(Reply):
    """The outcomes of the trials from `start` on, each array (trials,).

    closest, closeness: the trial that came nearest to the event, and its limit-state value.
    counted, censored: None if all trials count, and if none is censored.
    tests, alarms: the detector's named tests, and in how many trials each alarmed.
    features: of a recording's trials, (trials, 4): the value, a graded form of it, and the signals' mean and spread.
    warnings: what the metric warned of, each sentence once.
    """

    start: int
    closest: int
    closeness: float
    values: np.ndarray
    counted: Flags | None = None
    censored: Flags | None = None
    tests: np.ndarray | None = None
    alarms: Integers | None = None
    features: Floats | None = None
    warnings: np.ndarray | None = None


def task_ranges(noise_size: int, start: int, stop: int) -> Iterator[tuple[int, int]]:
    """Ranges on a fixed grid, so that sums and stored pieces do not depend on the workers or the clock.

    They start small, for slow algorithms, and grow with the index, so that overhead fades for fast ones.
    """
    smallest = min(_SMALLEST_TASK_TRIALS, block_trials(noise_size))
    largest = max(smallest, min(_LARGEST_TASK_TRIALS, floor_power_of_two(_LARGEST_TASK_VALUES / max(noise_size, 1))))
    while start < stop:
        size = min(max(floor_power_of_two(start / 4), smallest), largest)
        end = min((start // size + 1) * size, stop)
        yield start, end
        start = end


def run_trials(experiment: Experiment, start: int, stop: int, stream: str) -> TrialValues:
    source, subject = experiment.source(), experiment.subject()
    values, counted, censored, features, alarms = [], [], [], [], Counter[str]()
    closest, closeness, first, warnings = start, -np.inf, start, set[str]()
    for draw in source.draws(experiment.seed, stream, start, stop):
        batch = Batch(source, subject, draw, experiment.fault)
        outcomes = measure_traced(experiment, batch, stream, first)
        if outcomes.warning:
            warnings.add(outcomes.warning)
        values.append(outcomes.values)
        counted.append(np.ones(len(draw), dtype=bool) if outcomes.counted is None else outcomes.counted)
        censored.append(np.zeros(len(draw), dtype=bool) if outcomes.censored is None else outcomes.censored)
        if outcomes.closeness is not None and outcomes.closeness.max() > closeness:
            closest, closeness = first + int(outcomes.closeness.argmax()), float(outcomes.closeness.max())
        if batch.has_detection:
            alarms.update({name: int(np.count_nonzero(peak >= 1.0)) for name, peak in batch.test_peaks.items()})
        if source.recorded_trials is not None:
            features.append(_features(batch, outcomes))
        first += len(draw)
    all_counted, all_censored = np.concatenate(counted), np.concatenate(censored)
    return TrialValues(
        stop - start,
        start,
        closest,
        closeness,
        np.concatenate(values),
        None if all_counted.all() else all_counted,
        all_censored if all_censored.any() else None,
        np.array(list(alarms)) if alarms else None,
        np.array(list(alarms.values())) if alarms else None,
        np.concatenate(features) if features else None,
        np.array(sorted(warnings)) if warnings else None,
    )


def _features(batch: Batch, outcomes: Outcomes) -> Floats:
    signals = np.ma.masked_invalid(batch.signals.values.reshape(len(batch), -1).astype(float))
    graded = outcomes.closeness
    if graded is None:
        graded = batch.peak_score if outcomes.values.dtype == bool and batch.has_detection else outcomes.values
    return np.column_stack([outcomes.values, graded, signals.mean(axis=1).filled(0.0), signals.std(axis=1).filled(0.0)])
