"""The one interface to broadcast and precise orbits."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..signals import Flags, Floats
from .times import Times, show


class Klobuchar(NamedTuple):
    """The four and four coefficients of the GPS ionosphere model, in seconds and semicircles as broadcast."""

    alpha: tuple[float, ...]
    beta: tuple[float, ...]


class States(NamedTuple):
    """Satellites at given times: (epochs, satellites), with a last axis of 3 for vectors. NaN is "not known".

    position_m, velocity_m_per_s: in the ECEF axes of that very instant, so not yet turned for the signal's travel.
    clock_s: how far the satellite's clock is ahead, relativity included and group delay not.
    group_delay_s: for L1 C/A, E1 or B1I, whose clock is `clock_s - group_delay_s`. SP3 has none.
    accuracy_m: the broadcast URA or SISA. SP3 has none.
    healthy: position and clock are known, and the satellite is not flagged.
    """

    position_m: Floats
    velocity_m_per_s: Floats
    clock_s: Floats
    group_delay_s: Floats
    accuracy_m: Floats
    healthy: Flags


@dataclass(frozen=True, eq=False)
class Orbits(ABC):
    """Orbits and clocks from a file. All times are GPS time.

    start, end: the span of the records, without stale ones that lie days from the rest.
    glonass_channels: for `Observations.signal`, where the observation file lacks them.
    skipped: what was not read, and why.
    """

    path: Path
    format: str
    satellites: tuple[str, ...]
    start: np.datetime64
    end: np.datetime64
    klobuchar: Klobuchar | None
    glonass_channels: dict[str, int]
    skipped: tuple[str, ...]

    def states(self, times: Times, satellites: Sequence[str], offset_s: ArrayLike = 0.0) -> States:
        """The states at `times` (epochs,) plus `offset_s`, which broadcasts to (epochs, satellites).

        The offset is for the signal's travel, as in `-code_m / c`; where it is NaN, so is the state.
        Raises InputError if the file covers under half of the times: the day before or after covers a few.
        """
        times = np.atleast_1d(np.asarray(times, dtype="datetime64[ns]"))
        covered = int(self.covers(times).sum())
        if 2 * covered < len(times):
            raise InputError(
                f"{self.path} holds orbits for {show(self.start)} to {show(self.end)}, but they are needed for "
                f"{show(times.min())} to {show(times.max())} (GPS time; {covered} of {len(times)} epochs are covered). "
                "Give the orbit file for the day of the observations."
            )
        shape = (len(times), len(satellites))
        offsets_s = np.broadcast_to(np.asarray(offset_s, dtype=float), shape)
        vectors = [np.full((*shape, 3), np.nan) for _ in range(2)]
        scalars = [np.full(shape, np.nan) for _ in range(3)]
        states = States._make([*vectors, *scalars, np.zeros(shape, dtype=bool)])
        for column, satellite in enumerate(satellites):
            if satellite in self.satellites:
                rows = np.flatnonzero(np.isfinite(offsets_s[:, column]))
                valid, track = self._track(satellite, times[rows], offsets_s[rows, column])
                for whole, part in zip(states, track, strict=True):
                    whole[rows[valid], column] = part
        return states

    @abstractmethod
    def covers(self, times: Times) -> Flags:
        """Whether the file reaches each time, for any satellite."""

    @abstractmethod
    def _track(self, satellite: str, times: Times, offset_s: Floats) -> tuple[Flags, States]:
        """The times at which one satellite has a record, and its states at those times."""
