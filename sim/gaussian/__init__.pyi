from .simulated import Shift
from .state_space import StateSpace, StateSpaceSignals

__all__ = ["Shift", "StateSpace", "StateSpaceSignals"]
