"""`inspect` for any table of numbers that no other domain claims."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, ClassVar

import numpy as np

from ....sim.errors import InputError
from ....sim.runs import is_gap
from ....sim.sensor.formats.table import why_no_numbers
from ....sim.tables import DateOrder, DecimalMark, peek_table, read_table
from ....sim.tables.clock import CERTAIN_GAP_STEPS, find_clock
from ..findings import Inspection
from ..front_ends import date_or_seconds


@dataclass(frozen=True)
class TableReader:
    """Any table of numbers, as CSV or in columns."""

    date_order: Annotated[DateOrder | None, "where the dates leave it open"] = None
    decimal: Annotated[DecimalMark | None, "the decimal mark, where the numbers leave it open"] = None

    domain: ClassVar[str] = "gaussian"
    fallback: ClassVar[bool] = True

    def recognises(self, path: Path, head: bytes) -> bool:
        return peek_table(path) is not None

    def inspect(self, path: Path) -> Inspection:
        table = read_table(path, date_order=self.date_order, decimal=self.decimal)
        clock = find_clock(table)
        channels, unread, skipped = [], [], list(table.warnings)
        for column in (column for column in table.columns if column not in clock.columns):
            if not table.holds_numbers(column):
                skipped.append(f"{path.name}: {why_no_numbers(table, column)}.")
                continue
            try:
                samples = int(np.isfinite(table.numbers(column, allow_missing=True)).sum())
                channels.append({"name": column.header or str(column.index), "samples": samples, "unit": column.unit})
            except InputError as error:
                unread.append(str(error))
        if not channels:
            unknown = f"{path} is in no format that navbench knows, and has no column of numbers."
            raise InputError(unread[0] if unread else f"{unknown} {' '.join(skipped[:1])}")
        skipped += unread
        rows = np.flatnonzero(np.isfinite(clock.ticks))
        if clock.doubt:
            skipped.append(f"{path.name}: {clock.doubt}")
        if len(rows) < len(table):
            line = table.lines[np.isfinite(clock.ticks).argmin()]
            skipped.append(f"{path.name}: {len(table) - len(rows):,} row(s) have no time, the first on line {line}.")
        if not clock.columns or len(rows) < 2:
            return Inspection("table", epochs=len(table), channels=channels, skipped=skipped)
        steps = clock.steps(table, rows)
        interval = float(np.median(steps[steps > 0]))
        gaps, is_long = int(is_gap(steps, interval).sum()), steps > CERTAIN_GAP_STEPS * interval
        if short := gaps - int(is_long.sum()):
            skipped.append(f"{path.name}: {short:,} gap(s) skip one row; to the sensor domain they are uneven times.")
        if not steps.all():
            line, interval = table.lines[rows[steps.argmin() + 1]], float(steps[~is_long].mean())
            skipped.append(f"{path.name}: times repeat, first on line {line}. The interval is their mean step.")
        if not clock.in_seconds:
            return Inspection("table", epochs=len(table), channels=channels, gaps=gaps, skipped=skipped)
        start, end = map(date_or_seconds, clock.times[rows[[0, -1]]])
        return Inspection("table", start, end, interval, len(table), channels, gaps, skipped)
