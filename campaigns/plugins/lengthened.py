"""A scenario with the longer evaluation window that its own `lasting` gives."""

from dataclasses import dataclass, fields
from typing import Any

from ...sim.errors import InputError
from .code import text_digest
from .component import Component
from .guard import blame


@dataclass(frozen=True, kw_only=True)
class Lengthened(Component):
    """The scenario that `lasting(duration_s)` returns."""

    duration_s: float

    @property
    def key(self) -> str:
        """Equal for components that make the same object."""
        return text_digest(super().key, self.duration_s)

    def build(self) -> Any:
        """A new object."""
        scenario = super().build()
        with blame(self.use, "lasting()"):
            longer = scenario.lasting(self.duration_s)
        if longer is None:
            raise InputError("Its lasting() returned no scenario.")
        return longer


def lengthened(scenario: Component, duration_s: float | None) -> Component:
    """The scenario with a window of `duration_s`, or with its own if that is None."""
    if duration_s is None:
        return scenario
    given = {field.name: getattr(scenario, field.name) for field in fields(Component)}
    return Lengthened(**given, duration_s=duration_s)
