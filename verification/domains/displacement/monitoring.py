"""`apply` for a network: each file is one station, watched by an algorithm of its own."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

import numpy as np

from ....algorithms.displacement.events import Event, events_of
from ....algorithms.outputs import Detection
from ....campaigns.subject import Subject
from ....sim.displacement.known_steps import read_known_steps, station_of
from ....sim.displacement.positions import Positions
from ....sim.displacement.series import Series, SeriesReader
from ....sim.errors import InputError
from ....sim.parameters import Count
from ...pieces import Table
from ...recorded.findings import Applied, Columns
from .scoring import score_station, score_summary, score_table

_INTERVAL_SIGMAS = 1.96
_NO_DAY = np.datetime64("NaT", "D")
_LISTED_SHIFTS = 3


@dataclass(frozen=True, kw_only=True)
class Monitoring(SeriesReader):
    """Runs an algorithm on each station. One that has `fit` gets the first days, and judges only those after them."""

    learning_days: Annotated[Count, "the first days, for an algorithm that has `fit`"] = 365
    events: Annotated[Path | None, "a table of station, date, size_mm and target, to score the shift alarms on"] = None
    plots: Annotated[int, "the most stations to draw; those with the latest shifts come first"] = 20

    def apply(self, make_subject: Callable[..., Subject], paths: list[Path]) -> Applied:
        applied = Applied([], [] if make_subject().is_detector else None)
        known, doubts = read_known_steps(self.events, self.date_order, self.decimal) if self.events else ([], [])
        applied.warnings.extend(doubts)
        paths = list(dict.fromkeys(paths))
        names, watched = Counter(path.name for path in paths), []
        for path in paths:
            source = path.name if names[path.name] == 1 else str(path)
            try:
                series = self.read(path)
                applied.warnings.extend(series.warnings)
                watched += self._add(applied, make_subject(), series, source)
            except InputError as error:
                applied.errors.append(str(error) if str(path) in str(error) else f"{path}: {error}")
        if self.events and watched:
            scores = [
                score_station(s.source, s.series.days, s.shift_days, [k for k in known if k.station == s.station])
                for s in watched
            ]
            applied.summary.append(score_summary(scores))
            applied.pieces.append(score_table(scores))
            if unlisted := [s.source for s in watched if all(k.station != s.station for k in known)]:
                applied.warnings.append(f"{self.events.name} lists no step of {', '.join(unlisted)}.")
        self._describe(applied, watched)
        return applied

    def _add(self, applied: Applied, subject: Subject, series: Series, source: str) -> list["_Watched"]:
        signals, numbers = series.signals(), series.day_numbers
        learning = self.learning_days if subject.needs_fit else 0
        needed = getattr(subject.plugin, "learning_solutions", 0)
        if numbers[-1] < learning or len(numbers) <= needed:
            raise InputError(
                f"{series.path} is too short to learn from: it has {len(numbers)} solution(s) in {numbers[-1] + 1} "
                f"day(s), and {subject.name} needs more than {f'{learning} days' if learning else f'{needed} solutions'}"
                ". Give a longer series" + (", or lower learning_days." if learning else ".")
            )
        subject.fit(_first_days(signals, learning))
        positions = {f"{name}_mm": series.position_mm[:, c] for c, name in enumerate(series.components)}
        rows = {"source": np.full(len(numbers), source), "time": series.days}
        if not subject.is_detector:
            applied.series.append(rows | positions | _estimates(subject, signals, numbers))
            applied.summary.append(f"{source}: {len(numbers):,} solutions, {series.days[0]} to {series.days[-1]}.")
            return []

        detection = subject.detect(replace(signals, values=signals.values.copy()))
        judged = signals.present & (np.arange(numbers[-1] + 1) >= learning)
        judged = judged if detection.judged is None else judged & detection.judged
        if not judged.any():
            raise InputError(f"{series.path} is too short or too sparse to learn from: {subject.name} judged no day.")
        detection = replace(detection, judged=judged)
        events = [event for event in events_of(detection, 0) if event.day >= learning]
        score, statistic = (
            np.where(judged[0], values[0], np.nan)
            for values in (
                detection.score,
                detection.statistic if np.ndim(detection.statistic) == 2 else detection.score,
            )  # pyright: ignore
        )
        channel = np.full(len(numbers), "joint" if len(series.components) > 1 else series.components[0])
        applied.series.append(
            rows | {"channel": channel, "statistic": statistic[numbers], "score": score[numbers]} | positions
        )
        assert applied.alarms is not None
        applied.alarms.append(_alarm_rows(source, series, events, score))
        watched = _Watched(source, series, detection, events)
        applied.summary.append(watched.summary())
        return [watched]

    def _describe(self, applied: Applied, watched: list["_Watched"]) -> None:
        from .figures import station_picture

        shifts = [_shift_row(one, event) for one in watched for event in one.events if event.kind == "shift"]
        if shifts:
            header = ["File", "Alarm", "Onset", "Size (mm), with 95% intervals"]
            applied.pieces.append(
                Table("Shifts, latest first", header, sorted(shifts, key=lambda row: row[1] or "")[::-1])
            )
        ranked = sorted(watched, key=lambda one: -one.shift_days.astype(np.int64).max(initial=0))
        for one in ranked[: max(self.plots, 0)]:
            dates = one.series.days[0] + np.arange(one.detection.score.shape[1])
            applied.pieces.append(station_picture(dates, one.series.signals(), one.detection, one.events, one.source))
        if len(ranked) > self.plots > 0:
            applied.pieces.append(f"{len(ranked) - self.plots} more stations are not drawn. Raise the setting plots.")


@dataclass(frozen=True)
class _Watched:
    source: str
    series: Series
    detection: Detection
    events: list[Event]

    @property
    def station(self) -> str:
        return station_of(self.series.path)

    @property
    def shift_days(self) -> np.ndarray:
        """Of every alarm that is not called an outlier."""
        return _dates(self.series, (event.day for event in self.events if event.kind != "outlier"))

    def summary(self) -> str:
        days, kinds = self.series.days, Counter(event.kind for event in self.events)
        counts = ", ".join(f"{kinds[kind]} {kind}(s)" for kind in ("shift", "outlier", "alarm") if kinds[kind])
        latest = ", ".join(map(str, self.shift_days[-_LISTED_SHIFTS:]))
        lead = "; latest shifts" if kinds["shift"] > _LISTED_SHIFTS else "; shift on"
        return f"{self.source} ({days[0]} to {days[-1]}): {counts or 'no event'}{f'{lead} {latest}' * bool(kinds['shift'])}."


def _first_days(signals: Positions, days: int) -> Positions:
    sigma_mm = None if signals.sigma_mm is None else signals.sigma_mm[:, :days]
    return replace(
        signals, values=signals.values[:, :days].copy(), present=signals.present[:, :days], sigma_mm=sigma_mm
    )


def _estimates(subject: Subject, signals: Positions, numbers: np.ndarray) -> Columns:
    estimate = subject.estimate(replace(signals, values=signals.values.copy()))
    if estimate.values.shape[1] != signals.values.shape[1]:
        raise InputError(f"{subject.name} returned {estimate.values.shape[1]} epochs. Return one for each day.")
    values = estimate.values[0].reshape(estimate.values.shape[1], -1)
    values = values if estimate.valid is None else np.where(estimate.valid[0, :, None], values, np.nan)
    return {f"estimate_{k}": column for k, column in enumerate(values[numbers].T)}


def _dates(series: Series, days: Iterable[int | None]) -> np.ndarray:
    return np.array([_NO_DAY if day is None else series.days[0] + day for day in days], dtype="datetime64[D]")


def _alarm_rows(source: str, series: Series, events: list[Event], score: np.ndarray) -> Columns:
    width = len(series.components)
    size, sigma = (
        np.array([np.full(width, np.nan) if mm is None else mm for mm in values]).reshape(-1, width)
        for values in ([event.size_mm for event in events], [event.sigma_mm for event in events])
    )
    # East and north, as a catalogue of steps gives it; the interval is along the shift.
    length = np.sqrt((size[:, :2] ** 2).sum(axis=1))
    margin = _INTERVAL_SIGMAS * np.sqrt(((size * sigma)[:, :2] ** 2).sum(axis=1)) / np.maximum(length, 1e-9)
    ranges = [event.onset_range or (None, None) for event in events]
    rows: Columns = {
        "source": [source] * len(events),
        "time": _dates(series, (event.day for event in events)),
        "kind": [event.kind for event in events],
        "onset": _dates(series, (event.onset for event in events)),
        "onset_earliest": _dates(series, (earliest for earliest, _ in ranges)),
        "onset_latest": _dates(series, (latest for _, latest in ranges)),
        "size_mm": length.round(2),
        "size_low_mm": np.maximum(length - margin, 0.0).round(2),
        "size_high_mm": (length + margin).round(2),
        "score": score[[event.day for event in events]].round(3),
        "note": [event.note for event in events],
    }
    for c, name in enumerate(series.components):
        rows |= {f"{name}_mm": size[:, c].round(2), f"{name}_sigma_mm": sigma[:, c].round(2)}
    return rows


def _shift_row(one: _Watched, event: Event) -> list[str | None]:
    alarm, onset = _dates(one.series, (event.day, event.onset))
    size = None
    if event.size_mm is not None and event.sigma_mm is not None:
        parts = zip(one.series.components, event.size_mm, _INTERVAL_SIGMAS * event.sigma_mm, strict=True)
        size = ", ".join(f"{name} {mm:+.1f} ± {margin:.1f}" for name, mm, margin in parts)
    return [one.source, str(alarm), None if event.onset is None else str(onset), size]
