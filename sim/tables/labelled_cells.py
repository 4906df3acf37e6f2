"""Columns in which each cell repeats its name or its unit, as in "temp=20.5" and "20.5 °C"."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..signals import Flags
from .cells import Bytes, Cells, Offsets, Rows
from .fill_values import is_word
from .header import is_value
from .names import Column, is_any_unit, parse_column, unit_key
from .numbers import is_number
from .table import Table, cells_of

_CELL = re.compile(r"(?P<label>(?:[^\W\d][\w ]*[=:] *)?)(?P<number>[+-]?\d[\d.,]*(?:[eE][+-]?\d+)?)(?P<unit>.*)")
_SAMPLED_ROWS = 100
_ALIKE_SHARE = 0.9  # of the cells with a digit. The others are damaged, and are reported when they are read
_FEWEST_VALUES = 9  # with fewer, cells such as "10 m" and "50 m" may be the labels of series


def with_bare_numbers(table: Table, rows: Rows) -> Table:
    """With such names and units moved from the cells to their column. `rows` are the table's own."""
    columns, starts, ends = list(table.columns), rows.starts, rows.ends
    for column, cells, label, unit in _labelled_columns(table):
        if starts is rows.starts:
            starts, ends = starts.copy(), ends.copy()
        data, before, after = np.frombuffer(rows.content, np.uint8), label.encode(), unit.encode()
        fit = np.flatnonzero(cells.ends - cells.starts > len(before) + len(after))
        fit = fit[_stands_at(data, cells.starts[fit], before) & _stands_at(data, cells.ends[fit] - len(after), after)]
        positions = np.searchsorted(rows.starts, cells.starts[fit], side="right") - 1
        starts[positions] += len(before)
        ends[positions] -= len(after)
        columns[column.index] = _named(column, label.rstrip("=: "), unit.strip())
    if starts is rows.starts:
        return table
    return replace(table, _rows=replace(rows, starts=starts, ends=ends), _columns=columns)


def _labelled_columns(table: Table) -> Iterator[tuple[Column, Cells, str, str]]:
    """Each with the text before its numbers, and after them."""
    sample = table.select(slice(None, None, len(table) // _SAMPLED_ROWS + 1))
    for column in table.columns:
        few = cells_of(sample, column)
        if is_value(few.text(len(few) // 2)):
            continue
        texts = [text for text in sample.texts(column) if not is_word(text)]
        found = [match for text in texts if (match := _CELL.fullmatch(text)) and is_number(match["number"])]
        if not found:
            continue
        label, unit = found[len(found) // 2].group("label", "unit")
        numbers = [match["number"] for match in found if match.group("label", "unit") == (label, unit)]
        is_alike = len(numbers) >= _ALIKE_SHARE * len(texts) and len(set(numbers)) >= _FEWEST_VALUES
        if is_alike and (is_any_unit(unit.strip()) or (label and not unit)):
            yield column, cells_of(table, column).as_text(), label, unit


def _stands_at(data: Bytes, offsets: Offsets, text: bytes) -> Flags:
    return (data[offsets[:, None] + np.arange(len(text))] == np.frombuffer(text, np.uint8)).all(axis=1)


def _named(column: Column, label: str, unit: str) -> Column:
    named = parse_column(column.index, column.header or label)
    if not unit or unit_key(unit) == unit_key(named.unit or ""):
        return named
    if named.unit:  # no caller knows this unit, so the contradiction reaches the user
        return replace(named, unit=f"{named.unit} or {unit}")
    return replace(named, unit=unit)
