"""Trajectories, IMU errors, a GPS receiver, and the readers of IMU logs and RTKLIB solutions."""

from .error_model import ErrorModel
from .frames import Origin, state_error
from .grades import GRADES
from .imu_log import ImuFormat, read_imu_log
from .missions import Drive, Rest, Survey
from .rtklib import read_rtklib
from .signals import InertialSignals

__all__ = [
    "GRADES",
    "Drive",
    "ErrorModel",
    "ImuFormat",
    "InertialSignals",
    "Origin",
    "Rest",
    "Survey",
    "read_imu_log",
    "read_rtklib",
    "state_error",
]
