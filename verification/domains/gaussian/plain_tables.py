"""`apply` and `inspect` for any table of numbers that no other domain claims."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, ClassVar

import numpy as np

from ....algorithms.outputs import judged_score
from ....campaigns.subject import Subject
from ....sim.errors import InputError
from ....sim.parameters import Positive
from ....sim.runs import is_gap
from ....sim.signals import Floats, Signals
from ....sim.tables import Column, DateOrder, DecimalMark, Table, peek_table, read_table
from ....sim.units import UNITS_S
from ...pieces import Picture
from ...recorded.findings import Applied, Inspection, alarm_runs
from ..front_ends import date_or_seconds, noting_errors

_FEWEST_NOMINAL_ROWS = 20


def _times(table: Table) -> tuple[Column | None, np.ndarray]:
    """The time column and its dates or seconds; with none, the rows count as seconds."""
    column = table.find("time", "date", "datetime", "timestamp", "t")
    if column is None:
        return None, np.arange(len(table), dtype=float)
    times: np.ndarray
    if not table.holds_dates(column):
        times = table.numbers(column) * (table.scale(column, UNITS_S) if column.unit else 1.0)
    else:
        times = table.times(column)
    if len(backward := np.flatnonzero(np.less_equal(times[1:], times[:-1]))):
        raise table.error(int(backward[0]) + 1, column, "is not later than the row before. Sort the rows by time.")
    return column, times


@dataclass(frozen=True)
class TableReader:
    """Any table of numbers, as CSV or in columns."""

    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None

    domain: ClassVar[str] = "gaussian"
    fallback: ClassVar[bool] = True

    def recognises(self, path: Path, head: bytes) -> bool:
        return peek_table(path) is not None

    def inspect(self, path: Path) -> Inspection:
        table = read_table(path, date_order=self.date_order, decimal=self.decimal)
        time_column, times = _times(table)
        channels, skipped = [], list(table.warnings)
        for column in (column for column in table.columns if column != time_column):
            try:
                samples = int(np.isfinite(table.numbers(column, allow_missing=True)).sum())
                channels.append({"name": column.header or str(column.index), "samples": samples, "unit": column.unit})
            except InputError as error:
                skipped.append(str(error))
        if not channels:
            raise InputError(
                f"{path} is in no format that navbench knows, and has no column of numbers. {' '.join(skipped[:1])}"
            )
        if time_column is None or len(times) < 2:
            return Inspection("table", epochs=len(table), channels=channels, skipped=skipped)
        steps_s = np.diff(times) / (np.timedelta64(1, "s") if times.dtype.kind == "M" else 1.0)
        interval_s = float(np.median(steps_s))
        start, end = map(date_or_seconds, times[[0, -1]])
        gaps = int(is_gap(steps_s, interval_s).sum())
        return Inspection("table", start, end, interval_s, len(table), channels, gaps, skipped)


@dataclass(frozen=True)
class ChartApplication:
    """Runs a detector on one column, as (value - mean) / sigma."""

    column: Annotated[str | None, "its name; needed if there are several"] = None
    mean: Annotated[float, "of the values when all is well"] = 0.0
    sigma: Annotated[Positive, "of the values when all is well"] = 1.0
    nominal_rows: Annotated[int, "the first rows, given to `fit` and not judged"] = 0
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None

    def apply(self, make_subject: Callable[..., Subject], paths: list[Path]) -> Applied:
        applied = Applied([], [])
        for path in paths:
            with noting_errors(applied.errors, path):
                self._add(applied, make_subject(), path)
        return applied

    def _values(self, table: Table, time_column: Column | None) -> tuple[str, Floats]:
        others = [column for column in table.columns if column != time_column]
        if self.column is None and len(others) != 1:
            names = ", ".join(column.header or str(column.index) for column in others)
            raise InputError(f"{table.path} has the columns {names}. Choose one with --set column=NAME.")
        if self.column is None:
            column = others[0]
        else:
            column = table.column(self.column if table.names or not self.column.isdecimal() else int(self.column))
        return column.header or str(column.index), (table.numbers(column) - self.mean) / self.sigma

    def _add(self, applied: Applied, subject: Subject, path: Path) -> None:
        table = read_table(path, date_order=self.date_order, decimal=self.decimal)
        time_column, times = _times(table)
        name, values = self._values(table, time_column)
        least = _FEWEST_NOMINAL_ROWS if subject.needs_fit else 0
        if not least <= self.nominal_rows < len(values):
            raise InputError(f"{path}: {subject.name} needs --set nominal_rows=N, from {least} to {len(values) - 1}.")
        subject.fit(Signals(values[None, : self.nominal_rows]))
        times, values = times[self.nominal_rows :], values[self.nominal_rows :]
        detection = subject.detect(Signals(values[None].copy()))
        score = judged_score(detection)[0]
        statistic = score if detection.statistic is None else detection.statistic[0]
        starts = [start for start, _ in alarm_runs(detection)]
        series = {"source": np.full(len(times), path.name), "time": times, "channel": np.full(len(times), name)}
        series |= {"statistic": statistic, "score": score}
        applied.series.append(series)
        assert applied.alarms is not None
        applied.alarms.append({key: column[starts] for key, column in series.items()})
        applied.summary.append(f"{path.name}: {len(starts)} alarm(s) in {len(values):,} rows of {name}.")
        applied.warnings.extend(table.warnings)
        applied.pieces.append(_plot(path.name, times, values, score))


def _plot(name: str, times: np.ndarray, values: Floats, score: Floats) -> Picture:
    from ... import plotting

    figure, (top, bottom) = plotting.new_figure(2, share_x=True)
    for panel, series, label in ((top, values, "value (σ)"), (bottom, score, "score")):
        shown = plotting.envelope(series)
        panel.plot(times[shown], series[shown], linewidth=0.8)
        panel.set_ylabel(label)
    bottom.axhline(1.0, label="alarm level", **plotting.LIMIT_LINE)
    bottom.set_xlabel("date" if times.dtype.kind == "M" else "time (s)")
    plotting.legend(figure)
    return plotting.picture(figure, f"{name}: the standardised values and the detector's score.")
