"""What is under test: detectors and estimators, and the numerics they share."""

from .outputs import Detection, Estimate

__all__ = ["Detection", "Estimate"]
