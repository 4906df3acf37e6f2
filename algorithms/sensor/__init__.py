"""Baselines for any sensor, each fitted to its healthy readings."""

from .adaptive import Adaptive
from .chi_square import ChiSquare
from .cusum import Cusum
from .limit import Limit

__all__ = ["Adaptive", "ChiSquare", "Cusum", "Limit"]
