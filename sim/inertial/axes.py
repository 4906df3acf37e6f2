"""Where an IMU's x, y and z point in the vehicle, as three letters: "flu" is forward, left, up."""

import re

import numpy as np

from ..errors import InputError
from ..signals import Floats

WORDS = {"f": "forward", "b": "backward", "r": "right", "l": "left", "d": "down", "u": "up"}
_DIRECTIONS = dict(zip("frdblu", np.vstack([np.eye(3), -np.eye(3)]), strict=True))
_SPELLED = r"forward|fwd|front|back|rear|aft|right|left|down|up"
_LETTER = {"rear": "b", "aft": "b"}


def body_from_axes(letters: str) -> Floats:
    """The matrix that takes a reading along x, y and z to forward, right and down."""
    columns = [_DIRECTIONS.get(letter, np.zeros(3)) for letter in letters.lower()]
    if len(columns) != 3 or not np.linalg.det(np.column_stack(columns)):
        raise InputError(
            f"The axes {letters!r} are not three different directions. Give a letter each for x, y and z, out of "
            'f(orward) or b(ackward), r(ight) or l(eft), and d(own) or u(p), as in "frd" or "flu".'
        )
    return np.column_stack(columns)


def letters_of(matrix: Floats) -> str:
    """The inverse of `body_from_axes`."""
    return "".join(max(_DIRECTIONS, key=lambda letter: _DIRECTIONS[letter] @ column) for column in matrix.T)


def spelled(letters: str) -> str:
    return ", ".join(f"{axis} {WORDS[letter]}" for axis, letter in zip("xyz", letters.lower(), strict=True))


def stated_axes(preamble: list[str]) -> str | None:
    """From a note above a log's header, such as "axes: FLU" or "x forward, y left, z up"."""
    text = " ".join(line[:500] for line in preamble[:200]).lower()
    if found := re.search(r"\b(?:axes|frame)\W+([fbrlud]{3})\b", text):
        return found[1]
    words = [re.search(rf"\b{axis}(?:\W+(?:axis|points|is))*\W+({_SPELLED})(?:wards?)?\b", text) for axis in "xyz"]
    return "".join(_LETTER.get(word[1], word[1][0]) for word in words if word) if all(words) else None


def upright_axes(force: Floats) -> str:
    """Right-handed axes whose up is nearest to a specific force. Forward is x, unless that is vertical."""
    vertical = int(np.abs(force).argmax())
    down, forward = -np.sign(force[vertical]) * np.eye(3)[vertical], np.eye(3)[int(vertical == 0)]
    return letters_of(np.array([forward, np.cross(down, forward), down]))
