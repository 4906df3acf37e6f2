"""Numbers such as -9999 and words such as "unavailable", which loggers write where they have no reading."""

import re

import numpy as np

from ..signals import Floats

NINES = [float("9" * whole + "." + "9" * decimals) for whole in range(3, 9) for decimals in range(7)]
# Beside the nines: those of weather archives, of well logs, and of Campbell's older loggers.
_CODES = {*NINES, *(-nines for nines in NINES), -99.0, -99.9, -99.99, -999.25, -6999.0, 6999.0, -7999.0, 7999.0}
_CODES |= {99.0, 99.9, 99.99}
# Of 16 and 32 bits, also as a logger scales them to tenths or hundredths.
_INTEGER_LIMITS = {
    limit / scale
    for limit in (-(2**15), 2**15 - 1, 2**16 - 1, -(2**31), 2**31 - 1, 2**32 - 1)
    for scale in (1, 10, 100)
}
_SHORT_CODE = 9999  # a positive code below this may be a spike, unless it repeats
_HUGE = 1e30  # instruments write 9.9e37 when out of range, and netCDF 9.97e36
# A fill value lies at least this share of its own size from every reading. A barometer's 999 hPa does not.
_APART = 0.3
_FEWEST_REPEATS = 3
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]")


def is_word(text: str) -> bool:
    """Whether a cell among numbers can only mean that there is none. "2.O" is damage, and "inf" may be a reading."""
    if _SPREADSHEET_ERROR.fullmatch(text):
        return True
    return not re.search(r"\d", text) and text.casefold().lstrip("+-") not in ("inf", "infinity")


def known_fill_values(values: Floats) -> list[float]:
    """The usual fill values that lie at either end of a column, far from its readings."""
    found: list[float] = []
    while codes := [end for end in _ends(values) if _is_code(end) and _lies_apart(values, end)]:
        found += codes
        values = values[~np.isin(values, codes)]
    return found


def integer_limits(values: Floats) -> list[float]:
    """The ends of an integer's range that lie far from the readings: a failed read, or else a clipped one."""
    ends = [end for end in _ends(values) if end in _INTEGER_LIMITS]
    return [end for end in ends if (np.isfinite(values) & (values != end)).any() and _lies_apart(values, end)]


def suspect_fill_value(values: Floats) -> float | None:
    """A whole negative number that repeats far below all readings, as a logger's own fill value would."""
    for lowest in _ends(values)[:1]:
        if lowest <= -99 and lowest % 1 == 0 and (values == lowest).sum() >= _FEWEST_REPEATS:
            others = values[values > lowest]
            if len(others) and others.min() > (1 - _APART) * lowest and np.ptp(others) > 0:
                return lowest
    return None


def _ends(values: Floats) -> list[float]:
    lowest, highest = float(np.fmin.reduce(values, initial=np.inf)), float(np.fmax.reduce(values, initial=-np.inf))
    return sorted({lowest, highest}) if lowest <= highest else []


def _is_code(value: float) -> bool:
    # Six digits are all that a single-precision number keeps of -9999.9.
    return abs(value) >= _HUGE or value in _CODES or (value % 1 != 0 and float(f"{value:.6g}") in _CODES)


def _lies_apart(values: Floats, end: float) -> bool:
    if 0 < end < _SHORT_CODE and (values == end).sum() < _FEWEST_REPEATS:
        return False
    others = values[np.isfinite(values) & (values != end)]
    return not len(others) or bool(np.abs(others - end).min() > _APART * abs(end))
