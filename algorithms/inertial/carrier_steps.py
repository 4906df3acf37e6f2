"""The change of each carrier from one epoch to the next, less the change that the INS predicts."""

from typing import NamedTuple

import numpy as np

from ...sim.earth import ned_from_ecef
from ...sim.errors import InputError
from ...sim.inertial.frames import matrix_from_euler, rotated
from ...sim.inertial.signals import InertialSignals
from ...sim.signals import Floats, Integers
from .error_state_filter import Pass, forward_passes
from .mechanisation import states_from_rows


class CarrierSteps(NamedTuple):
    """Each array starts with the axes (trials, epochs − 1), from the second epoch on.

    Attributes:
        residual_m: Measured less predicted change, (satellites,); NaN unless the carrier is there at both ends.
        sight: Unit vectors to the satellites, north, east and down, (satellites, 3).
        covariance: Of the antenna's predicted step in the tight filter, in m², (3, 3).
    """

    residual_m: Floats
    sight: Floats
    covariance: Floats


def carrier_steps(signals: InertialSignals, across_outages: bool) -> CarrierSteps:
    """A step starts at the epoch before or, with `across_outages`, at the last one that had any satellite."""
    if signals.ranges is None or signals.satellites is None:
        raise InputError("Cycle slips are found in carrier phases, and these signals hold only fixes.")
    may_start = np.isfinite(signals.ranges[:, :-1]).any(axis=(2, 3)) | (not across_outages)
    starts = np.maximum.accumulate(may_start * np.arange(len(signals.times_s) - 1), axis=1)
    rows, corrections, covariances = [], [], []
    for start, record in zip(starts, forward_passes(signals, tight=True, keep=True), strict=True):
        covariances.append(_step_covariance(record, start))
        rows.append(record.rows.copy())
        corrections.append(record.corrections[1:, :9].copy())
    states, correction = states_from_rows(np.stack(rows), signals.origin), np.stack(corrections)
    arm = rotated(matrix_from_euler(states[..., 6:]), signals.lever_arm_m)
    mat_ne = ned_from_ecef(*np.moveaxis(signals.origin.geodetic(states[..., :3]), -1, 0)[:2])
    offset = (signals.satellites[..., :3] - signals.origin.ecef_m(states[..., None, :3])) @ mat_ne.swapaxes(-1, -2)
    offset -= arm[:, :, None]
    distance = np.sqrt(np.einsum("...i,...i->...", offset, offset))
    sight = offset[:, 1:] / distance[:, 1:, :, None]

    def change(values: Floats) -> Floats:
        return values[:, 1:] - values[np.arange(len(starts))[:, None], starts]

    # An epoch's update is no part of the step that led to it.
    predicted = change(distance) + rotated(sight, correction[..., :3] + np.cross(correction[..., 6:], arm[:, 1:]))
    return CarrierSteps(change(signals.ranges[..., 2]) - predicted, sight, np.stack(covariances))


def _step_covariance(record: Pass, starts: Integers) -> Floats:
    before = record.covariance[starts, :, :3]
    shared = record.transition[1:] @ before
    for step in np.flatnonzero(starts < np.arange(len(starts))):
        shared[step] = record.transition[step + 1] @ shared[step - 1]
    return record.prior[1:, :3, :3] + before[:, :3] - shared[:, :3] - shared[:, :3].swapaxes(1, 2)
