"""Gets a campaign's points ready: validates, calibrates and probes them all before any is measured."""

import math
import threading
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from ...campaigns.execution.experiment import Experiment
from ...campaigns.execution.preflight import states_mde
from ...campaigns.execution.runner import Job, Runner, blamed
from ...campaigns.plugins.component import Component
from ...campaigns.plugins.parameters import declared_parameters
from ...campaigns.statistics.evidence import Details, Evidence, Goal
from ...campaigns.statistics.margin import with_margin
from ...campaigns.statistics.mde import measure_mde
from ...campaigns.statistics.method import require_fitting_goal
from ...campaigns.statistics.risk import Hypothesis, measure_risk
from ...campaigns.statistics.thresholds import alarm_level
from ...sim.errors import InputError, suggest
from ..config import catalog
from ..config.points import Point, with_values
from ..config.requirements import Requirement
from ..config.schema import Calibration
from ..results.wording import number

_MDE_STREAM = "mde as fault"


def with_metric(experiment: Experiment, metric: str) -> Experiment:
    return replace(experiment, metric=catalog.component("metric", metric, {}, Path(), metric), fault=0.0)


@dataclass(frozen=True)
class Prepared:
    """`mde` is the measurement that gave the fault, if one did. `measurable` is False if it found none."""

    point: Point
    hypotheses: tuple[Hypothesis, ...]
    notes: tuple[str, ...] = ()
    mde: Evidence | None = None
    measurable: bool = True

    @property
    def job(self) -> Job:
        return self.hypotheses[0].job

    def measure(self) -> Evidence:
        goal, item = self.point.goal, self.point.item
        evidence = measure_risk(self.hypotheses, goal) if self.measurable else Evidence(None)
        if self.measurable and isinstance(item, Requirement) and item.margin:
            evidence = with_margin(evidence, self._measure_moved, goal, item.margin, self.nominal(item.margin))
        found = evidence.notes
        given = (*self.notes, *dict.fromkeys(note for one in self.hypotheses for note in one.job.preflight.notes))
        # Where no trial counted, the set-up's notes hold the cause.
        is_blank = evidence.details.get("counted") == 0 or evidence.details.get("censored") == evidence.trials
        notes = (*given, *found) if is_blank else (*found, *given)
        fed = dict.fromkeys(sentence for one in self.hypotheses for sentence in one.job.preflight.scope)
        evidence = replace(evidence, notes=notes, scope=(*evidence.scope, *fed))
        if self.is_calibrated and not item.calibrations:
            evidence = evidence.assuming("one_calibration")
        if self.mde is None:
            return evidence
        injected = Details(injected_mde={"estimate": self.mde.estimate, "interval": [self.mde.lower, self.mde.upper]})
        return replace(evidence, trials=evidence.trials + self.mde.trials, details=evidence.details | injected)

    @property
    def is_calibrated(self) -> bool:
        return self.job.preflight.fitted or self.point.calibration.false_alarm is not None

    def nominal(self, parameter: str) -> float:
        """The value from which a margin starts."""
        role, _, key = parameter.partition(".")
        if role == "fault":
            if (
                self.point.item.hypothesis
                or self.hypotheses[0].faults
                or not isinstance(self.job.experiment.fault, float)
            ):
                raise InputError('margin = "fault" needs `fault` as one number.')
            return self.job.experiment.fault
        known, *inner = self.job.preflight.descriptions[role]["parameters"], *key.split(".")
        while len(inner) > 1 and isinstance(known.get(inner[0]), dict):
            known = known[inner.pop(0)]
        key = ".".join(inner)
        if key not in known:
            raise InputError(f"margin = {parameter!r}: the {role} has no such parameter. {suggest(key, known)}")
        if type(known[key]) not in (int, float):
            raise InputError(f"margin = {parameter!r}: its value is {known[key]!r}. Name a parameter that is a number.")
        component = getattr(self.job.experiment, role)
        return (
            known[key] if self.job.runner.workers.call(component.use, _is_whole, component, key) else float(known[key])
        )

    def _measure_moved(self, value: float, goal: Goal, stream: str) -> Evidence:
        """The algorithm keeps the calibration of the nominal scenario: a margin asks how wrong that may be."""
        assert isinstance(self.point.item, Requirement)
        role, _, key = (self.point.item.margin or "").partition(".")
        moved = []
        for hypothesis in self.hypotheses:
            job = hypothesis.job.at(value)
            if role != "fault":
                part = getattr(job.experiment, role)
                part = replace(part, parameters=with_values(part.parameters, {key: value}))
                job = job.runner.prepare(replace(hypothesis.job.experiment, **{role: part}))
            moved.append(replace(hypothesis, job=job))
        return measure_risk(moved, goal, stream)


def _is_whole(component: Component, key: str) -> bool:
    """Whether a parameter is annotated to take only whole numbers."""
    declared = declared_parameters(component.load()).get(key)
    return declared is not None and {"int", "float"} & set(declared.type_text.split()) == {"int"}


