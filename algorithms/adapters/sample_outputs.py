"""What `update` returns at each epoch under `sample_by_sample`, gathered into a Detection or an Estimate."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import Enum
from numbers import Real
from typing import Any

import numpy as np

from ...sim.errors import PluginError, suggest
from ...sim.signals import Flags, Floats, Integers
from ..outputs import ESTIMATE_OUTPUTS, FILTER_OUTPUTS, Detection, Estimate

_NUMBERS = frozenset({float, bool, np.float64, np.bool_})
_VECTORS = ("estimate", "sigma", "innovation", "protection_level")
_LONE_SCORE = ""


class _Mark(Enum):
    NOT_JUDGED = "not judged"


NOT_JUDGED = _Mark.NOT_JUDGED
"""What `update` returns, under `sample_by_sample`, for an epoch in warm-up or without data."""


@dataclass
class Trial:
    """One trial's outputs, each (epochs, ...) with NaN where `update` gave none.

    Attributes:
        tests: The scores, by the name of their test.
        judged: The epochs that have a score; None for all.
        fields: A filter's other outputs, by their names. `valid` is 1 at each epoch that has an estimate.
    """

    tests: dict[str, Floats] = field(default_factory=dict)
    judged: Flags | None = None
    fields: dict[str, Floats] = field(default_factory=dict)

    def at_epochs(self, steps: Integers) -> "Trial":
        """Of outputs at the IMU's rate, those at the epochs' steps, and the highest score since the epoch before."""
        fields = {name: series[steps] for name, series in self.fields.items()}
        starts, taken = np.r_[0, steps[:-1] + 1], slice(steps[-1] + 1)
        judged = np.ones(taken.stop, dtype=bool) if self.judged is None else self.judged[taken]
        tests = {
            name: np.maximum.reduceat(np.where(judged, score[taken], -np.inf), starts)
            for name, score in self.tests.items()
        }
        return Trial(tests, np.logical_or.reduceat(judged, starts), fields)

    def same_as(self, other: "Trial") -> bool:
        return _same(self.tests, other.tests) and _same(self.fields, other.fields)


def _same(first: dict[str, Floats], second: dict[str, Floats]) -> bool:
    return first.keys() == second.keys() and all(
        first[name].shape == second[name].shape
        and np.allclose(first[name], second[name], rtol=1e-9, atol=1e-12, equal_nan=True)
        for name in first
    )


def gathered(returned: Iterable[Any], gives: str | None) -> Trial:
    """One trial, from what `update` returns at each epoch."""
    epochs = [value if type(value) in _NUMBERS else _copied(value) for value in returned]
    if gives != "estimate" and _NUMBERS.issuperset(map(type, epochs)):
        return Trial({_LONE_SCORE: np.array(epochs, dtype=np.float64)})
    if gives == "estimate" or (gives is None and any(map(_is_from_a_filter, epochs))):
        return _filter_trial(epochs)
    return _scores(epochs)


def _copied(value: Any) -> Any:
    """A filter returns its own arrays, and changes them at the next epoch."""
    if isinstance(value, np.ndarray):
        return value.copy()
    if type(value) is dict or isinstance(value, Mapping):
        return {name: item if type(item) in _NUMBERS else _copied(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [item if type(item) in _NUMBERS else _copied(item) for item in value]
    if isinstance(value, Estimate):
        return _copied({name: getattr(value, name, value.values) for name in ESTIMATE_OUTPUTS})
    return value


def _is_score(value: Any) -> bool:
    return type(value) in _NUMBERS or isinstance(value, Real)


def _is_from_a_filter(value: Any) -> bool:
    """A detector may have a test named "estimate", but then among tests with names of their own."""
    if not isinstance(value, dict):
        return isinstance(value, np.ndarray | list)
    return "estimate" in value and (value.keys() <= set(FILTER_OUTPUTS) or not all(map(_is_score, value.values())))


def _scores(epochs: list[Any]) -> Trial:
    tests: dict[str, Floats] = {}
    for epoch, value in enumerate(epochs):
        if value is NOT_JUDGED:
            continue
        scores = value if isinstance(value, dict) else {_LONE_SCORE: value}
        tests = tests or {name: np.full(len(epochs), np.nan) for name in scores}
        if not scores or scores.keys() != tests.keys() or not all(map(_is_score, scores.values())):
            raise TypeError(
                f"update() returned {value!r} at epoch {epoch}; return a number, a boolean, NOT_JUDGED, or a "
                'dictionary of numbers with the same names at every epoch. A filter returns {"estimate": ...}'
            )
        for name, score in scores.items():
            tests[name][epoch] = score
    return Trial(tests, np.array([value is not NOT_JUDGED for value in epochs]))


def _filter_trial(epochs: list[Any]) -> Trial:
    outputs = [_named_outputs(value, epoch) for epoch, value in enumerate(epochs)]
    names = set[str]().union(*outputs)
    for name in names.difference(FILTER_OUTPUTS):
        in_full = [output for output in FILTER_OUTPUTS if output.startswith(str(name))]
        hint = suggest(str(name), in_full or FILTER_OUTPUTS)
        raise PluginError(f"update() returned {name!r}, which is no output of a filter. {hint}")
    trial = Trial(judged=np.zeros(len(outputs), dtype=bool))
    if "score" in names:
        trial = _scores([_gate_score(output) for output in outputs])
    for name in names - {"score", "judged", "valid"}:
        if given := _given(name, outputs):
            trial.fields[name] = _series(name, given, len(outputs))
    trial.fields["valid"] = np.zeros(len(outputs))
    trial.fields["valid"][[k for k in _given("estimate", outputs) if outputs[k].get("valid", True)]] = 1
    return trial


def _gate_score(output: dict[str, Any]) -> Any:
    if output.get("score") is None or not output.get("judged", True):
        return NOT_JUDGED
    score = output["score"]
    if isinstance(score, np.ndarray) and score.size == 1:  # as yᵀ·S⁻¹·y of a column vector is
        return score.item()
    return score


def _named_outputs(value: Any, epoch: int) -> dict[str, Any]:
    """What the filter gave at one epoch."""
    if value is NOT_JUDGED:
        return {}
    if value is None:
        raise TypeError(f"update() returned None at epoch {epoch}; return the estimate, or NOT_JUDGED if there is none")
    if not isinstance(value, dict):
        return {"estimate": value}
    return value


def _given(name: str, outputs: list[dict[str, Any]]) -> dict[int, Any]:
    """One output, by the epochs that have it."""
    items = enumerate([output.get(name) for output in outputs])
    return {epoch: item for epoch, item in items if item is not None and item is not NOT_JUDGED}


def _series(name: str, given: dict[int, Any], epochs: int) -> Floats:
    try:
        stacked = np.array(list(given.values()), dtype=np.float64)
    except (TypeError, ValueError):
        # A bare NaN stands for a whole array of them.
        given = {epoch: item for epoch, item in given.items() if not (isinstance(item, float) and np.isnan(item))}
        stacked = _stacked_one_by_one(name, given)
    if name in _VECTORS and stacked.ndim == 3 and 1 in stacked.shape[1:]:  # a column or a row vector
        stacked = stacked.reshape(len(stacked), -1)
    series = np.full((epochs, *stacked.shape[1:]), np.nan)
    series[list(given)] = stacked
    return series


def _stacked_one_by_one(name: str, given: dict[int, Any]) -> Floats:
    """For items whose shapes differ, which may be in no more than their axes of length 1."""
    arrays: list[Floats] = []
    for epoch, item in given.items():
        try:
            array = np.asarray(item, dtype=np.float64)
            arrays.append(array.reshape(arrays[0].shape if arrays else array.shape))
        except (TypeError, ValueError):
            raise TypeError(
                f"update() returned {item!r} as {name!r} at epoch {epoch}; return as many numbers at every epoch, "
                "with NaN for a measurement that is absent"
            ) from None
    return np.array(arrays)


def _joined(trials: list[Trial], name: str, epochs: int) -> Floats | None:
    """An output of all trials, (trials, epochs, ...); None if no trial has it."""
    given = {index: trial.fields[name] for index, trial in enumerate(trials) if name in trial.fields}
    if not given:
        return None
    shape = max((series.shape[1:] for series in given.values()), key=len)
    joined = np.full((len(trials), epochs, *shape), np.nan)
    for index, series in given.items():
        if not np.isnan(series).all():
            joined[index] = series.reshape(epochs, *shape)
    return joined


def as_estimate(trials: list[Trial], epochs: int) -> Estimate:
    found = {name: _joined(trials, name, epochs) for name in ESTIMATE_OUTPUTS}
    values, valid = found.pop("estimate"), found.pop("valid")
    if values is None or valid is None:
        raise PluginError('update() returned no estimate at any epoch. A filter returns {"estimate": ...}.')
    return Estimate(
        values,
        valid == 1,
        found["sigma"],
        covariance=found["covariance"],
        innovation=found["innovation"],
        innovation_covariance=found["innovation_covariance"],
    )


def as_detection(trials: list[Trial], epochs: int) -> Detection:
    if any(trial.fields for trial in trials) and not any(trial.tests for trial in trials):
        raise PluginError(
            'update() returned an estimate and no score. Add "score" to its dictionary, or mark the class with '
            '@sample_by_sample(gives="estimate").'
        )
    names = next((list(trial.tests) for trial in trials if trial.tests), [_LONE_SCORE])
    scores = {name: np.full((len(trials), epochs), np.nan) for name in names}
    judged = np.ones((len(trials), epochs), dtype=bool)
    for index, trial in enumerate(trials):
        if trial.tests and trial.tests.keys() != scores.keys():
            raise TypeError(f"update() returned the tests {list(trial.tests)} in one trial and {names} in another")
        for name, values in trial.tests.items():
            scores[name][index] = values
        if trial.judged is not None:
            judged[index] = trial.judged
    excluded = _joined(trials, "excluded", epochs)
    return Detection(
        scores[_LONE_SCORE] if names == [_LONE_SCORE] else scores,
        judged=judged,
        statistic=_joined(trials, "statistic", epochs),
        excluded=None if excluded is None else np.nan_to_num(excluded, nan=-1).astype(np.int64),
        estimate=_joined(trials, "estimate", epochs),
        protection_level=_joined(trials, "protection_level", epochs),
    )
