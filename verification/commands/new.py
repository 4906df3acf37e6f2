"""`new`: a working campaign file and plug-in to edit."""

import re
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from ...campaigns.plugins.code import is_file
from ...sim.errors import InputError
from ...sim.files import read_head, read_text
from ..config.points import Planner
from ..config.reading import find_campaign, read_campaign
from ..report.folders import make_folder, write_together

_STARTERS = Path(__file__).parent / "starter"
_MONITORS = {"c": "monitor.c", "octave": "monitor.m"}
_FILTERS = ("filter", "attitude")
_FIRST_SCENARIO = re.compile(r"^(?:#.*\n)*\[scenario\.", re.MULTILINE)
_ALGORITHM_TABLE = re.compile(r"^\[algorithm\.mine\]\n(?:.+\n)*", re.MULTILINE)
_NAMES_A_SCENARIO = re.compile(r"^[\s\[\"']*scenario[\s\"']*[.\]=]", re.MULTILINE)
_MINE = """\
# Your algorithm, in plugin.py. To run it alone: --only 'MINE-*'
{tables}
# The built-in campaign. To hold your algorithm to its requirements: --set algorithm.NAME=plugin.py:Mine
"""


def new(
    folder: str | PathLike[str],
    source: str | PathLike[str] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
) -> list[Path]:
    """Write a working campaign, with an algorithm to edit. No file is overwritten.

    Args:
        folder: Where to put the files.
        source: What to start from. By default, a small campaign and a detector in Python. With "c" or "octave", the
            same with the detector in that language. With "filter" or "attitude", a Kalman filter or an attitude filter.
            With a domain, such as "gbas", its campaign and a small algorithm that reads its signals. With a sensor's
            log, or a pattern that matches several, a campaign and a detector for one of its columns. With a campaign
            file, a copy of it and of its plug-ins.
        overrides: For a log: its `column`, and the keys of `sensor.recorded` that say how to read it and which rows.

    Returns:
        The files that were written, the campaign first.
    """
    target = Path(folder)
    files = _files(target, _STARTERS / "campaign.toml" if source is None else source, dict(overrides or {}))
    if taken := [name for name in files if is_file(target / name)]:
        raise InputError(f"{target / taken[0]} exists, and `new` overwrites nothing. Choose another folder.")
    for name in files:
        make_folder((target / name).parent)
        write_together((target / name).parent, {Path(name).name: files[name]})
    return [target / name for name in files]


def _files(target: Path, source: str | PathLike[str], overrides: dict[str, Any]) -> dict[str, str | bytes]:
    if isinstance(source, str | PathLike) and _is_several_files(Path(source)):
        return _from_log(Path(source), target, overrides)
    is_starter = isinstance(source, str) and source in (*_MONITORS, *_FILTERS) and not is_file(Path(source))
    path, is_built_in = find_campaign(_STARTERS / "campaign.toml" if is_starter else source)
    if path.suffix.lower() != ".toml" and not _NAMES_A_SCENARIO.search(read_head(path)):
        return _from_log(path, target, overrides)
    if overrides:
        raise InputError("--set says how to read the table that --from names. For other values, edit the new files.")
    if is_starter and source in _FILTERS:
        return {"campaign.toml": read_text(_STARTERS / source / "campaign.toml"), "plugin.py": _plugin(str(source))}
    if is_starter:
        table, monitor = read_text(_STARTERS / source / "algorithm.toml"), _MONITORS[str(source)]
        campaign = _ALGORITHM_TABLE.sub(lambda _: table, read_text(_STARTERS / "campaign.toml"))
        return {"campaign.toml": campaign, monitor: read_text(_STARTERS / source / monitor)}
    if is_built_in:
        mine = _MINE.format(tables=read_text(_STARTERS / path.parent.name / "tables.toml"))
        campaign = _FIRST_SCENARIO.sub(lambda found: mine + found[0], read_text(path), count=1)
        return {"campaign.toml": campaign, "plugin.py": _plugin(path.parent.name)}
    return _copy(path)


def _is_several_files(path: Path) -> bool:
    """A pattern of logs, or a log that is a folder, as a ROS 2 bag is."""
    if path.is_dir():
        from ...sim.tables.native.formats import native_format

        return native_format(path) is not None
    return not path.exists() and re.search(r"[*?\[]", str(path)) is not None


def _from_log(path: Path, target: Path, overrides: dict[str, Any]) -> dict[str, str | bytes]:
    from ..domains.sensor.starter.text import starter_files

    return starter_files(path, target, overrides)


def _plugin(domain: str) -> str:
    """A starter's imports are relative here, so that the type checker follows them."""
    return read_text(_STARTERS / domain / "plugin.py").replace("from .....", "from navbench.")


def _copy(path: Path) -> dict[str, str | bytes]:
    campaign = read_campaign(path)
    files: dict[str, str | bytes] = {"campaign.toml": read_text(path)}
    for table in campaign.files[1:]:
        if not table.resolve().is_relative_to(campaign.folder):
            raise InputError(f"{path}: {table.name} lies in another folder. Copy this campaign by hand.")
        files[table.resolve().relative_to(campaign.folder).as_posix()] = table.read_bytes()
    for component in (component for named in Planner(campaign, "").components.values() for component in named.values()):
        if component.code.root == str(campaign.folder):
            files |= component.code.contents
        elif component.code.root is not None:
            raise InputError(f"{component.place}: {component.use} lies in another folder. Copy this campaign by hand.")
    return files