class Preparer:
    def __init__(self, runner: Runner) -> None:
        self._runner = runner
        self._levels: dict[tuple, tuple[float, int]] = {}
        self._locks: defaultdict[tuple, threading.Lock] = defaultdict(threading.Lock)

    def calibrated(self, experiment: Experiment, calibration: Calibration) -> tuple[Experiment, tuple[str, ...]]:
        rate = calibration.false_alarm
        if rate is None:
            return experiment, ()
        key = (experiment.algorithm.key, experiment.fit_scenario.key, rate, calibration.trials, experiment.calibration)
        with self._locks[key]:
            if key not in self._levels:
                nominal = with_metric(replace(experiment, scenario=experiment.fit_scenario), "false_alarm")
                try:
                    self._levels[key] = alarm_level(self._runner.prepare(nominal), rate, calibration.trials)
                except InputError as error:
                    raise InputError(f"{experiment.algorithm.place}, calibrate: {error}") from None
        level, spent = self._levels[key]
        where = f" on scenario {calibration.scenario}" if calibration.scenario else ""
        note = (
            f"The threshold was calibrated to a false-alarm probability of {rate:g}{where}, with {spent:,} separate "
            f"trials: scores are divided by {number(level)}."
        )
        return replace(experiment, alarm_level=level), (note,)

    def prepare(self, point: Point) -> Prepared:
        calibrated, notes = self.calibrated(point.experiment, point.calibration)
        item, hypotheses, mde, measurable = point.item, [], None, True
        try:
            for case in point.cases:
                with _named(case.name):
                    job, told, found = self._job(
                        replace(case.experiment, alarm_level=calibrated.alarm_level), point.goal
                    )
                    notes, mde = (*notes, *told), found or mde
                    measurable &= found is None or (found.estimate is not None and math.isfinite(found.upper))
                    hypotheses.append(
                        Hypothesis(
                            case.name, case.prior, job, case.scenario, case.faults, item.exposure_s, case.simulate
                        )
                    )
            prepared = Prepared(point, tuple(hypotheses), tuple(dict.fromkeys(notes)), mde, measurable)
            _require_fitting_keys(prepared)
        except InputError as error:
            origin = point.place.rpartition(", [[")[0]
            raise (error if str(error).startswith(f"{origin}, [") else InputError(f"{point.place}: {error}")) from None
        return prepared

    def _job(self, experiment: Experiment, goal: Goal) -> tuple[Job, tuple[str, ...], Evidence | None]:
        """The job, notes on its fault, and the measured MDE if that gave the fault."""
        runner = self._runner
        if experiment.fault != "mde":
            return runner.prepare(experiment), (), None
        if runner.workers.call(blamed(experiment), states_mde, experiment):
            return runner.prepare(experiment), ("The fault is the MDE that the scenario specifies.",), None
        search = runner.prepare(with_metric(experiment, "mde"))
        if search.preflight.recorded_trials is not None:
            raise InputError(
                'fault = "mde" would measure the MDE on the very trials that judge, since this recording specifies '
                "none. Give the fault as a number."
            )
        mde = measure_mde(search, Goal(risk=goal.risk, miss_probability=goal.miss_probability), _MDE_STREAM)
        if mde.estimate is None or math.isinf(mde.upper):
            job = runner.prepare(replace(experiment, fault=search.preflight.fault_scale)).at("mde")
            return job, ("The MDE could not be measured.", *mde.notes), mde
        note = (
            f"The scenario specifies no MDE, so the fault is this algorithm's own, measured on other noise: "
            f"{number(mde.upper, search.preflight.fault_unit)}, its upper bound at a miss probability of "
            f"{goal.miss_probability:g}. A worse algorithm gets a larger fault, so limit the `mde` as well."
        )
        return runner.prepare(replace(experiment, fault=mde.upper)), (note,), mde


@contextmanager
def _named(hypothesis: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise (InputError(f"hypothesis {hypothesis!r}: {error}") if hypothesis else error) from None


def _require_fitting_keys(prepared: Prepared) -> None:
    item, job = prepared.point.item, prepared.job
    kind = job.preflight.traits.kind
    require_fitting_goal(job, prepared.point.goal)
    if item.miss_probability and kind != "mde" and not prepared.mde:
        raise InputError("`miss_probability` defines a measured MDE, and none is measured here. Remove it.")
    if item.is_a_risk and kind != "probability":
        raise InputError(
            f"Hypotheses, a range of faults and `exposure_s` are for probabilities, and {job.experiment.metric.use} is "
            "none. Remove them, or sweep `fault` over a list."
        )
    if item.calibrations:
        if not prepared.is_calibrated:
            raise InputError("`calibrations` is for an algorithm with `fit` or `calibrate.false_alarm`. Remove it.")
        if job.runner.workers.call(blamed(job.experiment), _is_fitted_on_a_recording, job.experiment):
            raise InputError("A recording gives only one calibration. Remove `calibrations`.")
    if isinstance(item, Requirement) and item.margin:
        prepared.nominal(item.margin)


def _is_fitted_on_a_recording(experiment: Experiment) -> bool:
    return replace(experiment, scenario=experiment.fit_scenario).source().fits_on_recording
