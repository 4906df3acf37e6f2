"""Strapdown navigation, GPS/INS filters and smoothers, their fault detectors, and direct georeferencing."""

from .cycle_slip import CycleSlipTest
from .filters import Loose, Tight
from .georeferencing import exterior_orientation
from .innovation import InnovationTest
from .strapdown import Strapdown

__all__ = ["CycleSlipTest", "InnovationTest", "Loose", "Strapdown", "Tight", "exterior_orientation"]
