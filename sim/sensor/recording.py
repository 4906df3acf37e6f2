"""One or several logs of a sensor as one body of evidence: their healthy rows, and their labelled faults."""

import glob
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import accumulate
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..files import file_stamp
from ..tables.keys import TableFormat
from ..tables.names import unit_key
from .labels import Labelled, read_labelled
from .log import SensorLog
from .selection import Selection

OTHER_INTERVAL = 0.1  # a logger's clock and its lost rows change the mean interval by less


@dataclass(frozen=True, eq=False)
class Recording:
    """Files with the same columns, units and rate.

    Attributes:
        files: The chosen rows of each, in order, with its labelled faults.
        notes: What was skipped or assumed, beyond the notes of each file.
    """

    files: tuple[Labelled, ...]
    notes: tuple[str, ...] = ()

    @cached_property
    def healthy_files(self) -> list[Labelled]:
        """Those that have healthy rows."""
        return [file for file in self.files if file.is_healthy.any()]

    @cached_property
    def healthy(self) -> SensorLog:
        """The healthy rows of all files, with a gap between two files."""
        logs = [file.healthy for file in self.healthy_files]
        if len(logs) == 1:
            return replace(logs[0], notes=(*logs[0].notes, *self.notes))
        return _joined(logs, self.notes)

    @cached_property
    def edges(self) -> list[int]:
        """The first row of each of `healthy_files` in `healthy`, and its end."""
        return list(accumulate((len(file.healthy) for file in self.healthy_files), initial=0))

    def split(self, share: float) -> int:
        """The rows of `healthy` that make up about this share. Of several files it takes whole ones, but never all."""
        rows = round(share * self.edges[-1])
        if len(self.healthy_files) == 1 or not rows:
            return rows
        return min(self.edges[1:-1], key=lambda edge: abs(edge - rows))


def find_files(file: str | Path | Sequence[str | Path]) -> tuple[Path, ...]:
    """The files that a name, a pattern or a list of those stands for. A pattern's matches are sorted by name."""
    given = [file] if isinstance(file, str | Path) else file
    paths = tuple(path for one in given for path in _matches(Path(one)))
    if not paths:
        raise InputError("`file` is an empty list. Name at least one log.")
    return paths


def _matches(path: Path) -> list[Path]:
    if path.exists() or not re.search(r"[*?\[]", str(path)):
        return [path]
    # A folder that exists is taken literally, whatever characters its name has.
    folder = next(parent for parent in path.parents if parent.is_dir())
    names = glob.glob(str(path.relative_to(folder)), root_dir=folder, recursive=True)  # noqa: PTH207
    if matches := [folder / name for name in sorted(names, key=_counting_order) if (folder / name).is_file()]:
        return matches
    raise InputError(f"No file matches {path}. Check the pattern: in a campaign, it starts from the campaign's folder.")


def _counting_order(name: str) -> str:
    """So that day9 comes before day10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(24), name)


def read_recording(
    paths: tuple[Path, ...],
    columns: str | Iterable[str],
    stated: TableFormat,
    interval_s: float | None,
    selection: Selection,
) -> Recording:
    """Read the files. The same arguments give the same object, for as long as the files do not change."""
    names = (columns,) if isinstance(columns, str) else tuple(columns)
    stamps = tuple(file_stamp(path) for path in (*paths, selection.labels) if isinstance(path, Path))
    return _read_recording(paths, stamps, names, stated, interval_s, selection)


@lru_cache(maxsize=2)
def _read_recording(
    paths: tuple[Path, ...],
    _stamps: object,
    columns: tuple[str, ...],
    stated: TableFormat,
    interval_s: float | None,
    selection: Selection,
) -> Recording:
    files, notes = read_labelled(paths, columns, stated, interval_s, selection)
    for index, file in enumerate(files):
        require_same_units(files[0].log, file.log)
        _require_same_rate(files[0].log, file.log)
        _require_no_copy(files[:index], file)
    recording = Recording(tuple(files), tuple(notes))
    if not recording.healthy_files:
        raise InputError(f"{paths[0]}: every chosen row is labelled as faulty. Check `labels`, or add a healthy log.")
    log = recording.healthy
    for name, low, high in zip(log.columns, log.values.min(axis=0), log.values.max(axis=0), strict=True):
        if low == high:
            raise InputError(f"{log.source}: {name!r} is constant at {low:g}: it has no noise. Choose another column.")
    return recording


def require_same_units(first: SensorLog, other: SensorLog) -> None:
    for name, unit, other_unit in zip(other.columns, first.units, other.units, strict=True):
        if unit and other_unit and unit_key(unit) != unit_key(other_unit):
            raise InputError(f"{other.source} has {name!r} in {other_unit}, but {first.source} in {unit}. Convert one.")


def other_rate(first: SensorLog, other: SensorLog) -> str | None:
    """A sentence, if the two logs have different rates."""
    if not first.interval_s or not other.interval_s or abs(other.interval_s / first.interval_s - 1) <= OTHER_INTERVAL:
        return None
    return (
        f"{other.source} has a row every {other.interval_s:.4g} s, but {first.source} every {first.interval_s:.4g} s."
    )


def _require_same_rate(first: SensorLog, other: SensorLog) -> None:
    if sentence := other_rate(first, other):
        raise InputError(f"{sentence} Give each rate a scenario of its own or, if a clock is wrong, set `interval_s`.")


def _require_no_copy(earlier: Sequence[Labelled], file: Labelled) -> None:
    """A copy would count its evidence twice, or judge the detector on its own calibration."""
    for other in earlier:
        rows = min(len(other.log), len(file.log))
        values = file.log.values[:rows]
        if np.ptp(values) and np.array_equal(other.log.values[:rows], values):
            raise InputError(f"{file.log.source} repeats the readings of {other.log.source}. Leave one of them out.")


def _joined(logs: Sequence[SensorLog], notes: tuple[str, ...]) -> SensorLog:
    """Its times are those of no file, so they only number the rows."""
    values = np.concatenate([log.values for log in logs])
    with_missing = np.concatenate([log.values if log.with_missing is None else log.with_missing for log in logs])
    interval_s = None
    if all(log.interval_s for log in logs):
        interval_s = sum(len(log) * (log.interval_s or 0.0) for log in logs) / len(values)
    return replace(
        logs[0],
        source=f"{logs[0].source} and {len(logs) - 1} more",
        values=values,
        times=np.arange(len(values)),
        ages=np.concatenate([log.ages for log in logs]),
        interval_s=interval_s,
        notes=(*dict.fromkeys(note for log in logs for note in log.notes), *notes),
        with_missing=with_missing if len(with_missing) > len(values) else None,
        elapsed_s=None,
        beside={},
    )
