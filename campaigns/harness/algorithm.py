"""An algorithm under test, behind the checks that every call to it must pass."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from types import MethodType
from typing import Any

from ...algorithms.outputs import FILTER_OUTPUTS, Detection, Estimate
from ...sim.errors import InputError, PluginError
from ...sim.signals import Signals
from ..plugins.guard import blame
from .validation import checked_detection, checked_estimate


@dataclass(frozen=True)
class CheckedAlgorithm:
    """A detector or estimator, with the name that errors give it.

    Attributes:
        name: Its name, as the user wrote it.
        plugin: Its own object.
        alarm_level: The score at which a calibrated detector alarms. Scores are divided by it.
        methods: Its `score`, its `estimate` or both as functions of its class, if it took a probe to find them.
    """

    name: str
    plugin: Any
    alarm_level: float = 1.0
    methods: Mapping[str, Callable[[Any, Signals], Any]] | None = None

    def __post_init__(self) -> None:
        if not self.is_detector and not self.is_estimator:
            raise PluginError(f"Plug-in {self.name} is no algorithm. Give it `score(signals)` or `estimate(signals)`.")

    def method(self, name: str) -> Any:
        """Its `score` or its `estimate`, ready to be called with signals; None if it has no such method."""
        if self.methods is None:
            return getattr(self.plugin, name, None)
        if name not in self.methods:
            return None
        return MethodType(self.methods[name], self.plugin)

    @property
    def is_detector(self) -> bool:
        """Whether it has `score(signals)`."""
        return callable(self.method("score"))

    @property
    def is_estimator(self) -> bool:
        """Whether it has `estimate(signals)`."""
        return callable(self.method("estimate"))

    def only_estimating(self) -> "CheckedAlgorithm":
        """The same algorithm, without its `score`."""
        estimate = self.method("estimate")
        return replace(self, methods={"estimate": lambda _, signals: estimate(signals)})

    @property
    def needs_probe(self) -> bool:
        """Whether only its output tells a detector from an estimator, as under `sample_by_sample`."""
        return self.methods is None and hasattr(type(self.plugin), "_batch_methods")

    def probe(self, signals: Signals) -> Mapping[str, Callable[[Any, Signals], Any]]:
        """Run it on one trial, to find its `methods`."""
        with blame(self.name, "update()"):
            return self.plugin._batch_methods(signals)

    @property
    def needs_fit(self) -> bool:
        """Whether it has `fit(nominal)`."""
        return callable(getattr(self.plugin, "fit", None))

    def fit(self, nominal: Signals) -> None:
        """Calibrate on fault-free signals, if the plug-in asks for that."""
        if self.needs_fit:
            with blame(self.name, "fit()"):
                self.plugin.fit(nominal)

    def detect(self, signals: Signals) -> Detection:
        """The detector's output, with a score of shape (trials, epochs) that is a number at every judged epoch."""
        if not self.is_detector:
            raise InputError(f"{self.name} is an estimator, and this needs a detector: a class with `score(signals)`.")
        with blame(self.name, "score()"):
            returned = self.method("score")(signals)
        detection = checked_detection(self.name, returned, signals)
        if self.alarm_level == 1.0:
            return detection
        tests = {name: score / self.alarm_level for name, score in detection.tests.items()}
        return replace(detection, score=tests or detection.score / self.alarm_level)

    def estimate(self, signals: Signals) -> Estimate:
        """The estimator's output, (trials, epochs, ...), finite wherever it is valid."""
        if not self.is_estimator:
            cure = "a class with `estimate(signals)`"
            if self.methods is not None:
                cure = f'have update() return {{"estimate": ...}}, with no other keys than {", ".join(FILTER_OUTPUTS)}'
            raise InputError(f"{self.name} is a detector, and this needs an estimator: {cure}.")
        with blame(self.name, "estimate()"):
            returned = self.method("estimate")(signals)
        return checked_estimate(self.name, returned, signals)
