from .cusum import Cusum
from .ewma import Ewma
from .kalman_filter import Kalman
from .shewhart import Shewhart

__all__ = ["Cusum", "Ewma", "Kalman", "Shewhart"]
