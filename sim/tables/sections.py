"""Files that hold one table below another, each with a header of its own."""

import re
from collections.abc import Iterator

from .header import is_value

_CELL_ENDS = re.compile(r'"?\s*[,;\t|]\s*"?')
_STARTS_WITH_A_NUMBER = re.compile(rb'\s*"?[+-]?\.?\d')


def other_headers(content: bytes, header_line: int) -> Iterator[tuple[int, int]]:
    """The line and the offset of each later header that starts with the same name, and goes on with others."""
    lines = content[: 2**20].split(b"\n", header_line)
    if len(lines) <= header_line:
        return
    header = lines[header_line - 1]
    names, lead = _names(header), re.match(rb"[^,;\t|]+[,;\t|]", header)
    at = sum(len(line) + 1 for line in lines[:header_line]) - 1
    if lead is None or any(map(is_value, names)):
        return
    while (at := content.find(b"\n" + lead[0], at) + 1) > 0:
        others = _names(content[at : content.find(b"\n", at)])
        if any(map(is_value, others)):  # the word starts rows of data too, as a type of record does
            return
        if others != names:
            yield content.count(b"\n", 0, at) + 1, at


def up_to(content: bytes, offset: int) -> bytes:
    """Without the table whose header is at this offset, and the lines that introduce it."""
    end = offset
    while end and not _STARTS_WITH_A_NUMBER.match(content, start := content.rfind(b"\n", 0, end - 1) + 1, end):
        end = start
    return content[: end or offset]


def _names(line: bytes) -> list[str]:
    return [name for name in _CELL_ENDS.split(line.decode().strip().strip('"').casefold()) if name]
