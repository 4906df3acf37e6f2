"""The textbook domain: independent standard normal values."""

from .shift import Shift

__all__ = ["Shift"]
