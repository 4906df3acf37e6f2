"""Plain trials by index: how they are cut into tasks, and the task that runs them."""

from collections.abc import Iterator

import numpy as np

from .batch import Batch
from .experiment import Experiment
from .packing import Arrays
from .streams import block_trials, floor_power_of_two

_SMALLEST_TASK_TRIALS = 256
_LARGEST_TASK_TRIALS = 2**19
_LARGEST_TASK_VALUES = 2**24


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


def run_trials(experiment: Experiment, start: int, stop: int, stream: str) -> Arrays:
    """Each trial's value, with `counted` and `censored` where needed, and the trial that came closest to the event."""
    source, subject, gauge = experiment.source(), experiment.subject(), experiment.gauge()
    values, counted, censored = [], [], []
    closest, closeness, first = start, -np.inf, start
    for draw in source.draws(experiment.seed, stream, start, stop):
        outcomes = gauge.measure(Batch(source, subject, draw, experiment.fault))
        values.append(outcomes.values)
        counted.append(np.ones(len(draw), dtype=bool) if outcomes.counted is None else outcomes.counted)
        censored.append(np.zeros(len(draw), dtype=bool) if outcomes.censored is None else outcomes.censored)
        if outcomes.closeness is not None and outcomes.closeness.max() > closeness:
            closest, closeness = first + int(outcomes.closeness.argmax()), float(outcomes.closeness.max())
        first += len(draw)
    arrays = {"spent": stop - start, "start": start, "closest": closest, "closeness": closeness}
    arrays["values"] = np.concatenate(values)
    if not (flags := np.concatenate(counted)).all():
        arrays["counted"] = flags
    if (flags := np.concatenate(censored)).any():
        arrays["censored"] = flags
    return arrays
