"""The result of a count, and the error that stands in for one."""

from dataclasses import dataclass, field
from typing import Any

from ...sim.errors import InputError


class UncountableError(InputError):
    """Some arithmetic would have gone unseen, so there is no count."""


@dataclass(frozen=True)
class Flops:
    """Floating-point operations by kind, and the `result` of the call that made them.

    `add` includes subtractions. `other` counts calls of exp, log, sin and the like, as one each.
    """

    add: int = 0
    multiply: int = 0
    divide: int = 0
    sqrt: int = 0
    other: int = 0
    result: Any = field(default=None, compare=False, repr=False)

    @property
    def total(self) -> int:
        return self.add + self.multiply + self.divide + self.sqrt + self.other
