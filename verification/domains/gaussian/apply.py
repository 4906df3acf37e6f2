"""`apply` for any table of numbers that no other domain claims."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np

from ....algorithms.outputs import judged_score
from ....campaigns.harness.algorithm import CheckedAlgorithm
from ....sim.errors import InputError
from ....sim.parameters import Positive
from ....sim.signals import Floats, Signals
from ....sim.tables import Column, DateOrder, DecimalMark, Table, read_table
from ....sim.tables.clock import Clock, find_clock
from ...report.pieces import Picture
from ..findings import Applied, alarm_runs
from ..front_ends import noting_errors

_FEWEST_NOMINAL_ROWS = 20


@dataclass(frozen=True)
class ChartApplication:
    """Runs a detector on one column, as (value - mean) / sigma."""

    column: Annotated[str | None, "its name; needed if there are several"] = None
    mean: Annotated[float, "of the values when all is well"] = 0.0
    sigma: Annotated[Positive, "of the values when all is well"] = 1.0
    nominal_rows: Annotated[int, "the first rows, given to `fit` and not judged"] = 0
    date_order: Annotated[DateOrder | None, "where the dates leave it open"] = None
    decimal: Annotated[DecimalMark | None, "the decimal mark, where the numbers leave it open"] = None

    def apply(self, make_subject: Callable[..., CheckedAlgorithm], paths: list[Path]) -> Applied:
        applied = Applied([], [])
        for path in paths:
            with noting_errors(applied.errors, path):
                self._add(applied, make_subject(), path)
        return applied

    def _columns(self, table: Table) -> tuple[Column, Clock]:
        if self.column is not None:
            column = table.column(self.column if table.names or not self.column.isdecimal() else int(self.column))
            return column, find_clock(table, readings=[column])
        clock = find_clock(table)
        others = [column for column in table.columns if column not in clock.columns]
        if len(others) != 1:
            names = ", ".join(column.header or str(column.index) for column in others)
            raise InputError(f"{table.path} has the columns {names}. Choose one with --set column=NAME.")
        return others[0], clock

    def _add(self, applied: Applied, subject: CheckedAlgorithm, path: Path) -> None:
        table = read_table(path, date_order=self.date_order, decimal=self.decimal)
        column, clock = self._columns(table)
        name, times = column.header or str(column.index), _rising_times(table, clock)
        values = (table.numbers(column) - self.mean) / self.sigma
        least = _FEWEST_NOMINAL_ROWS if subject.needs_fit else 0
        if not least <= self.nominal_rows < len(values):
            raise InputError(
                f"{path}: {subject.name} needs --set nominal_rows=N, from {least} to {len(values) - 1}. If it was "
                "written for the sensor domain, add --domain sensor instead."
            )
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
        if clock.columns and not clock.in_seconds:
            applied.warnings.append(f"{path.name}: {clock.doubt}")
        applied.pieces.append(_plot(path.name, times, values, score))


def _rising_times(table: Table, clock: Clock) -> np.ndarray:
    if (missing := np.isnan(clock.ticks)).any():
        raise table.error(int(missing.argmax()), clock.columns[0], "is a missing value. Fill it in or remove the row.")
    if len(backward := np.flatnonzero(np.diff(clock.ticks) <= 0)):
        problem = "is not later than the row before. Sort the rows by time."
        raise table.error(int(backward[0]) + 1, clock.columns[0], problem)
    return clock.times


def _plot(name: str, times: np.ndarray, values: Floats, score: Floats) -> Picture:
    from ...report import plotting

    figure, (top, bottom) = plotting.new_figure(2, share_x=True)
    for panel, series, label in ((top, values, "value (σ)"), (bottom, score, "score")):
        shown = plotting.envelope(series)
        panel.plot(times[shown], series[shown], linewidth=0.8)
        panel.set_ylabel(label)
    bottom.axhline(1.0, label="alarm level", **plotting.LIMIT_LINE)
    bottom.set_xlabel("date" if times.dtype.kind == "M" else "time (s)")
    plotting.legend(figure)
    return plotting.picture(figure, f"{name}: the standardised values and the detector's score.")
