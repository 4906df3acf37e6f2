"""Strapdown and gimballed navigation, GPS/INS filters, their fault detectors, georeferencing and gravimetry."""

from .antenna_attitude import AntennaAttitude
from .complementary import Complementary
from .cycle_slip import CycleSlipTest
from .filters import Loose, Tight
from .georeferencing import exterior_orientation
from .gravimetry import Gravimetry
from .innovation import InnovationTest
from .platform import Platform
from .slip_repair import SlipRepair
from .strapdown import Strapdown

__all__ = [
    "AntennaAttitude",
    "Complementary",
    "CycleSlipTest",
    "Gravimetry",
    "InnovationTest",
    "Loose",
    "Platform",
    "SlipRepair",
    "Strapdown",
    "Tight",
    "exterior_orientation",
]
