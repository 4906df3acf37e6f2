"""Satellite orbits and receiver recordings, for every domain that uses GNSS. See docs/formats/gnss.md."""

from .almanac import read_almanac
from .constellation import Constellation, nominal_galileo, nominal_gps
from .formats import recognise
from .observations import Observations
from .orbit_files import read_orbits
from .orbits import Orbits
from .sidereon_adapter import read_observations

__all__ = [
    "Constellation",
    "Observations",
    "Orbits",
    "nominal_galileo",
    "nominal_gps",
    "read_almanac",
    "read_observations",
    "read_orbits",
    "recognise",
]
