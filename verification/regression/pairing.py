"""Tests two runs of one point trial by trial, or block by block where single trials were not kept."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...campaigns.execution.store import Store
from ...campaigns.statistics.intervals import MIN_TRIALS_FOR_MEAN
from ..results.models import Entry, PointRecord
from . import outcomes
from .outcomes import TrialOutcomes
from .significance import Test, from_error, mcnemar

# Sums in another order, or on another processor, differ in their last digits.
_ROUNDING = 1e-12


def outcomes_of(store: Store | None, entry: Entry, point: PointRecord) -> TrialOutcomes | None:
    """From the point's record or, for a release that wrote none, from its run's store."""
    record: Any = point.get("details", {}).get("outcomes")
    if record is not None and record["format"] <= outcomes.FORMAT:
        return TrialOutcomes.from_record(record)
    return None if store is None else outcomes.from_store(store, point["details"], entry["quantile"])


def paired(
    entry: Entry, points: tuple[PointRecord, PointRecord], old: TrialOutcomes, new: TrialOutcomes
) -> Test | None:
    """The paired test on the trials that both runs made, or None if they allow none."""
    trials, resolution = min(old.trials, new.trials), min(old.resolution, new.resolution)
    old, new = old.reduced(trials, resolution), new.reduced(trials, resolution)
    if entry["quantile"] is not None:
        return _by_quantile(entry, points, old, new)
    if entry["kind"] == "probability" and old.is_by_trial:
        return _by_events(old.sums > 0, new.sums > 0, _both_judged(old, new))
    scale = 1.0
    if entry["kind"] == "rms":  # the values are squares, and a - b = (a² - b²) / (a + b)
        scale = 1 / (sum(point["details"]["restricted_estimate"] or 0.0 for point in points) or 1.0)
    return _by_means(old, new, scale)


def _both_judged(old: TrialOutcomes, new: TrialOutcomes) -> np.ndarray:
    return (old.counts > 0) & (new.counts > 0)


def _by_events(old: np.ndarray, new: np.ndarray, judged: np.ndarray) -> Test | None:
    counts = (int(np.count_nonzero(trials)) for trials in (judged & old & ~new, judged & new & ~old, judged))
    return mcnemar(*counts) if judged.any() else None


def _by_quantile(
    entry: Entry, points: tuple[PointRecord, PointRecord], old: TrialOutcomes, new: TrialOutcomes
) -> Test | None:
    """A quantile moved if trials crossed the level between its two estimates more often one way than the other."""
    before, after = (point["estimate"] for point in points)
    if before is None or after is None or before == after:
        return None
    level = ((before + after) / 2) ** (2 if entry["kind"] == "rms" else 1)
    # A record clips its values, and says nothing of a level beyond them.
    if not all(run.sums.min() <= level < run.sums.max() for run in (old, new)):
        return None
    test = _by_events(old.sums > level, new.sums > level, _both_judged(old, new))
    return None if test is None else replace(test, visible=lambda level: None)


def _by_means(old: TrialOutcomes, new: TrialOutcomes, scale: float) -> Test | None:
    """Student's test on the differences of the blocks' means. With one trial a block, it is the usual paired test."""
    judged = _both_judged(old, new)
    sizes = np.minimum(old.counts, new.counts)[judged].astype(float)
    pairs = int(sizes.sum())
    if len(sizes) < MIN_TRIALS_FOR_MEAN:
        return None
    before, after = (run.sums[judged].astype(float) / run.counts[judged] for run in (old, new))
    differences = np.where(np.isclose(before, after, rtol=_ROUNDING, atol=0.0), 0.0, after - before)
    # Equal differences must give their value and no spread, exactly.
    shift = float(differences[0] + sizes @ (differences - differences[0]) / pairs)
    blocks = pairs**2 / float(sizes @ sizes)  # as many equal blocks would be as precise (Kish)
    error = float(np.linalg.norm(sizes * (differences - shift))) / pairs * (blocks / (blocks - 1)) ** 0.5
    return from_error(f"paired t, {pairs:,} pairs", scale * shift, scale * error, blocks - 1)
