"""A MEMS accelerometer, the ground motions that drive it, and readers of seismic records. Signals are in m/s²."""

from .reading import read_recording
from .recording import Channel, Recording
from .response_spectrum import response_spectrum

__all__ = ["Channel", "Recording", "read_recording", "response_spectrum"]
