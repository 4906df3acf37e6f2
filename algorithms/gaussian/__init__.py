"""Control charts for standard normal values."""

from .cusum import Cusum
from .ewma import Ewma
from .shewhart import Shewhart

__all__ = ["Cusum", "Ewma", "Shewhart"]
