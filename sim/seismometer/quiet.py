"""Finds the part of a record in which the sensor was at rest."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..errors import InputError
from ..runs import runs
from ..signals import Floats
from .recording import Channel

_BLOCK_SAMPLES = 50
_FEWEST_BLOCKS = 5
# Blocks of steady noise stay within this factor of the loudest one in the calmest stretch.
_STILL_QUIET = 1.5


@dataclass(frozen=True)
class Loudness:
    """The deviation in each block of about a second. A constant block is padding or a dead sensor, and is inf."""

    block_s: float
    levels: Floats

    @staticmethod
    def of(values: Floats, interval_s: float) -> "Loudness":
        size = max(round(1 / interval_s), _BLOCK_SAMPLES)
        blocks = values[: len(values) // size * size].reshape(-1, size)
        return Loudness(size * interval_s, np.where(np.ptp(blocks, axis=1) > 0, blocks.std(axis=1), np.inf))


def quiet_span(channel: Channel) -> tuple[float, float]:
    """(from, to) in seconds: the longest stretch that is about as calm as the calmest five seconds."""
    parts = [(segment.start_s, Loudness.of(segment.values, channel.interval_s)) for segment in channel.segments]
    parts = [(start_s, part) for start_s, part in parts if len(part.levels) >= _FEWEST_BLOCKS]
    calmest = min((sliding_window_view(p.levels, _FEWEST_BLOCKS).max(axis=1).min() for _, p in parts), default=np.inf)
    if calmest == np.inf:
        raise InputError(
            f"{channel.name} has no five seconds (and {_FEWEST_BLOCKS * _BLOCK_SAMPLES} samples) of unbroken noise to "
            "fit on: it is too short, constant or full of gaps. Use a longer record, or set quiet_s = [FROM, TO]."
        )
    spans = [
        (start_s + first * part.block_s, start_s + stop * part.block_s)
        for start_s, part in parts
        for first, stop in runs(part.levels <= _STILL_QUIET * calmest)
    ]
    return max(spans, key=lambda span: span[1] - span[0])
