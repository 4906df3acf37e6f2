"""The textbook domain: independent standard normal values, and linear models driven by them."""

from .simulated import Shift
from .state_space import StateSpace, StateSpaceSignals

__all__ = ["Shift", "StateSpace", "StateSpaceSignals"]
