"""A complementary attitude filter: the gyros for what is quick, and gravity and the magnetic field for what is slow."""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numba import njit
from numba.extending import register_jitable

from ...sim.errors import InputError
from ...sim.inertial.attitude_signals import NORTH, UP, AttitudeSignals
from ...sim.parameters import Positive
from ...sim.signals import Floats, Signals
from .mechanisation import plain
from .rotations import Vector, about, cross, dot, plus, product, rotate, triple


@dataclass(frozen=True)
class Complementary:
    """A simple baseline for attitude. It follows the gyros, and turns slowly toward gravity and magnetic north.

    With α the rotation that would take the measured force to the vertical, ψ the rotation about the vertical that
    would take the measured field to north, C the attitude and b the gyros' bias:

        dC/dt = C·[(ω − b)×] + [c×]·C,     c = α/tilt_s + ψ/heading_s,     db/dt = −Cᵀ·c/bias_s

    The field never moves the tilt. At the start it takes the mean of the samples so far. It rejects nothing, so an
    acceleration tilts it and a magnetic disturbance turns it.
    """

    tilt_s: Annotated[Positive, "the time constant of the tilt's correction"] = 3.0
    heading_s: Annotated[Positive, "that of the heading's"] = 10.0
    bias_s: Annotated[Positive, "that with which it learns the gyros' bias; inf for never"] = 40.0

    def estimate(self, signals: Signals) -> Floats:
        """Filter each trial.

        Args:
            signals: `AttitudeSignals`. With no magnetometer, the heading follows the gyros alone.

        Returns:
            Quaternions w, x, y, z from body to navigation axes, (trials, epochs, 4).
        """
        if not isinstance(signals, AttitudeSignals) or signals.interval_s is None:
            raise InputError("An attitude filter needs the scenario inertial.attitude or inertial.recorded_attitude.")
        gyro, accel, field = map(plain, (signals.gyro_rad_per_s, signals.accel_m_per_s2, signals.field_ut))
        times_s = float(signals.interval_s), float(self.tilt_s), float(self.heading_s), float(self.bias_s)
        return _filter(gyro, accel, field, UP[signals.frame], NORTH[signals.frame], *times_s)


@njit(cache=True, error_model="numpy")
def _filter(
    gyro: Floats,
    accel: Floats,
    field: Floats,
    up: Vector,
    north: Vector,
    dt: float,
    tilt_s: float,
    heading_s: float,
    bias_s: float,
) -> Floats:
    out, zero = np.empty((gyro.shape[0], gyro.shape[1], 4)), (0.0, 0.0, 0.0)
    for trial in range(len(out)):
        q, bias, last_field, fields = (1.0, 0.0, 0.0, 0.0), zero, -1, 0
        for k in range(out.shape[1]):
            q = product(q, about(plus(zero, dt, plus(triple(gyro[trial], k, 0), -1.0, bias))))
            gain, is_starting = _gain(dt, tilt_s, k + 1)
            tilt = plus(zero, gain, _onto(rotate(q, triple(accel[trial], k, 0)), up, north))
            q, learned = product(about(tilt), q), zero if is_starting else tilt
            measured = rotate(q, triple(field[trial], k, 0))
            if dot(measured, measured) > 0:  # neither NaN nor a dropout
                fields += 1
                gain, is_starting = _gain((k - last_field) * dt, heading_s, fields)
                turn = plus(zero, gain, _onto(plus(measured, -dot(measured, up), up), north, up))
                q, last_field = product(about(turn), q), k
                if not is_starting:
                    learned = plus(learned, 1.0, turn)
            bias = plus(bias, -1 / bias_s, rotate((q[0], -q[1], -q[2], -q[3]), learned))
            out[trial, k, 0], out[trial, k, 1], out[trial, k, 2], out[trial, k, 3] = q
    return out


@register_jitable
def _gain(step_s: float, time_constant_s: float, count: int) -> tuple[float, bool]:
    """The share of an error to take out, and whether that is still the share of a running mean."""
    steady = 1 - math.exp(-step_s / time_constant_s)
    return max(steady, 1 / count), 1 / count > steady


@register_jitable
def _onto(vector: Vector, target: Vector, spare_axis: Vector) -> Vector:
    """The shortest rotation that turns a vector toward a unit vector; about `spare_axis` if they are opposite."""
    axis, along = cross(vector, target), dot(vector, target)
    across = math.sqrt(dot(axis, axis))
    if across > 0:
        return plus((0.0, 0.0, 0.0), math.atan2(across, along) / across, axis)
    return plus((0.0, 0.0, 0.0), math.pi if along < 0 else 0.0, spare_axis)
