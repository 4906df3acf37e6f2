"""Which rows of a file make the series: one a day, complete, in order of time."""

import numpy as np

from ...errors import InputError
from ...signals import Floats, Integers
from ...tables import Table
from ...tables.days import FIRST_ROWS, Days
from . import named_columns

_LISTED = 5


def _listed(items: np.ndarray) -> str:
    return ", ".join(map(str, items[:_LISTED])) + (
        f" and {len(items) - _LISTED:,} more" if len(items) > _LISTED else ""
    )


def usable_rows(table: Table, times: Days, position_mm: Floats, warnings: list[str]) -> tuple[Integers, int]:
    """The first complete row of each day in order of time, and the number of components to use."""
    path, days, width = table.path, times.astype("datetime64[D]"), position_mm.shape[1]
    if len(back := np.flatnonzero(days[1:] < days[:-1])):
        warnings.append(f"{path}, line {table.lines[back[0] + 1]}: rows are out of order, and were sorted by date.")
    rows, missing = np.argsort(days, kind="stable"), np.isnan(position_mm)
    if (
        width == 3
        and missing[rows[~missing[rows, :2].any(axis=1)][:FIRST_ROWS], 2].sum() > min(len(rows), FIRST_ROWS) / 2
    ):
        warnings.append(f"{path}: up is missing in most of the first rows, so it was left out.")
        width = 2
    incomplete = missing[rows, :width].any(axis=1)
    if incomplete.all():
        raise InputError(f"{path} has no row with all its positions. Export the file again.")
    if incomplete.any():
        only_up = not missing[rows[incomplete], :2].any()
        warnings.append(
            f"{path}: skipped {incomplete.sum():,} row(s) with a missing position, on line "
            f"{_listed(np.sort(table.lines[rows[incomplete]]))}." + " The setting up=none keeps them." * only_up
        )
    rows = rows[~incomplete]
    again = np.append(False, days[rows][1:] == days[rows][:-1])
    several_a_day = len(np.unique(times[rows])) >= 2 * (~again).sum() or not named_columns.is_daily(days[rows].tolist())
    if several_a_day and again.sum() > FIRST_ROWS:
        raise InputError(
            f"{path} has {len(rows):,} solutions on {(~again).sum():,} day(s), but daily positions are needed. "
            "Average each day's first."
        )
    if again.any():
        repeated = np.unique(days[rows[again]])
        warnings.append(
            f"{path}: {len(repeated):,} day(s) are repeated: {_listed(repeated)}. The first row of each was kept; the "
            f"first duplicate is on line {table.lines[rows[again]].min()}."
        )
    return rows[~again], width
