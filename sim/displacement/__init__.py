"""Daily positions of reference stations, simulated and read from files."""

from typing import TYPE_CHECKING

from ..lazy import on_first_use
from .positions import Positions
from .series import read_series

if TYPE_CHECKING:
    from .network import Network
    from .recorded import RecordedStations
    from .station import Station
else:
    __getattr__ = on_first_use(__name__, Network="network", RecordedStations="recorded", Station="station")

__all__ = ["Network", "Positions", "RecordedStations", "Station", "read_series"]
