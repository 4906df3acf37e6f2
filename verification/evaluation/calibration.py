"""Sets each algorithm that has `calibrate.false_alarm` to that rate, once for all the points that share it."""

import threading
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...campaigns.execution.experiment import Experiment
from ...campaigns.execution.runner import Job, Runner
from ...campaigns.plugins.component import Component
from ...campaigns.plugins.parameters import declared_parameters
from ...campaigns.statistics.parameter_calibration import parameter_value
from ...campaigns.statistics.thresholds import alarm_level
from ...sim.errors import InputError, suggest
from ..config import catalog
from ..config.points import calibration_key, with_parameters
from ..config.schema import Calibration
from ..results.models import CalibrationRecord


def with_metric(experiment: Experiment, metric: str) -> Experiment:
    return replace(experiment, metric=catalog.component("metric", metric, {}, Path(), metric), fault=0.0)


def numeric_parameter(job: Job, role: str, key: str, asked: str) -> float:
    """The value of a plug-in's parameter: an int if it takes only whole numbers. `asked` begins an error's message."""
    known: dict[str, Any] = job.preflight.descriptions[role]["parameters"]
    inner = key.split(".")
    while len(inner) > 1 and isinstance(known.get(inner[0]), dict):
        known = known[inner.pop(0)]
    key = ".".join(inner)
    if key not in known:
        raise InputError(f"{asked}: the {role} has no such parameter. {suggest(key, known)}")
    if type(known[key]) not in (int, float):
        raise InputError(f"{asked}: its value is {known[key]!r}. Name a parameter that is a number, or give it one.")
    component = getattr(job.experiment, role)
    return known[key] if job.runner.workers.call(component.use, _is_whole, component, key) else float(known[key])


def _is_whole(component: Component, key: str) -> bool:
    """Whether a parameter is annotated to take only whole numbers."""
    declared = declared_parameters(component.load()).get(key)
    return declared is not None and {"int", "float"} & set(declared.type_text.split()) == {"int"}


def applied(experiment: Experiment, record: CalibrationRecord | None) -> Experiment:
    """The experiment with what a calibration set."""
    if record is None:
        return experiment
    if record["parameter"] is None:
        return replace(experiment, alarm_level=record["value"])
    return replace(experiment, algorithm=with_parameters(experiment.algorithm, {record["parameter"]: record["value"]}))


class Calibrator:
    def __init__(self) -> None:
        self._records: dict[tuple, CalibrationRecord] = {}
        self._locks: defaultdict[tuple, threading.Lock] = defaultdict(threading.Lock)

    def record(self, runner: Runner, experiment: Experiment, calibration: Calibration) -> CalibrationRecord | None:
        """None if no rate is asked for."""
        if calibration.false_alarm is None:
            return None
        key = calibration_key(experiment, calibration)
        with self._locks[key]:
            if key not in self._records:
                nominal = with_metric(replace(experiment, scenario=experiment.fit_scenario), "false_alarm")
                try:
                    self._records[key] = self._found(runner, nominal, calibration, calibration.false_alarm)
                except InputError as error:
                    raise InputError(f"{experiment.algorithm.place}, calibrate: {error}") from None
        return self._records[key]

    def _found(self, runner: Runner, nominal: Experiment, calibration: Calibration, rate: float) -> CalibrationRecord:
        job, name = runner.prepare(nominal), calibration.parameter
        if name is None:
            value, reached, spent = alarm_level(job, rate, calibration.trials)
            return CalibrationRecord(false_alarm=rate, parameter=None, value=value, reached=reached, trials=spent)

        def job_at(value: float) -> Job:
            return runner.prepare(replace(nominal, algorithm=with_parameters(nominal.algorithm, {name: value})))

        start = numeric_parameter(job, "algorithm", name, f"parameter = {name!r}")
        found = parameter_value(job_at, name, start, rate, calibration.trials)
        return CalibrationRecord(
            false_alarm=rate, parameter=name, value=found.value, reached=found.rate, trials=found.spent
        )
