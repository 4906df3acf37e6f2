"""Runs the few trials that show why a requirement holds: its peak scores, and its worst trial."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ...algorithms.outputs import judged_score, valid_values
from ...campaigns.execution.experiment import Experiment
from ...campaigns.harness import noise_streams
from ...campaigns.harness.batch import Batch
from ...sim.signals import Fault, Floats
from ..report.pieces import Piece
from ..report.samples import PeakScores, Trace
from ..results.models import Entry, Setup

if TYPE_CHECKING:  # it imports all the statistics, which a worker that only draws need not load
    from .preparation import Prepared

_VALUES, _FEWEST_TRIALS, _MOST_TRIALS = 2**18, 32, 2048


@dataclass(frozen=True)
class Illustration:
    """A worker's task. `experiment` has the worst trial's fault, and `fault` is the one to set beside none."""

    experiment: Experiment
    fault: Fault
    trial: int
    noise: Floats | None

    @classmethod
    def of(cls, entry: Entry, prepared: "Prepared", others: list[Entry]) -> "Illustration":
        point = entry["points"][entry["worst_point"]]
        example = point["details"].get("example", {})
        job = next((one.job for one in prepared.hypotheses if one.scenario == example.get("scenario")), prepared.job)
        experiment = replace(job.experiment, fault=example.get("fault", job.experiment.fault))
        stored = job.runner.store.longest_from(example["series"], example["piece"]) if "series" in example else None
        # A false-alarm requirement borrows the fault of another on the same set-up.
        worst = (other["points"][other.get("worst_point", 0)] for other in others)
        related: list[Fault] = [
            one.get("worst_fault") or one["fault"]
            for one in worst
            if (one["scenario"], one["algorithm"]) == (point["scenario"], point["algorithm"])
            and (one["fault"] != "mde" or one["estimate"] is not None)
        ]
        faults: list[Fault] = [fault for fault in (experiment.fault, *related) if fault]
        return cls(experiment, faults[0] if faults else 0.0, example.get("trial", 0), stored and stored[1]["noise"])

    def peak_scores(self) -> PeakScores:
        source, subject = self.experiment.source(), self.experiment.subject()
        trials = source.recorded_trials or max(_VALUES // source.noise_size, _FEWEST_TRIALS)
        draws = list(source.draws(self.experiment.seed, noise_streams.JUDGING, 0, min(trials, _MOST_TRIALS)))

        def peaks(fault: Fault) -> Floats:
            return np.concatenate([Batch(source, subject, draw, fault).peak_score for draw in draws])

        return PeakScores(peaks(0.0), peaks(self.fault) if self.fault else None, self.fault)

    def trace(self) -> Trace | None:
        source, subject = self.experiment.source(), self.experiment.subject()
        draws = source.draws(self.experiment.seed, noise_streams.JUDGING, self.trial, self.trial + 1)
        batch = Batch(source, subject, next(draws) if self.noise is None else self.noise[None], self.experiment.fault)
        truth, shape = batch.truth, batch.signals.values.shape
        if subject.is_detector:
            lines = {
                name: judged_score(replace(batch.detection, score=score))[0]
                for name, score in batch.detection.tests.items()
            }
            lines = lines or {"": judged_score(batch.detection)[0]}
        elif truth.values is not None and (values := valid_values(batch.estimate)).shape == truth.values.shape:
            # Several columns need not share a unit, so the first stands for them.
            lines = {
                "column 0" if values.ndim > 2 else "": (values - truth.values)[0].reshape(values.shape[1], -1)[:, 0]
            }
        else:
            return None
        epochs = len(next(iter(lines.values())))
        in_days = source.declared("time_unit") == "days"
        step = (batch.signals.interval_s or 1.0) / (86400 if in_days else 1) * shape[1] / epochs
        label = "epoch" if batch.signals.interval_s is None else "time (days)" if in_days else "time (s)"
        onset = float(np.ravel(truth.onset)[0] * step * epochs / shape[1]) if batch.fault else None
        return Trace(np.arange(epochs) * step, label, lines, batch.watched(epochs)[0], onset, subject.is_detector)


def draw_entry(entry: Entry, setups: list[Setup], illustration: Illustration | None) -> list[Piece]:
    from ..report.evidence_plots import plots_for

    if illustration is None:
        return plots_for(entry, setups, None, None)
    has_scores = entry["kind"] in ("probability", "mde") and illustration.experiment.subject().is_detector
    return plots_for(entry, setups, illustration.peak_scores() if has_scores else None, illustration.trace())
