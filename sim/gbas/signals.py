"""What a GBAS monitor is given."""

from dataclasses import dataclass, field
from typing import NamedTuple

from ..signals import Floats, Signals


@dataclass(frozen=True)
class Ranging(Signals):
    """One satellite at one receiver a trial, in unbroken lock. Arrays are (trials, epochs), with no NaN.

    values: code minus carrier, in m. Its offset means nothing, as the carrier's ambiguity is not known.
    elevation_rad: None for a recording without orbits.
    """

    carrier_m: Floats = field(kw_only=True)
    elevation_rad: Floats | None = field(default=None, kw_only=True)

    @property
    def code_m(self) -> Floats:
        return self.values + self.carrier_m


class Arc(NamedTuple):
    """A satellite from lock to loss of lock, a row a receiver. `first` counts epochs from the start of the data."""

    satellite: str
    first: int
    signals: Ranging
