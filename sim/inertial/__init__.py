"""Trajectories, IMU errors, a GPS receiver, and the readers of IMU logs and RTKLIB solutions."""

from .error_model import ErrorModel
from .imu_log import ImuFormat, read_imu_log
from .missions import Drive, Rest, Survey
from .rtklib import read_rtklib
from .signals import InertialSignals

__all__ = ["Drive", "ErrorModel", "ImuFormat", "InertialSignals", "Rest", "Survey", "read_imu_log", "read_rtklib"]
