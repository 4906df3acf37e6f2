"""Satellite orbits and receiver recordings, for every domain that uses GNSS. See docs/formats/gnss.md."""

from .almanac import read_almanac
from .constellation import Constellation, nominal_galileo, nominal_gps
from .formats import Format, recognise
from .observations import Observations, Signal
from .orbit_files import read_orbits
from .orbits import Klobuchar, Orbits, States
from .sidereon_adapter import read_observations

__all__ = [
    "Constellation",
    "Format",
    "Klobuchar",
    "Observations",
    "Orbits",
    "Signal",
    "States",
    "nominal_galileo",
    "nominal_gps",
    "read_almanac",
    "read_observations",
    "read_orbits",
    "recognise",
]
