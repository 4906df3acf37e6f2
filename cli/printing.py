"""Results in the terminal. Every cell is plain text: nothing a user wrote is read as markup."""

import dataclasses
import json as json_module
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from ..verification import wording

if TYPE_CHECKING:
    from ..verification import Comparison, Conformance, Results, running

_STYLES = {
    **dict.fromkeys(("pass", "better"), "bold blue"),
    **dict.fromkeys(("fail", "unexpected pass", "worse"), "bold red"),
    **dict.fromkeys(("inconclusive", "not compared", "note"), "bold yellow"),
}
_PIPE_WIDTH = 240


def _line(text: str = "") -> None:
    print(wording.printable(text))


def _table(header: Sequence[str], rows: Iterable[Sequence[str]], right: Sequence[str] = ()) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for name in header:
        table.add_column(Text(wording.printable(name)), justify="right" if name in right else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(wording.printable(cell), style=_STYLES.get(cell, "")) for cell in row))
    console = Console(width=None if sys.stdout.isatty() else _PIPE_WIDTH)
    with console.capture() as captured:  # on a closed pipe rich would exit with 1, which means "failed"
        console.print(table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))


def error(message: str) -> None:
    print(wording.printable(f"Error: {message}"), file=sys.stderr)


def json(value: Any) -> None:
    plain = dataclasses.asdict(value) if dataclasses.is_dataclass(value) and not isinstance(value, type) else value
    print(json_module.dumps(plain, indent=1, allow_nan=False))


class RunProgress:
    """A bar on stderr, if that is a terminal."""

    def __init__(self) -> None:
        self.latest: running.Progress | None = None
        columns = BarColumn(), TextColumn("{task.description}"), TimeElapsedColumn()
        self._bar = Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4)
        self._task = self._bar.add_task("preparing", total=None)

    def __call__(self, progress: "running.Progress") -> None:
        self.latest = progress
        text = f"{progress.points_done}/{progress.points} points, {progress.evaluations:,} trials"
        self._bar.update(self._task, completed=progress.points_done, total=progress.points + 1, description=text)

    def __enter__(self) -> Self:
        if sys.stderr.isatty():
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if sys.stderr.isatty():
            self._bar.stop()


def results(found: "Results", progress: "running.Progress | None") -> None:
    _line(f"{found.data['campaign']} (seed {found.data['seed']})")
    rows = [
        [
            entry["id"],
            entry.get("outcome", "measured"),
            entry["metric"],
            wording.limit(entry),
            wording.number(entry["estimate"], "" if entry["kind"] == "probability" else entry["unit"]),
            wording.interval(entry),
            f"{entry['trials']:,}",
            wording.method(entry),
        ]
        for entry in found.requirements + found.measurements
        if "estimate" in entry
    ]
    if rows:
        _table(
            ["Id", "Verdict", "Metric", "Limit", "Estimate", "Interval", "Trials", "Method"],
            rows,
            ["Estimate", "Trials"],
        )
    _line()
    _explain([entry for entry in found.requirements if entry["outcome"] not in ("pass", "expected failure")])
    for entry in (entry for entry in found.requirements if entry["outcome"] == "pass"):
        if (share := min(point["judged_share"] for point in entry["points"])) < 1:
            _line(f"{entry['id']}: it passes, but the detector judged only about {share:.0%} of the watched epochs.")
    if found.data["not_run"]:
        _line(f"Not run: {len(found.data['not_run'])} other requirement(s).")
    if progress and progress.reused:
        _line(f"Resumed: {progress.reused:,} of {progress.evaluations:,} trials came from the store.")
    _line(f"{wording.headline(found.requirements)}. Report: {found.folder / 'report.html'}")


def _explain(entries: list[dict[str, Any]]) -> None:
    """Why each of these did not pass. A note that several share is printed once."""
    ids_by_note: dict[str, list[str]] = {}
    for entry in entries:
        for note in entry["notes"]:
            ids_by_note.setdefault(note, []).append(entry["id"])
    for entry in entries:
        worst = f"Worst at {wording.where(entry['at'])}." if entry["at"] else ""
        surprise = 'It passes, so remove expect = "fail".' if entry["outcome"] == "unexpected pass" else ""
        own = [note for note in entry["notes"] if len(ids_by_note[note]) == 1]
        sentences = [surprise, worst, wording.advice(entry), entry["reason"], *own]
        _line(f"{entry['id']}: {' '.join(filter(None, sentences))}")
    for note, ids in ids_by_note.items():
        if len(ids) > 1:
            _line(f"{'All of these' if len(ids) == len(entries) else ', '.join(ids)}: {note}")


def comparison(found: "Comparison") -> None:
    rows = [
        [
            change.label,
            change.status,
            change.metric,
            wording.number(change.baseline),
            wording.number(change.new),
            change.size,
            wording.number(change.p_value, digits=2),
            wording.number(change.smallest_visible, digits=2),
            change.test,
        ]
        for change in found.changes
    ]
    if rows:
        header = ["Id", "Result", "Metric", "Baseline", "New", "Change", "p (Holm)", "Could miss up to", "Test"]
        _table(header, rows, header[3:8])
        _line()
    for title, items in (
        ("Added", found.added),
        ("Removed", found.removed),
        ("Changed", found.changed),
        ("Note", found.notes),
    ):
        for item in items:
            _line(f"{title}: {item}")
    _line(found.conclusion)


def outcome(summary: list[str], warnings: list[str], files: list[Path]) -> None:
    for text in summary:
        _line(text)
    for text in warnings:
        _line(f"Warning: {text}")
    for file in files:
        _line(f"Wrote {file}")


def inspection(found: dict[str, Any]) -> None:
    for key, value in found.items():
        if key not in ("channels", "skipped") and value not in (None, "", []):
            _line(f"{key}: {', '.join(map(str, value)) if isinstance(value, list) else value}")
    if channels := found["channels"]:
        header = list(dict.fromkeys(key for channel in channels for key in channel))
        _line()
        _table(header, ([wording.number(channel.get(key), digits=6) for key in header] for channel in channels))
    for text in found["skipped"]:
        _line(f"Note: {text}")


def names(entries: list[dict[str, Any]]) -> None:
    _table(["Kind", "Name", "Summary"], ([entry["kind"], entry["name"], entry["summary"]] for entry in entries))
    _line("\n`navbench list NAME` shows the parameters.")


def descriptions(entries: list[dict[str, Any]]) -> None:
    for entry in entries:
        _line(f"{entry['name']} ({entry['kind']}): {entry['summary']}")
        if entry["description"]:
            _line(f"\n{entry['description']}")
        for name, value in entry.get("variables", {}).items():
            _line(f"Variable: {name} = {value!r}")
        for key, title in (("requirements", "Id"), ("parameters", "Parameter"), ("apply_parameters", "With apply")):
            if rows := entry.get(key):
                _line()
                _table(
                    [title, *(name.capitalize() for name in list(rows[0])[1:])], (list(row.values()) for row in rows)
                )
        _line()


def conformance(found: "Conformance") -> None:
    _table(["Check", "Result", "Detail"], ([check.name, check.result, check.detail] for check in found.checks))
    _line(f"\n{found.plugin} {'fails' if found.exit_status else 'conforms'}.")
