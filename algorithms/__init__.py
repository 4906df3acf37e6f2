"""What is under test: detectors and estimators, and the numerics they share."""

from .c_function import CFunction
from .outputs import Detection, Estimate
from .stepwise import NOT_JUDGED, sample_by_sample

__all__ = ["NOT_JUDGED", "CFunction", "Detection", "Estimate", "sample_by_sample"]
