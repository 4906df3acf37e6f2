"""The files of a run's folder. None of an earlier run passes for this one's, and a partial run destroys no full one."""

import json
import logging
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from ..results.file import FILE_NAME
from .folders import PREVIOUS, remove_previous, set_aside, write_together

REPORT, JUNIT, VERDICTS = "report.html", "junit.xml", "verdicts.csv"
COMPARISON_FILES = ("comparison.html", "comparison.md")
_OUTPUTS = (FILE_NAME, JUNIT, REPORT, VERDICTS)
# junit.xml is not among them: a CI server that collects *.xml would count both.
_KEPT_AS = {REPORT: "report.full.html", FILE_NAME: "results.full.json", VERDICTS: "verdicts.full.csv"}
_LOG = logging.getLogger("navbench")


def begin_run(folder: Path) -> None:
    """Set an earlier run's files aside."""
    set_aside(folder, (*_OUTPUTS, *COMPARISON_FILES))


def is_partial(data: Mapping[str, object]) -> bool:
    """Whether these are the results of a run with --only, or of one that was stopped."""
    return bool(data.get("not_run") or data.get("only") or data.get("stopped"))


def finish_run(folder: Path, files: Mapping[str, bytes | str], partial: bool) -> None:
    """Write this run's files, and delete the earlier ones that they replace."""
    write_together(folder, files)
    if partial and _was_full(folder):
        _keep_full_run(folder)
    elif REPORT not in files and (folder / (REPORT + PREVIOUS)).is_file():
        _LOG.warning("The earlier %s was deleted, since it does not show this run.", folder / REPORT)
    if not partial:
        _remove_full_run(folder)
    remove_previous(folder, (*_OUTPUTS, *COMPARISON_FILES))


def _was_full(folder: Path) -> bool:
    try:
        data = json.loads((folder / (FILE_NAME + PREVIOUS)).read_bytes())
    except (OSError, ValueError):
        return False
    return isinstance(data, dict) and not is_partial(data)


def _keep_full_run(folder: Path) -> None:
    kept = []
    for name, new_name in _KEPT_AS.items():
        with suppress(OSError):
            (folder / (name + PREVIOUS)).replace(folder / new_name)
            kept.append(new_name)
    _LOG.warning("This run is partial. The last full one is kept in %s as %s.", folder, ", ".join(kept))


def _remove_full_run(folder: Path) -> None:
    for name in _KEPT_AS.values():
        with suppress(OSError):
            (folder / name).unlink()
