"""A verdict on a model that was fitted to data must hold on the other models that the data allow.

A scenario names those by its `pass_variants` and `fail_variants`, and by `margins` the parameters of which a pass
should say how far they may grow.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ...campaigns.execution.experiment import Experiment
from ...campaigns.statistics.evidence import Evidence, Goal
from ...campaigns.statistics.risk import Hypothesis, measure_risk
from ..results import wording
from ..results.verdicts import FAIL, PASS, verdict

_STREAM = "model checks"
# A margin is a share, and is given as the highest of these at which the requirement holds.
_GROWTHS = (0.005, 0.01, 0.02, 0.03, 0.05, 0.07, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.7, 1.0, 2.0)
_ROUGH_TRIALS = 2**17  # enough for a rough search at 1e-12; where no search helps, counting stops here
_COUNTED_LIMIT = 0.01  # below it, a rough search costs less than a rough count


@dataclass(frozen=True)
class _Declared:
    pass_variants: dict[str, dict[str, Any]]
    fail_variants: dict[str, dict[str, Any]]
    margins: dict[str, str]


def with_model_checks(evidence: Evidence, hypotheses: Sequence[Hypothesis], goal: Goal) -> Evidence:
    """The evidence with an objection if a variant overturns its verdict, and with the margins of a pass."""
    found = verdict(goal, evidence)
    if not goal.limits or found not in (PASS, FAIL) or not any(one.job.preflight.reviews for one in hypotheses):
        return evidence
    checks = _Checks(hypotheses, goal)
    evidence = checks.of_a_fail(evidence) if found == FAIL else checks.of_a_pass(evidence)
    return replace(evidence, trials=evidence.trials + checks.spent)


def _declared(experiment: Experiment) -> _Declared:
    source = experiment.source()
    return _Declared(*(dict(source.declared(name, {})) for name in ("pass_variants", "fail_variants", "margins")))


class _Checks:
    def __init__(self, hypotheses: Sequence[Hypothesis], goal: Goal) -> None:
        self._hypotheses, self._goal, self.spent = hypotheses, goal, 0
        jobs = [hypothesis.job for hypothesis in hypotheses]
        self._declared = [
            job.runner.workers.call(job.experiment.scenario.use, _declared, job.experiment) for job in jobs
        ]
        most_trials = min(goal.max_trials or _ROUGH_TRIALS, _ROUGH_TRIALS)
        self._rough = replace(goal, min_trials=None, max_trials=most_trials, rough=True)
        is_probability = jobs[0].preflight.traits.kind == "probability"
        if goal.method == "auto" and is_probability and (goal.maximum or 1.0) < _COUNTED_LIMIT:
            self._rough = replace(self._rough, method="rare_event")

    def of_a_fail(self, evidence: Evidence) -> Evidence:
        for name in dict.fromkeys(name for one in self._declared for name in one.fail_variants):
            changes = [one.fail_variants.get(name, {}) for one in self._declared]
            found = self._measured(changes, self._rough)
            if found.estimate is not None and not self._meets_by_estimate(found):
                found = self._measured(changes, self._goal)
            if self._meets_by_estimate(found) or self._verdict(found) != FAIL:
                objection = (
                    f"The limit is broken on the model, which errs on the side of caution, but that was not shown with "
                    f"{name}: {_finding(found)}. A longer log would bring the two closer."
                )
                return replace(evidence, objections=(*evidence.objections, objection), contradicted=True)
        return evidence

    def of_a_pass(self, evidence: Evidence) -> Evidence:
        for name in dict.fromkeys(name for one in self._declared for name in one.pass_variants):
            changes = [one.pass_variants.get(name, {}) for one in self._declared]
            if self._verdict(self._measured(changes, self._rough)) == PASS:
                continue
            if self._verdict(found := self._measured(changes, self._goal)) != PASS:
                objection = (
                    f"The limit is met on the model, but not with {name}, which the log allows too: "
                    f"{_finding(found)}. Record for longer, or give the algorithm more margin."
                )
                return replace(evidence, objections=(*evidence.objections, objection))
        margins = {name: meaning for one in self._declared for name, meaning in one.margins.items()}
        if not margins:
            return evidence
        parts = [f"{self._growth(name)} {meaning}" for name, meaning in margins.items()]
        return replace(evidence, scope=(*evidence.scope, f"By a rough search, it survives {', and '.join(parts)}."))

    def _growth(self, parameter: str) -> str:
        """By bisection among `_GROWTHS`."""
        holds, breaks = -1, len(_GROWTHS)
        while breaks - holds > 1:
            middle = (holds + breaks) // 2
            changes = [{parameter: _GROWTHS[middle]} if parameter in one.margins else {} for one in self._declared]
            if self._meets_by_estimate(self._measured(changes, self._rough)):
                holds = middle
            else:
                breaks = middle
        if holds < 0:
            return f"less than {100 * _GROWTHS[0]:g}%"
        if breaks == len(_GROWTHS):
            return f"at least {100 * _GROWTHS[holds]:g}%"
        return f"{100 * _GROWTHS[holds]:g}% (not {100 * _GROWTHS[breaks]:g}%)"

    def _meets_by_estimate(self, found: Evidence) -> bool:
        """A rough interval is wide, so its bound would say more of the search than of the margin."""
        if found.estimate is None or math.isnan(found.estimate):
            return self._goal.is_met(found.lower, found.upper)
        return self._goal.is_met(found.estimate, found.estimate)

    def _measured(self, changes: list[dict[str, Any]], goal: Goal) -> Evidence:
        """With each hypothesis' scenario changed. The algorithm keeps its calibration."""
        varied = []
        for hypothesis, change in zip(self._hypotheses, changes, strict=True):
            experiment = hypothesis.job.experiment
            scenario = replace(experiment.scenario, parameters=experiment.scenario.parameters | change)
            varied.append(
                replace(hypothesis, job=hypothesis.job.runner.prepare(replace(experiment, scenario=scenario)))
            )
        found = measure_risk(varied, goal, _STREAM)
        self.spent += found.trials
        return found

    def _verdict(self, found: Evidence) -> str:
        """By the bounds alone: a variant need not be fit to give a verdict by itself."""
        return verdict(self._goal, replace(found, objections=(), contradicted=False))


def _finding(found: Evidence) -> str:
    return f"it then lies in [{wording.number(found.lower, digits=2)}, {wording.number(found.upper, digits=2)}]"
