"""A metric that sees only a part of the evaluation window, in trials that run for all of it."""

from dataclasses import dataclass, fields, replace
from typing import Any

from ...sim.signals import Flags
from ..execution.experiment import Experiment
from ..harness.batch import Batch
from ..metrics.integrity import judged_epochs
from ..plugins.code import text_digest
from ..plugins.component import Component, Description


def on_part(experiment: Experiment, start: float, stop: float) -> Experiment:
    """The same experiment, judged between these shares of the epochs that the detector judges."""
    given = {field.name: getattr(experiment.metric, field.name) for field in fields(Component)}
    return replace(experiment, metric=_PartComponent(**given, part=(start, stop)))


def part_of_window(batch: Batch, start: float, stop: float) -> Flags:
    """(trials, epochs). Parts that meet at a share leave no epoch out."""
    judged = judged_epochs(batch)
    total = judged.sum(axis=1, keepdims=True).clip(1)
    before = (judged.cumsum(axis=1) - judged).clip(max=total - 1)
    part = batch.watched() & (before >= start * total) & (before < stop * total)
    # No trial may have an empty window. One with too few decisions to divide keeps them all.
    return part | (batch.watched() & ~part.any(axis=1, keepdims=True))


@dataclass(frozen=True, kw_only=True)
class _PartComponent(Component):
    part: tuple[float, float]

    @property
    def key(self) -> str:
        return text_digest(super().key, self.part)

    def build(self) -> Any:
        return _PartMetric(super().build(), self.part)

    def describe(self) -> Description:
        """With the part, which keeps the stored trials of two parts apart."""
        description = super().describe()
        description["parameters"]["part of the window"] = list(self.part)
        return description


@dataclass(frozen=True)
class _PartMetric:
    metric: Any
    part: tuple[float, float]

    def __getattr__(self, name: str) -> Any:
        return getattr(self.metric, name)

    def measure(self, batch: Batch) -> Any:
        return self.metric.measure(batch.within(part_of_window(batch, *self.part)))
