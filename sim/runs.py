"""Unbroken runs in a series of flags."""

import numpy as np

from .signals import Flags


def runs(flags: Flags) -> list[tuple[int, int]]:
    """(start, stop) of each unbroken run of True.

    >>> runs(np.array([True, False, True, True]))
    [(0, 1), (2, 4)]
    """
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return list(zip(edges[0::2], edges[1::2], strict=True))
