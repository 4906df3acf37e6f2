from .flops.counter import count_flops
from .harness.batch import Batch
from .harness.outcomes import Outcomes
from .harness.protocols import Metric

__all__ = ["Batch", "Metric", "Outcomes", "count_flops"]
