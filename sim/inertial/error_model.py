"""What is wrong with an inertial system: its gyros, its accelerometers, its start and its gravity model."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace

import numpy as np

from ..errors import InputError, suggest
from ..noise import gauss_markov, random_walk
from ..signals import Floats
from ..units import MICRO_G, STANDARD_GRAVITY_M_PER_S2
from .frames import ARCSEC

DEG_PER_H = math.radians(1) / 3600
ROOT_HOUR = 60.0
_CONSTANTS = 6 + 36  # the turn-on biases, and a matrix from true to measured increments


@dataclass(frozen=True)
class ErrorModel:
    """Standard deviations, the same for each axis, in the units of data sheets. Zero switches a term off.

        measured = quantise(clip((I + M)·true + turn-on bias + in-run bias + bias walk + white noise))

    M holds scale factors, misalignments and the gyros' response to force. The in-run bias and the error of the gravity
    model are Gauss-Markov processes over `correlation_s`. `position_m` to `azimuth_arcsec` are the errors of the start.
    """

    gyro_bias_deg_per_h: float = 0.0
    gyro_in_run_deg_per_h: float = 0.0
    gyro_walk_deg_per_h_per_sqrt_h: float = 0.0
    gyro_noise_deg_per_sqrt_h: float = 0.0
    gyro_scale_ppm: float = 0.0
    gyro_g_deg_per_h_per_g: float = 0.0
    gyro_quantum_arcsec: float = 0.0
    gyro_range_deg_per_s: float = 0.0
    accel_bias_ug: float = 0.0
    accel_in_run_ug: float = 0.0
    accel_walk_ug_per_sqrt_h: float = 0.0
    accel_noise_ug_per_sqrt_hz: float = 0.0
    accel_scale_ppm: float = 0.0
    accel_quantum_m_per_s: float = 0.0
    accel_range_g: float = 0.0
    misalignment_arcsec: float = 0.0
    gravity_ug: float = 0.0
    position_m: float = 0.0
    velocity_m_per_s: float = 0.0
    tilt_arcsec: float = 0.0
    azimuth_arcsec: float = 0.0
    correlation_s: float = 1000.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not 0 <= value < 1e12:
                raise InputError(f"The error term {name} is {value}. Give a finite size, zero or more.")
        if self.correlation_s == 0:
            raise InputError("correlation_s is 0. Give the in-run biases a correlation time, such as 1000.")

    def changed(self, terms: Mapping[str, float]) -> "ErrorModel":
        _check_names(terms)
        return replace(self, **terms)

    def only(self, names: Iterable[str]) -> "ErrorModel":
        """The same with all other terms switched off."""
        _check_names(names)
        return ErrorModel(**{name: getattr(self, name) for name in (*names, "correlation_s")})

    # These are in SI units, for three gyros and then three accelerometers.

    @property
    def bias(self) -> Floats:
        return _six(self.gyro_bias_deg_per_h * DEG_PER_H, self.accel_bias_ug * MICRO_G)

    @property
    def in_run(self) -> Floats:
        return _six(self.gyro_in_run_deg_per_h * DEG_PER_H, self.accel_in_run_ug * MICRO_G)

    @property
    def walk(self) -> Floats:
        return (
            _six(self.gyro_walk_deg_per_h_per_sqrt_h * DEG_PER_H, self.accel_walk_ug_per_sqrt_h * MICRO_G) / ROOT_HOUR
        )

    @property
    def white(self) -> Floats:
        return _six(math.radians(self.gyro_noise_deg_per_sqrt_h) / ROOT_HOUR, self.accel_noise_ug_per_sqrt_hz * MICRO_G)

    @property
    def quantum(self) -> Floats:
        return _six(self.gyro_quantum_arcsec * ARCSEC, self.accel_quantum_m_per_s)

    @property
    def coupling(self) -> Floats:
        """The standard deviation of each element of M, (6, 6)."""
        sigma = np.zeros((6, 6))
        sigma[:3, :3] = sigma[3:, 3:] = self.misalignment_arcsec * ARCSEC
        np.fill_diagonal(sigma, 1e-6 * _six(self.gyro_scale_ppm, self.accel_scale_ppm))
        sigma[:3, 3:] = self.gyro_g_deg_per_h_per_g * DEG_PER_H / STANDARD_GRAVITY_M_PER_S2
        return sigma

    @property
    def start(self) -> Floats:
        """Position, velocity, and rotation about north, east and down, (9,)."""
        angles = ARCSEC * np.array([self.tilt_arcsec, self.tilt_arcsec, self.azimuth_arcsec])
        return np.r_[_six(self.position_m, self.velocity_m_per_s), angles]

    @staticmethod
    def noise_size(seconds: int, rate_hz: int) -> int:
        """How many normal values `measured` takes."""
        return _CONSTANTS + seconds * (12 + 6 * rate_hz)

    def measured(self, increments: Floats, normal: Floats, rate_hz: int) -> Floats:
        """What the IMU reports, (trials, samples, 6), for true increments (samples, 6) or (trials, samples, 6).

        The biases change once a second.
        """
        trials, seconds, dt = len(normal), increments.shape[-2] // rate_hz, 1 / rate_hz
        turn_on, matrix, slow, white = np.split(normal, [6, _CONSTANTS, _CONSTANTS + 12 * seconds], axis=1)
        slow = slow.reshape(trials, 2, 6, seconds)
        bias = self.in_run[:, None] * gauss_markov(slow[:, 0], self.correlation_s)
        bias += self.walk[:, None] * random_walk(slow[:, 1]) + (self.bias * turn_on)[..., None]

        out = increments @ (np.eye(6) + self.coupling * matrix.reshape(trials, 6, 6)).swapaxes(1, 2)
        # Rows of a whole second, since numpy is slow along an axis of six.
        by_second = out.reshape(trials, seconds, -1)
        by_second += white.reshape(by_second.shape) * np.tile(self.white * math.sqrt(dt), rate_hz)
        by_second += np.tile(dt * bias.swapaxes(1, 2), rate_hz)
        limit = dt * _six(math.radians(self.gyro_range_deg_per_s), self.accel_range_g * STANDARD_GRAVITY_M_PER_S2)
        if limit.any():
            limit = np.tile(np.where(limit > 0, limit, np.inf), rate_hz)
            np.clip(by_second, -limit, limit, out=by_second)
        for axis in np.flatnonzero(self.quantum):
            # A counter keeps what is left over for the next sample.
            counts = np.rint(np.cumsum(out[..., axis], axis=1) / self.quantum[axis])
            out[..., axis] = np.diff(counts, axis=1, prepend=0.0) * self.quantum[axis]
        return out


TERMS = tuple(field.name for field in fields(ErrorModel))


def _six(first: float, second: float) -> Floats:
    return np.array([first, first, first, second, second, second])


def _check_names(names: Iterable[str]) -> None:
    for name in names:
        if name not in TERMS:
            raise InputError(f"There is no error term {name!r}. {suggest(name, TERMS)}")
