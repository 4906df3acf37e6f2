"""The results of `run` and `compare` in the terminal, in tables that fit its width."""

import shutil
import sys
import textwrap
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from ..verification.results import tuning, wording
from .printing import line

if TYPE_CHECKING:
    from ..verification import Comparison, Plan, Results

_BLUE, _RED, _YELLOW = "1;34", "1;31", "1;33"
_STYLES = {
    **dict.fromkeys(("pass", "accepted", "better"), _BLUE),
    **dict.fromkeys(("fail", "unexpected pass", "worse"), _RED),
    **dict.fromkeys(("inconclusive", "not compared"), _YELLOW),
}
_PIPE_WIDTH = 240
_MOST_SETTINGS = 24  # rows of a terminal; the report has them all


def _width() -> int:
    """The terminal's, or that of the variable COLUMNS. A file or a pipe is as wide as it needs."""
    return shutil.get_terminal_size((_PIPE_WIDTH, 24)).columns


def _paragraph(text: str) -> None:
    width = _width()
    fitted = textwrap.fill(text, width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)
    line(text if width == _PIPE_WIDTH else fitted)


def _table(
    header: Sequence[str],
    rows: Iterable[Sequence[str]],
    right: Sequence[str],
    spare: Sequence[str],
    below: Sequence[str],
) -> None:
    """No cell is ever broken. To fit, the `spare` columns go, and then those in `below` move to a second line."""
    grid = [list(header), *([wording.printable(cell) for cell in row] for row in rows)]
    widths = [max(len(row[k]) for row in grid) for k in range(len(header))]
    shown, moved = list(range(len(header))), list[int]()
    for k in dict.fromkeys([*map(header.index, (*spare, *below)), *range(len(header) - 1, 1, -1)]):
        if sum(widths[column] + 2 for column in shown) - 2 > _width():
            shown.remove(k)
            moved += [] if header[k] in spare else [k]
    for number, row in enumerate(grid):
        cells = [(row[k].rjust if header[k] in right else row[k].ljust)(widths[k]) for k in shown]
        if sys.stdout.isatty() and (style := _STYLES.get(row[1])):
            cells[1] = f"\x1b[{style}m{cells[1]}\x1b[0m"
        print("  ".join(cells).rstrip())
        if not number:
            print("─" * min(sum(widths[k] + 2 for k in shown) - 2, _width()))
            continue
        text = "   "
        for part in (f" {header[k].lower()} {row[k]}," for k in sorted(moved) if row[k] not in ("", "–")):
            if text.strip() and len(text + part) > _width():
                print(text)
                text = "   "
            text += part
        if text.strip():
            print(text[:-1])


def findings(found: "Results") -> None:
    """The table of verdicts, and what a reader must know of them."""
    _paragraph(f"{found.data['campaign']} (seed {found.data['seed']})")
    rows = wording.rows(found.requirements + found.measurements, 4 if _width() >= 120 else 3)
    _table(wording.COLUMNS, rows, ["Estimate", "Trials"], ["Trials", "Metric"], ["Interval", "Basis"])
    line()
    idle = (
        f"{entry['id']}: {text}" for entry in found.measurements if len(entry["points"]) > 1 for text in entry["scope"]
    )
    for text in (*wording.explanations(found.requirements), *idle):
        _paragraph(text)
    for name, text in wording.assumptions(found.requirements + found.measurements).items():
        _paragraph(f"Assumption {name}: {text}")
    entries = found.requirements + found.measurements
    for text in tuning.calibrations(entries):
        _paragraph(text)
    for text in tuning.unequal_rates(entries, or_unknown=False):
        _paragraph(f"Warning: {text}")
    for table in tuning.settings_tables(found.requirements):
        line()
        if len(table.rows) <= _MOST_SETTINGS:
            _table(table.header, table.cells, [], [], table.ids)
        _paragraph(table.conclusion)
    for summary in found.data.get("summaries", {}).values():
        line()
        for text in summary:
            _paragraph(text)
        line()
    if found.data["not_run"]:
        _paragraph(f"Not run: {wording.some_of(found.data['not_run'])}.")


def results(found: "Results", reuse: str) -> None:
    findings(found)
    if "stopped" in found.data:
        _paragraph(wording.stop(found.data["stopped"]))
    if reuse:
        _paragraph(reuse)
    report = found.folder / "report.html"
    written = f"Report: {report}" if report.exists() else f"Results: {found.folder}"
    _paragraph(f"{wording.headline(found.requirements)}. {written}")
    if compared := getattr(found, "comparison", None):
        line()
        comparison(compared)


def plan(found: "Plan") -> None:
    _paragraph(f"{found.campaign} (plan)")
    rows = (
        [item.id, item.method, str(item.points), wording.about(item.trials), wording.duration(item.time_s)]
        for item in found.items
    )
    _table(["Id", "Method", "Points", "Trials", "Time"], rows, ["Points", "Trials", "Time"], ["Points"], [])
    line()
    workers = wording.count_of(found.workers, "worker")
    _paragraph(
        f"The run should take about {wording.about(found.trials)} trials and {wording.duration(found.time_s)} on "
        f"{workers}, of which {wording.duration(found.checks_s + found.report_s)} for the checks and the report. A "
        "value near its limit can take several times as long. --budget stops a run in time."
    )


def comparison(found: "Comparison") -> None:
    if found.changes:
        header = found.changes[0].COLUMNS
        _table(
            header,
            (change.cells for change in found.changes),
            header[3:8],
            ["Metric", "p (Holm)"],
            ["Test", "Could miss up to"],
        )
        line()
    for text in (*found.remarks, found.conclusion):
        _paragraph(text)
