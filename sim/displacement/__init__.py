"""Daily positions of reference stations, simulated and read from files."""

from .positions import Positions
from .series import Series, read_series

__all__ = ["Positions", "Series", "read_series"]
