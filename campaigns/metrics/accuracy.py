"""How far an estimate is from the truth."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Annotated, Any, ClassVar

import numpy as np

from ...sim.errors import InputError, PluginError
from ...sim.parameters import Index
from ...sim.signals import Flags, Floats
from ..harness.batch import Batch
from ..harness.outcomes import Outcomes
from ..harness.validation import real_array

Components = Annotated[tuple[Index, ...] | None, "columns of the estimate to include, from 0; by default all"]

_DEGREES = ("deg", "°", "degree", "degrees")
# A heading in radians that is not wrapped may make a few turns. Past this, it could as well be in degrees.
_LARGEST_RADIANS = 8 * math.pi
# An error within this share of a whole turn, among errors that are mostly within it of zero, looks like a wrap.
_NEAR_A_TURN = 0.1


@dataclass(frozen=True)
class RmsError:
    """Root mean square distance from the truth over the evaluation window.

    The errors of the scenario's `angle_columns` wrap. A trial in which the algorithm gives no output for a watched
    epoch is censored: skipping hard epochs earns nothing.
    """

    components: Components = None

    kind: ClassVar[str] = "rms"

    def measure(self, batch: Batch) -> Outcomes:
        if getattr(batch.scenario, "_truth_is_quaternion", False):
            raise InputError(
                "rms_error of quaternions is no angle, and never exceeds 1.42. Use the metric inertial.attitude_error "
                'for degrees, or give the scenario `truth_form = "angles"` for radians.'
            )
        errors = estimation_errors(batch)
        columns = chosen_columns("rms_error", self.components, errors.shape[2])
        watched, taken = batch.watched(errors.shape[1]), errors[:, :, columns]
        require_truth(batch, columns, watched)
        squares = np.einsum("tek,tek->te", taken, taken)
        unit = getattr(batch.scenario, "truth_unit", "")
        return mean_over(squares, watched, unit, wrap_warning(errors, columns, watched))


def mean_over(values: Floats, wanted: Flags, unit: str | None = None, warning: str = "") -> Outcomes:
    """Skipping hard epochs earns nothing: a trial with a NaN among the wanted ones is censored."""
    missing = wanted & np.isnan(values)
    means = np.where(wanted & ~missing, values, 0.0).sum(axis=1) / wanted.sum(axis=1)
    return Outcomes(means, censored=np.asarray(missing.any(axis=1)), unit=unit, by_epoch=values, warning=warning)


def chosen_columns(metric: str, components: tuple[int, ...] | None, count: int) -> slice | list[int]:
    """What picks a metric's `components` out of `count` columns."""
    if components is None:
        return slice(None)
    if not components or max(components) >= count:
        raise InputError(f"{metric}: components = {list(components)}; pick from 0 to {count - 1}.")
    return list(components)


def estimation_errors(batch: Batch) -> Floats:
    """Estimate less truth, (trials, epochs, columns), with angles wrapped. NaN where there is no estimate."""
    truth = batch.truth.values
    if truth is None:
        raise InputError("Judging an estimate needs a scenario whose truth has `values`. Use one that has.")
    if batch.subject.is_estimator or batch.detection.estimate is None:
        values, valid = batch.estimate.values, batch.estimate.valid
    else:
        values, valid = real_array(batch.subject.name, "estimate", batch.detection.estimate), batch.detection.judged
    errors = errors_against(batch, values, truth)
    if valid is not None:
        errors[~valid] = np.nan
    return errors


def errors_against(batch: Batch, values: Floats, truth: Floats) -> Floats:
    """`values` less the truth, (trials, epochs, columns), with the scenario's angles wrapped."""
    if _without_single_axes(np.shape(values)) != _without_single_axes(np.shape(truth)):
        raise PluginError(
            f"Plug-in {batch.subject.name} returned an estimate of shape {np.shape(values)}, and the truth has "
            f"shape {np.shape(truth)}. They must be the same: give every column of the truth, and no other. For a "
            "column that it does not estimate, give 0, with any sigma, and list the others in the metric's table, as "
            'in [metric.position] with use = "rms_error" and components = [0].'
        )
    truth = np.reshape(truth, (*values.shape[:2], -1))
    values = values.reshape(truth.shape)
    if getattr(batch.scenario, "_truth_is_quaternion", False):  # q and −q are one attitude
        truth = truth * np.copysign(1.0, np.sum(values * truth, axis=2, keepdims=True))
    errors = values - truth
    for column, turn in _angle_turns(batch.scenario, truth).items():
        errors[:, :, column] -= turn * np.rint(errors[:, :, column] / turn)
    return errors


