"""Where in a range of fault sizes a probability may peak, from scans on common noise.

The sizes are powers of ten in fixed steps, from the end of the range down to where a fault changes nothing. So a more
generous range only adds sizes, and no typical size needs to be known.
"""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from ...sim.errors import PluginError
from ...sim.runs import runs
from ...sim.signals import Flags, Floats, Integers
from ..execution.experiment import Experiment
from ..execution.packing import Reply
from ..execution.runner import Job, Task
from ..harness.batch import Batch, with_detection
from .rare.limit_state import clipped

STREAM = "fault search"
_TRIALS = 1024  # at each size: they show an event of 1%
_STEPS_PER_DECADE = 10  # 26% apart, which is one sigma where a fault of 4 sigma is caught
_EVEN_STEPS = 24  # for a range that is too narrow for those
_DECADES = 30  # a fault this far below the end of the range stands for none, in a scenario that treats 0 apart
_SAME_SIGNALS = 0.1  # of their spread. Outcomes alone would not do: a huge fault may be thrown out as an outlier
_SAME_OUTCOMES = 0.01  # of their spread, which changes a rate of 1e-8 by 6%
_JUMP = 0.25  # in the share of trials that are harmed or caught; about 0.7 sigma in the middle of the curve
_HALVINGS = 8  # of a step with a jump, down to 0.1%
_INFLATIONS = (1.5, 2.2, 3.2)  # each halves the logarithm of a rare probability
_ENOUGH_EVENTS = 20  # at a peak, for the shape of the curve
# The fine scan's trials at each size, by the scale of their noise. With almost none, a blind band shows for certain.
_FINE_SCALES = np.repeat([0.02, 1.0, 2.2], [2, 7, 7])
_FINE_VALUES = 2**20  # of noise, in a decade of the fine scan
_FEWEST_FINE_STEPS, _MOST_FINE_STEPS = 64, 1024  # in a decade: 3.7% and 0.22% apart. Each size is a call of its own
_MOST_PEAKS = 3  # of each kind; each costs a climb
LEAST_PEAK = 0.1  # of the highest: a rough estimate is seldom out by more


@dataclass(frozen=True)
class Counts(Reply):
    """By size. `harmed` trials would have the event if the detector never alarmed, and `caught` ones have an alarm.

    nearness: the limit-state value that the nearest 1% of the trials reach; 0 if the metric gives none.
    """

    events: Integers
    harmed: Integers
    caught: Integers
    nearness: Floats


@dataclass(frozen=True)
class Scan:
    """`events` of `trials` plain trials at each of `faults`. Each of `starts` is a size, with a step to climb by."""

    faults: Floats
    events: Integers
    trials: int
    starts: list[tuple[float, float]]
    finest_ratio: float
    spent: int


class _Scanner:
    def __init__(self, job: Job, low: float, high: float) -> None:
        self._job, self._low, self._high = job, low, high
        self.trials, self.spent = job.preflight.recorded_trials or _TRIALS, 0

    def _run(self, task: Task, faults: Floats, per_piece: int, *settings: float) -> list:
        pieces = ((k, min(k + per_piece, len(faults))) for k in range(0, len(faults), per_piece))
        replies = list(self._job.run(task, pieces, faults, *settings))
        self.spent += sum(reply.spent for reply in replies)
        return replies

    def counts(self, faults: Floats, scale: float = 1.0) -> Floats:
        """(4, faults): the fields of `Counts`."""
        pieces = self._run(coarse_scan, faults, _STEPS_PER_DECADE, self.trials, scale)
        return np.hstack([[piece.events, piece.harmed, piece.caught, piece.nearness] for piece in pieces])

    def finely(self, faults: Floats) -> tuple[Flags, Floats]:
        """The fields of `Events`."""
        pieces = self._run(fine_scan, faults, 512)
        return np.concatenate([one.events for one in pieces]), np.concatenate([one.nearness for one in pieces])

    def smallest_that_matters(self) -> float:
        """The first power of ten, going down, at which the outcomes are those of no fault."""
        largest = max(abs(self._low), abs(self._high))
        top, smallest = math.floor(math.log10(largest)), largest
        for power in range(top, top - _DECADES, -1):
            smallest = 10.0**power
            faults = np.array([fault for fault in (smallest, -smallest) if self._low <= fault <= self._high])
            if not len(faults) and smallest < min(abs(self._low), abs(self._high)):
                break
            if all(reply.is_same for reply in self._run(like_no_fault, faults, 1, self.trials, largest / 10**_DECADES)):
                break
        return smallest

    def sizes(self, smallest: float, steps_per_decade: int, even_steps: int) -> Floats:
        """Even steps over the range and, where those are too long, steps of a fixed ratio."""
        low, high = self._low, self._high
        powers = (math.floor(steps_per_decade * math.log10(size)) for size in (smallest, max(abs(low), abs(high))))
        sizes = 10.0 ** (np.arange(next(powers), next(powers) + 1) / steps_per_decade)
        sizes = sizes[sizes * (10 ** (1 / steps_per_decade) - 1) < (high - low) / even_steps]
        faults = np.concatenate([np.linspace(low, high, even_steps + 1), sizes, -sizes])
        # Rounding keeps a size from standing twice, a hair apart, where it would look like a flat top.
        faults = np.unique([low, high, *(float(f"{fault:.12g}") for fault in faults)])
        return faults[(faults >= low) & (faults <= high)]

    def refined(self, faults: Floats) -> tuple[Floats, Floats]:
        """The sizes and their counts, with each step halved for as long as harm or detection jumps across it."""
        counts = self.counts(faults)
        for _ in range(_HALVINGS):
            jumps = np.flatnonzero(np.abs(np.diff(counts[1:3])).max(axis=0) > _JUMP * self.trials)
            if not len(jumps):
                break
            middles = (faults[jumps] + faults[jumps + 1]) / 2
            faults, counts = (
                np.insert(faults, jumps + 1, middles),
                np.insert(counts, jumps + 1, self.counts(middles), 1),
            )
        return faults, counts


