from .adapters.c_function import CFunction
from .adapters.c_step import CStep
from .adapters.command import Command
from .adapters.fmu import Fmu
from .adapters.sample_by_sample import NOT_JUDGED, sample_by_sample
from .outputs import Detection, Estimate
from .protocols import Detector, Estimator

__all__ = [
    "NOT_JUDGED",
    "CFunction",
    "CStep",
    "Command",
    "Detection",
    "Detector",
    "Estimate",
    "Estimator",
    "Fmu",
    "sample_by_sample",
]
