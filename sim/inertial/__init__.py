"""Trajectories, IMU errors, a GPS receiver, and the readers of IMU logs and RTKLIB solutions."""

from .attitude import Attitude
from .attitude_signals import AttitudeSignals
from .error_model import ErrorModel
from .formats.imu_log import ImuFormat, read_imu_log
from .formats.rtklib import read_rtklib
from .gimbals import PlatformSignals
from .gravity_line import GravityLine
from .line_scan import LineScan
from .loss_of_lock import LossOfLock
from .recorded_attitude import RecordedAttitude
from .signals import InertialSignals
from .simulated import Drive, Rest, Survey

__all__ = [
    "Attitude",
    "AttitudeSignals",
    "Drive",
    "ErrorModel",
    "GravityLine",
    "ImuFormat",
    "InertialSignals",
    "LineScan",
    "LossOfLock",
    "PlatformSignals",
    "RecordedAttitude",
    "Rest",
    "Survey",
    "read_imu_log",
    "read_rtklib",
]
