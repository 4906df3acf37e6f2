"""A file of the times at which real faults start and end."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..signals import Floats
from ..tables import Column, Table, read_table
from ..tables.clock import UNIX_EPOCH
from ..tables.counts import stated_unit_s
from ..tables.keys import TableFormat
from ..units import DAY_S
from .log import SensorLog
from .selection import times_like

# How programs write a date as a number: its name, the date of 0, and the seconds in 1.
_DATE_COUNTS = (
    ("a spreadsheet's day numbers", np.datetime64("1899-12-30", "us"), DAY_S),
    ("MATLAB's day numbers", UNIX_EPOCH - np.timedelta64(719_529, "D"), DAY_S),
    ("seconds since 1970", UNIX_EPOCH, 1.0),
    ("milliseconds since 1970", UNIX_EPOCH, 1e-3),
)
_LONGEST_S = 1e12  # more would overflow a date


class FaultTimes(NamedTuple):
    """`periods` is (faults, 2): dates, or seconds from the log's first row. `meaning` is what the file's cells are."""

    periods: np.ndarray
    meaning: str

    def touch(self, log: SensorLog) -> bool:
        """Whether any fault overlaps the log."""
        times = times_like(self.periods[0, 0], log, "labels")
        return bool(((self.periods[:, 0] <= times.max()) & (times.min() <= self.periods[:, 1])).any())


def read_fault_times(path: Path, logs: list[SensorLog], stated: TableFormat, notes: list[str]) -> FaultTimes:
    """Numbers are read in the way that puts a fault into the logs, and a note says which that is."""
    table = read_table(path, date_order=stated.date_order, decimal=stated.decimal)
    first, last = _start_and_end(table)
    read = table.times if table.holds_dates(first) else table.numbers
    cells: np.ndarray = np.column_stack([read(first), read(last)])
    if (is_backward := cells[:, 1] < cells[:, 0]).any():
        raise table.error(int(is_backward.argmax()), last, "is earlier than the fault's start. Swap them.")
    if cells.dtype.kind == "M":
        return FaultTimes(cells, "dates")
    units_s = {stated_unit_s(first), stated_unit_s(last)} - {None}
    if len(units_s) > 1:
        raise InputError(f"{path}: {first.label} and {last.label} have different units. Give both in one.")
    found = _from_numbers(path, cells, next(iter(units_s), None), logs)
    notes.append(f"{path.name}: its numbers are taken as {found.meaning}.")
    return found


def _start_and_end(table: Table) -> tuple[Column, Column]:
    """The columns of those names or, in a table of two columns, those."""
    columns = [table.find("start", "starttime", "begin", "from"), table.find("end", "endtime", "stop", "to")]
    if None in columns and len(table.columns) == 2:
        columns = table.columns
    first, last = columns
    if first is None or last is None:
        raise InputError(
            f"{table.path} does not show when its faults start and end. Name two columns 'start' and 'end'."
        )
    return first, last


def _from_numbers(path: Path, numbers: Floats, unit_s: float | None, logs: list[SensorLog]) -> FaultTimes:
    dated = [log for log in logs if log.start_date is not None]
    fitting = [one for one in _as_dates(numbers, unit_s, logs[0]) if any(map(one.touch, dated))][:1]
    if len(logs) == 1:
        on_clock = [one for one in _as_elapsed(numbers, unit_s, logs[0]) if one.touch(logs[0])][:1]
        # A log whose clock counts from 1970 gives the same times in both ways.
        if not fitting or logs[0].times.dtype.kind == "M":
            fitting += on_clock
    if len(fitting) > 1:
        raise InputError(
            f"{path} may hold {fitting[0].meaning} or {fitting[1].meaning}. Write dates, or state the unit in the "
            "header, as in 'start (d)' or 'start (s)'."
        )
    if fitting:
        return fitting[0]
    if len(logs) > 1:
        raise InputError(f"{path} has numbers that do not say in which log a fault lies. Use dates, or a column.")
    raise InputError(
        f"{path}: no fault lies within {logs[0].source}. Write the times as the log does, with any unit in the header, "
        "as in 'start (ms)'."
    )


def _as_dates(numbers: Floats, unit_s: float | None, log: SensorLog) -> list[FaultTimes]:
    found = []
    for meaning, origin, count_s in _DATE_COUNTS:
        seconds = numbers * count_s
        if unit_s not in (None, count_s) or np.abs(seconds).max() > _LONGEST_S:
            continue
        # A day number seldom has the digits to hit a row's time exactly.
        if count_s == DAY_S and (log.interval_s or 0.0) >= 1.0:
            seconds = seconds.round()
        found.append(FaultTimes(origin + np.rint(1e3 * seconds).astype("timedelta64[ms]"), meaning))
    return found


def _as_elapsed(numbers: Floats, unit_s: float | None, log: SensorLog) -> list[FaultTimes]:
    """The log's own clock comes first, since that is what its rows and its alarms show."""
    seconds, unit = numbers * (unit_s or 1.0), "times" if unit_s else "seconds"
    found = [FaultTimes(seconds, f"{unit} from the log's first row")]
    if log.times.dtype.kind != "M" and log.elapsed_s is not None and (start_s := log.times[0] - log.elapsed_s[0]):
        found.insert(0, FaultTimes(seconds - start_s, f"{unit} on the log's clock, which starts at {start_s:.10g}"))
    return found
