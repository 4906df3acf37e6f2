"""The code-carrier monitors of a GBAS reference station. See docs/domains/gbas.md."""

from .ccd import Ccd
from .innovation import InnovationMonitor

__all__ = ["Ccd", "InnovationMonitor"]
