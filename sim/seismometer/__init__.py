"""A MEMS accelerometer, the ground motions that drive it, and readers of seismic records. Signals are in m/s²."""

from typing import TYPE_CHECKING

from ..lazy import on_first_use
from .reading import read_recording

if TYPE_CHECKING:
    from .accelerogram import Accelerogram
    from .shaking import Sine, Sweep
else:
    __getattr__ = on_first_use(__name__, Accelerogram="accelerogram", Sine="shaking", Sweep="shaking")

__all__ = ["Accelerogram", "Sine", "Sweep", "read_recording"]
