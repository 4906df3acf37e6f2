"""`--set` and `[variables]`: changes to a campaign's document, made before it is validated."""

import json
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path, PurePath
from typing import Any

from ...campaigns.plugins.code import is_file
from ...campaigns.plugins.objects import PythonObject
from ...sim.errors import InputError, suggest

_NAMED = ("scenario", "algorithm", "metric")
_LISTED = ("requirement", "measurement", "exhibit")
_TOP_LEVEL = ("title", "description", "seed", "timeout_s")


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """KEY=VALUE texts as a dictionary. A value is TOML or, failing that, plain text.

    >>> parse_assignments(["a.b=1e-3", "c=[1, 2]", "d=C1C"])
    {'a.b': 0.001, 'c': [1, 2], 'd': 'C1C'}
    """
    parsed = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not key or not equals:
            raise InputError(f"--set {assignment}: write KEY=VALUE.")
        try:
            value = tomllib.loads(f"value = {text}")["value"]
        except (tomllib.TOMLDecodeError, RecursionError):
            value = text
        parsed[key] = text if hasattr(value, "isoformat") else value
    return parsed


def as_text(value: Any, *, nested: bool = False) -> str:
    """A value as --set would take it."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {as_text(item, nested=True)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(as_text(item, nested=True) for item in value) + "]"
    if isinstance(value, bool | int | float):
        return str(value).lower()
    return json.dumps(str(value)) if nested else "" if value is None else str(value)


def override(document: dict[str, Any], overrides: Mapping[str, Any], folder: Path) -> None:
    """Change `document` in place. `folder` is what its own file names are relative to."""
    # Shorter keys first, so that a swap of a plug-in never drops a parameter that was set for it.
    for key, given in sorted(overrides.items(), key=lambda pair: len(pair[0]) if pair[0].startswith(_NAMED) else 0):
        value = from_here(given, folder)
        variables = document.get("variables")
        variables = variables if isinstance(variables, dict) else {}
        section, _, rest = key.partition(".")
        if key in _TOP_LEVEL:
            document[key] = None if key == "timeout_s" and given == "" else given
        elif (variable := key.removeprefix("variables.")) in variables:
            variables[variable] = value
        elif section in _NAMED and rest in _tables(document, section):
            _swap(document[section][rest], value, key)
        elif section in _NAMED + _LISTED and rest:
            for table, path in _targets(document, section, rest):
                _assign(table, path, value, key)
        else:
            hint = f" {suggest(key, [*_TOP_LEVEL, *variables])}" if variables else ""
            raise InputError(
                f"--set {key}: there is no such variable.{hint} A parameter has a full key, like "
                f"{_full_key(document, key)}."
            )


def _swap(table: dict[str, Any], use: Any, key: str) -> None:
    """Another plug-in takes the table's place, with its own defaults. How it is calibrated stays."""
    if not isinstance(use, str | PythonObject) or not use:
        raise InputError(f"--set {key}: name a plug-in, or set one parameter with {key}.KEY=VALUE.")
    for name in table.keys() - {"calibrate"}:
        del table[name]
    table["use"] = use


def _full_key(document: dict[str, Any], key: str) -> str:
    """A bare key as the first table that sets it would name it."""
    tables = ((section, *named) for section in _NAMED + _LISTED for named in _tables(document, section).items())
    return next((f"{section}.{name}.{key}" for section, name, table in tables if key in table), f"algorithm.NAME.{key}")


def from_here(value: Any, folder: Path) -> Any:
    """A file named on the command line is relative to the current folder, not to the campaign's."""
    if isinstance(value, list | tuple):
        return [from_here(item, folder) for item in value]
    if isinstance(value, PurePath):
        return str(Path(value).absolute())
    if isinstance(value, str) and folder != Path.cwd() and re.search(r"[./\\]", value):
        file, colon, attribute = value.rpartition(":") if ".py:" in value else (value, "", "")
        if is_file(Path(file)):
            return f"{Path(file).absolute()}{colon}{attribute}"
    return value


def _tables(document: dict[str, Any], section: str) -> dict[str, dict[str, Any]]:
    found = document.get(section)
    if isinstance(found, list):
        return {str(table.get("id")): table for table in found if isinstance(table, dict)}
    return {name: table for name, table in found.items() if isinstance(table, dict)} if isinstance(found, dict) else {}


def _targets(document: dict[str, Any], section: str, rest: str) -> list[tuple[dict[str, Any], list[str]]]:
    tables = _tables(document, section)
    if rest.startswith("*.") and tables:
        return [(table, rest[2:].split(".")) for table in tables.values()]
    # A name may itself hold dots, as in requirement.FA-1.2.max.
    name = max((name for name in tables if rest.startswith(name + ".")), key=len, default=None)
    if name is None:
        wanted = rest.rpartition(".")[0] or rest
        raise InputError(
            f"--set {section}.{rest}: expected {section}.NAME.KEY, with a known name. {suggest(wanted, tables)}"
        )
    return [(tables[name], rest[len(name) + 1 :].split("."))]


def _assign(table: Any, path: list[str], value: Any, key: str) -> None:
    if path[0] == "sweep" and len(path) > 2 and path[1] not in table.get("sweep", {}):
        path = ["sweep", ".".join(path[1:])]
    for name in path[:-1]:
        table = table.setdefault(name, {})
        if not isinstance(table, dict):
            raise InputError(f"--set {key}: {name} is a value and has no keys. Set it as a whole.")
    if value is not None and value != "":
        table[path[-1]] = value
    elif table.pop(path[-1], None) is None and "*" not in key:
        raise InputError(
            f"--set {key}=: an empty value removes a key, and this one is not there. {suggest(path[-1], table)}"
        )


def with_variables(document: dict[str, Any], origin: str) -> dict[str, Any]:
    """A copy with every "$name" replaced by its variable. A key whose variable is "" is left out."""
    variables = document.get("variables")
    if not isinstance(variables, dict):
        return document
    used = set()

    def replaced(value: Any) -> Any:
        if isinstance(value, dict):
            is_item = "id" in value and "metric" in value  # whose trace is free text
            pairs = ((key, item, item if is_item and key == "trace" else replaced(item)) for key, item in value.items())
            return {key: new for key, old, new in pairs if new != "" or old == ""}
        if isinstance(value, list):
            return [replaced(item) for item in value]
        if isinstance(value, str) and value.startswith("$") and value[1:].isidentifier():
            if value[1:] not in variables:
                raise InputError(f"{origin}: there is no variable {value[1:]!r}. {suggest(value[1:], variables)}")
            used.add(value[1:])
            return variables[value[1:]]
        return value

    result = {key: value if key == "variables" else replaced(value) for key, value in document.items()}
    # Setting a variable that nothing reads would seem to change the run, and would not.
    if unused := [name for name, value in variables.items() if name not in used and value != ""]:
        raise InputError(
            f'{origin}: the variable {unused[0]!r} is used nowhere. Remove it, or use it as "${unused[0]}".'
        )
    return result
