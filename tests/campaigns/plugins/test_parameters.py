from typing import Annotated

from annotated_types import Le, MultipleOf
from pydantic import TypeAdapter

from navbench.campaigns.plugins.parameters import _is_as_declared
from navbench.sim.parameters import Count, Index, NonNegative, Positive, Probability

ANNOTATIONS = [int, float, str, bool, int | float, float | None, Count, Index, NonNegative, Positive, Probability]
ANNOTATIONS += [Annotated[Positive, Le(1), "a share"], Annotated[int, MultipleOf(2)], Positive | None]
VALUES = [-1, 0, 1, 3, -0.5, 0.0, 0.5, 1.0, 2.5, True, "1", None]


def test_what_is_taken_as_it_stands_is_what_pydantic_gives():
    taken = [(kind, value) for kind in ANNOTATIONS for value in VALUES if _is_as_declared(kind, value)]
    assert (Count, 3) in taken and (int | float, 2.5) in taken
    for kind, value in taken:
        converted = TypeAdapter(kind).validate_python(value)
        assert (converted, type(converted)) == (value, type(value))
