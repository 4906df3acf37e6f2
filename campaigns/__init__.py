"""How it is measured: trials, metrics, intervals, rare events, flops, the run store and workers."""

from .batch import Batch
from .flops.counter import count_flops
from .outcomes import Outcomes

__all__ = ["Batch", "Outcomes", "count_flops"]
