"""Columns as CSV that a spreadsheet opens without running any of it."""

import csv
import io
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .findings import Columns

_ROWS_AT_ONCE = 2**16
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def as_text(cell: str) -> str:
    """A spreadsheet takes a cell that starts like this for a formula; an apostrophe keeps it text."""
    return f"'{cell}" if cell.lstrip(" ").startswith(_FORMULA_STARTS) else cell


def _cells(column: np.ndarray | Sequence[Any], time_unit: Any) -> list[Any]:
    if not isinstance(column, np.ndarray) or column.dtype.kind in "OU":
        items = column.tolist() if isinstance(column, np.ndarray) else column
        return [as_text(cell) if isinstance(cell, str) else None if cell != cell else cell for cell in items]
    if column.dtype.kind == "M":
        return np.where(np.isnat(column), "", np.datetime_as_string(column, unit=time_unit)).tolist()
    if column.dtype.kind == "f" and np.isnan(column).any():
        return np.where(np.isnan(column), None, column.astype(object)).tolist()  # pyright: ignore[reportArgumentType, reportCallIssue]
    return (column.astype(int) if column.dtype == bool else column).tolist()


def _time_unit(column: np.ndarray | Sequence[Any]) -> str | None:
    """The coarsest unit that loses nothing, so that all rows are spelled alike."""
    if not isinstance(column, np.ndarray) or column.dtype.kind != "M":
        return None
    if np.datetime_data(column.dtype)[0] == "D":
        return "D"
    known = column[~np.isnat(column)]
    return next((unit for unit in ("s", "ms", "us") if (known.astype(f"datetime64[{unit}]") == known).all()), "ns")


def csv_chunks(chunks: list[Columns]) -> Iterator[str]:
    """The file's text in pieces. The header is the union of the chunks' columns."""
    header = list(dict.fromkeys(name for chunk in chunks for name in chunk)) or ["source", "time"]
    yield _lines([map(as_text, header)])
    for chunk in chunks:
        units = {name: _time_unit(column) for name, column in chunk.items()}
        count = max(map(len, chunk.values()), default=0)
        for start in range(0, count, _ROWS_AT_ONCE):
            rows, empty = slice(start, start + _ROWS_AT_ONCE), [None] * min(_ROWS_AT_ONCE, count - start)
            columns = [_cells(chunk[name][rows], units[name]) if name in chunk else empty for name in header]
            yield _lines(zip(*columns, strict=True))


def _lines(rows: Any) -> str:
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(rows)
    return buffer.getvalue()
