"""Annotations that declare a parameter's range once, for validation and for `navbench list`.

A string in `Annotated` is the parameter's description: `tau_s: Annotated[Positive, "filter time constant"] = 25.0`.
"""

from typing import Annotated

from annotated_types import Ge, Gt, Lt

Positive = Annotated[float, Gt(0)]
NonNegative = Annotated[float, Ge(0)]
Probability = Annotated[float, Gt(0), Lt(1)]
Count = Annotated[int, Ge(1)]
Index = Annotated[int, Ge(0)]
