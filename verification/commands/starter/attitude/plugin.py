"""Check it with: navbench check plugin.py:Mine --scenario inertial.attitude"""

import math

from .....algorithms import sample_by_sample

Vector = list[float]


@sample_by_sample(inputs=["gyro_rad_per_s", "accel_m_per_s2", "field_ut", "interval_s"], gives="estimate")
class Mine:
    """Roll, pitch and yaw from the gyros, drawn slowly toward those of gravity and the compass.

    It is for the frame "ned", and fails near a pitch of 90°. A filter may as well return a quaternion w, x, y, z.
    """

    def __init__(self, time_constant_s: float = 1.0) -> None:
        self.time_constant_s = time_constant_s
        self.angles: Vector | None = None

    def update(self, gyro: Vector, accel: Vector, field: Vector, interval_s: float) -> Vector:
        """One sample, in body axes: forward, right, down."""
        if self.angles is None:
            roll, pitch = level(accel)
            self.angles = [roll, pitch, compass(field, roll, pitch)]
            return self.angles
        roll, pitch, yaw = (
            angle + rate * interval_s for angle, rate in zip(self.angles, self.rates(gyro), strict=True)
        )
        measured, gain = [*level(accel), compass(field, roll, pitch)], interval_s / self.time_constant_s
        pairs = zip((roll, pitch, yaw), measured, strict=True)
        self.angles = [angle + gain * math.remainder(target - angle, math.tau) for angle, target in pairs]
        return self.angles

    def rates(self, gyro: Vector) -> Vector:
        """Of the three angles."""
        (roll, pitch, _), (p, q, r) = self.angles or (0, 0, 0), gyro
        turn = q * math.sin(roll) + r * math.cos(roll)
        return [p + turn * math.tan(pitch), q * math.cos(roll) - r * math.sin(roll), turn / math.cos(pitch)]


def level(accel: Vector) -> tuple[float, float]:
    """Roll and pitch, if the force is only that against gravity."""
    x, y, z = accel
    return math.atan2(-y, -z), math.atan2(x, math.hypot(y, z))


def compass(field: Vector, roll: float, pitch: float) -> float:
    """The yaw from magnetic north."""
    x, y, z = field
    forward = x * math.cos(pitch) + (y * math.sin(roll) + z * math.cos(roll)) * math.sin(pitch)
    return math.atan2(z * math.sin(roll) - y * math.cos(roll), forward)