def scan_faults(job: Job, low: float, high: float) -> Scan:
    scanner = _Scanner(job, low, high)
    smallest = scanner.smallest_that_matters()
    faults, (events, harmed, _, nearness) = scanner.refined(scanner.sizes(smallest, _STEPS_PER_DECADE, _EVEN_STEPS))
    is_recorded, inflated = job.preflight.recorded_trials is not None, events
    peaks = _peaks(events)
    if events.max() < _ENOUGH_EVENTS:
        # Events are too rare to show the curve. The nearest misses, inflated noise and the onset of harm locate it.
        peaks += _highest(nearness)
        for scale in () if is_recorded else _INFLATIONS:
            inflated, _, _, nearness = scanner.counts(faults, scale)
            if inflated.max() >= _ENOUGH_EVENTS:
                break
            peaks += _highest(nearness)
        peaks += _peaks(inflated) + _onsets_of_harm(harmed >= scanner.trials / 2)
    starts = [(float(faults[k]), 0.0) for k in dict.fromkeys(peaks or [len(faults) - 1, len(faults) // 2, 0])]
    steps = _STEPS_PER_DECADE
    if not is_recorded:
        steps = _FINE_VALUES // job.preflight.noise_size // len(_FINE_SCALES)
        steps = min(max(steps, _FEWEST_FINE_STEPS), _MOST_FINE_STEPS)
        fine = _thinned(scanner.sizes(smallest, steps, 2 * steps), smallest)
        fine_events, fine_nearness = scanner.finely(fine)
        starts += _narrow_approaches(fine, fine_nearness, faults)
        for scale in np.unique(_FINE_SCALES):
            # What the coarse scan saw at a size is already among the starts, or too low to matter.
            seen = faults[(events if scale <= 1 else inflated) > 0]
            starts += _narrow_bands(fine, fine_events[:, scale == _FINE_SCALES].sum(axis=1), seen, faults)
    return Scan(faults, events.astype(np.int64), scanner.trials, starts, 10 ** (1 / steps), scanner.spent)


def _thinned(faults: Floats, step: float) -> Floats:
    """At most one size in each `step`, which is too small a fault to change anything."""
    return faults[np.unique(np.floor(faults / step), return_index=True)[1]]


def _highest(values: Floats) -> list[int]:
    return [int(values.argmax())] if values.max() > values.min() else []


def _onsets_of_harm(is_harmful: Flags) -> list[int]:
    """The harmful sizes that have a harmless neighbour. Larger ones are caught more surely."""
    edges = np.flatnonzero(is_harmful[1:] != is_harmful[:-1])
    return np.where(is_harmful[edges], edges, edges + 1)[:_MOST_PEAKS].tolist()


def _peaks(counts: Floats) -> list[int]:
    """The highest local maxima. A plateau counts once, and so do two with no real valley between them."""
    peaks: list[int] = []
    for k in np.argsort(-counts, kind="stable").tolist():
        is_apart = all(counts[min(k, peak) : max(k, peak) + 1].min() < counts[k] / 2 for peak in peaks)
        if is_apart and counts[k] >= LEAST_PEAK * counts.max() > 0 and len(peaks) < _MOST_PEAKS:
            peaks.append(k)
    return peaks


def _narrow_bands(fine: Floats, events: Integers, seen: Floats, coarse: Floats) -> list[tuple[float, float]]:
    """The strongest stretches of events that lie between the coarse scan's sizes: (centre, step) of each."""
    strongest: dict[int, tuple[int, float, float]] = {}
    for start, stop in runs(events > 0):
        low, high = fine[max(start - 1, 0)], fine[min(stop, len(fine) - 1)]
        if ((seen >= low) & (seen <= high)).any():
            continue
        centre = float(np.average(fine[start:stop], weights=events[start:stop]))
        band = int(events[start:stop].sum()), centre, float(high - low) / 2
        cell = int(np.searchsorted(coarse, centre))
        strongest[cell] = max(strongest.get(cell, band), band)
    return [(centre, step) for _, centre, step in sorted(strongest.values(), reverse=True)[:_MOST_PEAKS]]


def _narrow_approaches(fine: Floats, nearness: Floats, coarse: Floats) -> list[tuple[float, float]]:
    """Where trials come nearer to the event than at the coarse sizes on either side: (centre, step) of each.

    Events in such a band may be too rare for a few trials to show.
    """
    found = []
    ends = np.searchsorted(fine, coarse).clip(max=len(fine) - 1)
    for first, last in itertools.pairwise(np.unique(ends).tolist()):
        top = first + int(nearness[first : last + 1].argmax())
        if nearness[top] > max(nearness[first], nearness[last]):
            found.append((float(nearness[top]), float(fine[top]), float(fine[top + 1] - fine[top - 1]) / 2))
    return [(centre, step) for _, centre, step in sorted(found, reverse=True)[:_MOST_PEAKS]]


# What the workers do.


def _outcomes(experiment: Experiment, batch: Batch) -> Floats:
    """(2, trials): whether the event happened, and the limit-state value."""
    outcomes = experiment.checked_metric().measure(batch)
    closeness = np.zeros(len(batch)) if outcomes.closeness is None else outcomes.closeness
    return np.array([outcomes.values, closeness], dtype=float)


def _harmed_and_caught(experiment: Experiment, batch: Batch) -> Floats:
    """(2, trials). An estimator neither alarms nor is caught."""
    if not batch.subject.is_detector:
        return np.zeros((2, len(batch)))
    silent = with_detection(batch, replace(batch.detection, score=np.zeros(batch.detection.score.shape)))
    return np.array([_outcomes(experiment, silent)[0], batch.peak_score >= 1.0], dtype=float)


def coarse_scan(experiment: Experiment, start: int, stop: int, faults: Floats, trials: int, scale: float) -> Counts:
    """At each fault from `start` to `stop`, on the same trials with their noise scaled."""
    source, subject, parts = experiment.source(), experiment.subject(), []
    for draw in source.draws(experiment.seed, STREAM, 0, trials):
        noise = draw if scale == 1 else clipped(scale * draw)
        batches = (Batch(source, subject, noise, fault) for fault in faults[start:stop].tolist())
        parts.append([[*_outcomes(experiment, one), *_harmed_and_caught(experiment, one)] for one in batches])
    events, closeness, harmed, caught = np.concatenate(parts, axis=2).swapaxes(0, 1)
    counts = (flags.sum(axis=1).astype(np.int64) for flags in (events, harmed, caught))
    return Counts(events.size, *counts, nearness=np.sort(closeness)[:, -1 - trials // 100])


@dataclass(frozen=True)
class Likeness(Reply):
    is_same: bool


def like_no_fault(
    experiment: Experiment, index: int, _: int, faults: Floats, trials: int, vanishing: float
) -> Likeness:
    """Whether the signals and the outcomes at one fault are all but those at a vanishing one."""
    source, subject, fault = experiment.source(), experiment.subject(), float(faults[index])
    draw = next(source.draws(experiment.seed, STREAM, 0, trials))
    faulty, sound = (Batch(source, subject, draw, size) for size in (fault, math.copysign(vanishing, fault)))
    values = np.ma.masked_invalid(sound.signals.values.astype(float))
    change, spread = np.ma.masked_invalid(faulty.signals.values - values), values.std(axis=0).mean()
    if spread and np.sqrt(np.square(change).mean()) > _SAME_SIGNALS * spread:
        return Likeness(2 * len(draw), False)
    is_same = True
    for with_fault, without in zip(_outcomes(experiment, faulty), _outcomes(experiment, sound), strict=True):
        finite = without[np.isfinite(without)]
        tolerance = _SAME_OUTCOMES * finite.std() if len(finite) else 0.0
        # One trial in ten may lie at an edge of the score, where the least fault tips it.
        is_same &= np.isclose(with_fault, without, rtol=1e-6, atol=tolerance).mean() >= 0.9
    return Likeness(2 * len(draw), bool(is_same))


@dataclass(frozen=True)
class Events(Reply):
    """Whether each of a few trials has the event, (faults, trials), and their median limit-state value, (faults,)."""

    events: Flags
    nearness: Floats


def fine_scan(experiment: Experiment, start: int, stop: int, faults: Floats) -> Events:
    source, subject = experiment.source(), experiment.subject()
    noise = np.concatenate(list(source.draws(experiment.seed, STREAM, 0, len(_FINE_SCALES))))

    def scanned(scales: Floats) -> Floats:
        draw = clipped(scales[:, None] * noise)
        draws = np.array_split(draw, -(-len(draw) // source.batch_trials))
        pairs = itertools.product(faults[start:stop].tolist(), draws)
        outcomes = [_outcomes(experiment, Batch(source, subject, part, fault)) for fault, part in pairs]
        return np.concatenate(outcomes, axis=1).reshape(2, stop - start, -1)

    try:
        events, closeness = scanned(_FINE_SCALES)
    except PluginError:  # no plug-in need cope with noise that is all but zero
        events, closeness = scanned(np.maximum(_FINE_SCALES, 1.0))
    return Events(events.size, events > 0, np.sort(closeness)[:, len(_FINE_SCALES) // 2])