def require_truth(batch: Batch, columns: slice | list[int], watched: Flags) -> None:
    """Refuse columns of which the scenario does not know the truth."""
    truth = np.reshape(np.asarray(batch.truth.values), (*watched.shape, -1))[:, :, columns]
    if np.isnan(truth.min()) and np.isnan(truth[watched]).any():
        raise InputError(
            "The scenario's truth is NaN in the evaluation window. Give the metric the `components` that it knows, or "
            "leave those epochs out of `Truth.watch`."
        )


def _without_single_axes(shape: tuple[int, ...]) -> tuple[int, ...]:
    """A filter's state may be a column vector, and a scalar may be a vector of one."""
    return shape[:2] + tuple(size for size in shape[2:] if size != 1)


def _angle_turns(scenario: Any, truth: Floats) -> dict[int, float]:
    """A whole turn, for each of the scenario's `angle_columns`."""
    declared = getattr(scenario, "angle_columns", None)
    if declared is None:
        return {}
    if isinstance(declared, Mapping):
        return _checked_turns(declared, dict(declared), truth.shape[2])
    unit = str(getattr(scenario, "truth_unit", "")).lower()
    columns = np.ravel(declared).tolist()
    if unit in _DEGREES:
        return _checked_turns(declared, dict.fromkeys(columns, 360.0), truth.shape[2])
    turns = _checked_turns(declared, dict.fromkeys(columns, math.tau), truth.shape[2])
    for column in turns:
        if not unit.startswith("rad") and (np.abs(truth[:, :, column]) > _LARGEST_RADIANS).any():
            raise InputError(
                f"Column {column} of the truth is an angle that passes {_LARGEST_RADIANS:.0f}, and its unit is not "
                f"stated. Give the scenario a whole turn: angle_columns = {{{column}: 360}} for degrees, or "
                f"{{{column}: math.tau}} for radians."
            )
    return turns


def _checked_turns(declared: Any, turns: dict[Any, Any], count: int) -> dict[int, float]:
    for column, turn in turns.items():
        is_column = isinstance(column, Integral) and not isinstance(column, bool) and -count <= int(column) < count
        if not is_column or not isinstance(turn, Real) or not 0 < float(turn) < math.inf:
            raise InputError(
                f"The scenario has angle_columns = {declared!r}. List columns of its truth, from 0 to {count - 1}, or "
                "give each a whole turn, as in {0: 360}."
            )
    return turns


def wrap_warning(errors: Floats, columns: slice | list[int], watched: Flags) -> str:
    """A sentence if an error in one of these columns is a whole turn, as that of an undeclared angle can be."""
    sizes = np.abs(errors[:, :, columns])
    if not (sizes > (1 - _NEAR_A_TURN) * math.tau).any():
        return ""
    for column, size in zip(np.arange(errors.shape[2])[columns], sizes[watched].T, strict=True):
        for turn, name, cure in ((math.tau, "2π", f"({column},)"), (360.0, "360", f"{{{column}: 360}}")):
            if _falls_in_two_groups(size[~np.isnan(size)] / turn):
                return (
                    f"The error of column {column} jumps by {name}, as an angle does where it wraps, and that counts "
                    f"as error here. If it is an angle, give the scenario `angle_columns = {cure}`."
                )
    return ""


def _falls_in_two_groups(turns: Floats) -> bool:
    """Whether some errors are whole turns, and more of them than lie between two whole turns."""
    is_whole = np.abs(turns - np.rint(turns)) < _NEAR_A_TURN
    is_between = np.abs(turns - np.rint(turns)) > 2.5 * _NEAR_A_TURN
    wraps = np.count_nonzero(is_whole & (turns > 0.5))
    return bool(wraps > np.count_nonzero(is_between) and is_whole.mean() > 0.5 and is_between.mean() < 0.02)
