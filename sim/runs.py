"""Unbroken runs in a series of flags, and the gaps in a series of times."""

import numpy as np

from .signals import Flags, Floats

# Past this many intervals an epoch is missing; below that, time tags only jitter.
GAP_INTERVALS = 1.5


def runs(flags: Flags) -> list[tuple[int, int]]:
    """(start, stop) of each unbroken run of True.

    >>> runs(np.array([True, False, True, True]))
    [(0, 1), (2, 4)]
    """
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return list(zip(edges[0::2], edges[1::2], strict=True))


def is_gap(steps_s: Floats, interval_s: float | None) -> Flags:
    """Which steps in time skip an epoch. With no interval, none does."""
    return steps_s > GAP_INTERVALS * (interval_s or np.inf)
