"""From a receiver's code to ranges that are corrected for everything on the satellite's side."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..earth import SPEED_OF_LIGHT_M_PER_S
from ..errors import InputError, suggest
from ..gnss.observations import Observations, Signal
from ..gnss.orbits import Orbits
from ..gnss.signal_names import L1_WAVELENGTH_M, SYSTEM_NAMES
from ..gnss.times import Times
from ..signals import Flags, Floats, Integers
from .receiver import SIGNALS, Receiver

# The best URA that GPS broadcasts. Some files hold the index, 0, in its place, and SP3 states none.
_LEAST_ACCURACY_M = 2.0


class Codes(NamedTuple):
    """The code of each satellite, (epochs, satellites), and by satellite what scales its errors.

    group_delay, ionosphere: the multiples of the broadcast group delay and of the delay at L1 that are in the code.
    noise: the multiple of one signal's noise.
    """

    satellites: np.ndarray
    code_m: Floats
    clocks: Integers
    group_delay: Floats
    ionosphere: Floats
    noise: Floats


class Tracks(NamedTuple):
    """(epochs, satellites), with NaN in `range_m` for what is not to be used.

    position_m: ECEF, when the signal left, in the axes of that instant.
    unhealthy, no_orbit: why an observation is not used.
    """

    range_m: Floats
    position_m: Floats
    accuracy_m: Floats
    unhealthy: Flags
    no_orbit: Flags


def _strong_code_m(signal: Signal, receiver: Receiver, recording: Observations) -> Floats:
    if not receiver.mask_db_hz:
        return signal.code_m
    if np.isnan(signal.strength).all():
        raise InputError(f"{recording.path} states no strength for {signal.rinex_code}. Leave mask_db_hz at 0.")
    return np.where(signal.strength >= receiver.mask_db_hz, signal.code_m, np.nan)


def read_codes(
    recording: Observations, receiver: Receiver, biases_m: Mapping[str, float], warnings: list[str]
) -> tuple[Codes, list[str]]:
    """The codes of the wanted systems, and the names of the signals. `biases_m` go on all of a satellite's signals."""
    parts, used, is_dual = [], [], receiver.ionosphere == "dual_frequency"
    for letter, (first, *seconds) in SIGNALS.items():
        if letter not in receiver.systems.upper() or first not in recording.signal_names:
            continue
        signal = recording.signal(first)
        code_m, wavelength_m = _strong_code_m(signal, receiver, recording), signal.wavelength_m[0]
        factors = 1.0, (wavelength_m / L1_WAVELENGTH_M) ** 2, 1.0
        if is_dual:
            if (name := next((name for name in seconds if name in recording.signal_names), None)) is None:
                warnings.append(
                    f"{recording.path} has no {' or '.join(seconds)}, so {SYSTEM_NAMES[letter]} is left out."
                )
                continue
            second = recording.signal(name)
            columns = dict(zip(second.satellites, second.code_m.T, strict=True))
            second_m = np.stack([columns.get(name, np.full(len(code_m), np.nan)) for name in signal.satellites], axis=1)
            ratio = (second.wavelength_m[0] / wavelength_m) ** 2
            code_m, first = (ratio * code_m - second_m) / (ratio - 1), f"{first} with {name}"
            # The broadcast clock is that of this combination, except BeiDou's, which is that of B3I.
            factors = ratio / (ratio - 1) * (letter == "C"), 0.0, np.hypot(ratio, 1) / (ratio - 1)
        count = len(signal.satellites)
        parts.append(
            (np.array(signal.satellites), code_m, np.full(count, len(parts)), *(np.full(count, x) for x in factors))
        )
        used.append(first)
    if not parts:
        wanted = " or ".join(" with ".join(SIGNALS[letter][: 1 + is_dual]) for letter in receiver.systems.upper())
        held = ", ".join(recording.signal_names) or "no named signal"
        raise InputError(f"{recording.path} has no code of {wanted}; it has {held}. Change `systems` or `ionosphere`.")
    codes = Codes(*(np.concatenate(column, axis=-1) for column in zip(*parts, strict=True)))
    for satellite, bias_m in biases_m.items():
        if satellite not in codes.satellites:
            raise InputError(
                f"{recording.path} has no code of {satellite}. {suggest(satellite, codes.satellites.tolist())}"
            )
        codes.code_m[:, codes.satellites == satellite] += bias_m
    return codes, used


def track(codes: Codes, times: Times, orbit_files: list[Orbits]) -> Tracks:
    """Each position, clock and group delay comes from the first file that has it, and any file may flag a satellite."""
    shape, satellites = codes.code_m.shape, codes.satellites.tolist()
    clock_s, delay_s, accuracy_m = np.full((3, *shape), np.nan)
    position_m, unhealthy = np.full((*shape, 3), np.nan), np.zeros(shape, dtype=bool)
    for orbits in orbit_files:
        rows = np.flatnonzero(orbits.covers(times))
        states = orbits.states(times[rows], satellites, -codes.code_m[rows] / SPEED_OF_LIGHT_M_PER_S)
        known = np.isfinite(states.clock_s) & np.isfinite(states.position_m[..., 0])
        unhealthy[rows] |= known & ~states.healthy
        delay_s[rows] = np.where(np.isnan(delay_s[rows]), states.group_delay_s, delay_s[rows])
        new = known & np.isnan(clock_s[rows])
        row, column = np.nonzero(new)
        cells = rows[row], column
        clock_s[cells], accuracy_m[cells] = states.clock_s[new], np.fmax(states.accuracy_m[new], _LEAST_ACCURACY_M)
        # The code gives the time of sending on the satellite's clock, which may be a millisecond off.
        position_m[cells] = states.position_m[new] - states.velocity_m_per_s[new] * states.clock_s[new, None]
    range_m = codes.code_m + SPEED_OF_LIGHT_M_PER_S * (clock_s - codes.group_delay * np.nan_to_num(delay_s))
    no_orbit = np.isfinite(codes.code_m) & np.isnan(clock_s)
    return Tracks(np.where(unhealthy, np.nan, range_m), position_m, accuracy_m, unhealthy, no_orbit)
