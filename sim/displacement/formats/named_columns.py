"""Finding the positions and their sigmas in a table by the names of its columns."""

import re

from ...errors import InputError
from ...tables import Column, Table

MM_PER_UNIT = {"mm": 1.0, "cm": 10.0, "m": 1000.0}
_WORDS = {
    "east": ("east", "e", "easting", "ew", "eastwest"),
    "north": ("north", "n", "northing", "ns", "northsouth"),
    "up": ("up", "u", "vertical", "height", "ud", "updown"),
}
_POSITION_FORMS = ("{}", "d{}", "delta{}", "{}displacement", "{}position", "{}offset")
_SIGMA_WORDS = ("sig", "sigma", "sd", "std", "stddev", "stddeviation", "err", "error")
_SIGMA_FORMS = ("s{}", *(word + "{}" for word in _SIGMA_WORDS), *("{}" + word for word in _SIGMA_WORDS))
_WITH_STRANGE_UNIT = re.compile(r"(east|north|up)[\s_]+([^\W_]+)", re.I)


def _spellings(component: str, forms: tuple[str, ...]) -> list[str]:
    return [form.format(word) for form in forms for word in _WORDS[component]]


def chosen(table: Table, setting: str | int) -> Column:
    """The column that the user named, or numbered from 1."""
    if isinstance(setting, int) or (setting.isdecimal() and table.find(setting) is None):
        if int(setting) < 1:
            raise InputError(f"{table.path}: there is no column {setting}. Columns count from 1.")
        return table.column(int(setting) - 1)
    return table.column(setting)


def position_column(table: Table, component: str) -> Column | None:
    spellings = _spellings(component, _POSITION_FORMS)
    found = [column for column in table.columns if any(map(column.answers_to, spellings))]
    # A bare `n` is as likely a count: beside a column with a unit, it is not meant.
    found = [column for column in found if column.unit] or found
    if len(found) > 1:
        raise InputError(
            f"{table.path}: the columns {found[0].header!r} and {found[1].header!r} could each be {component}. "
            f"Choose with the setting {component}=NAME."
        )
    if found:
        return found[0]
    for column in table.columns:
        match = _WITH_STRANGE_UNIT.fullmatch(column.header)
        if match and match[1].lower() == component and match[2].lower() not in _SIGMA_WORDS:
            raise InputError(
                f"{table.path}, {column.label}: the unit {match[2]!r} is not known here. Use one of "
                f"{', '.join(MM_PER_UNIT)} or, if that is no unit, set {component}={column.header} and unit."
            )
    return None


def sigma_column(table: Table, component: str) -> Column | None:
    spellings = _spellings(component, _SIGMA_FORMS)
    return next((column for column in table.columns if any(map(column.answers_to, spellings))), None)


def names_positions(table: Table) -> bool:
    """Whether the header speaks of east and north, even if in a way that cannot be read."""
    try:
        return all(position_column(table, component) for component in ("east", "north"))
    except InputError:
        return True


def has_calendar_column(table: Table) -> bool:
    """Whether a column is named for days, and not just for a time, and changes from row to row."""
    names = ("date", "yyyymmdd", "mjd", "year", "decimal year", "doy", "day")
    return any(any(map(column.answers_to, names)) and is_daily(table.texts(column)) for column in table.columns)


def is_daily(cells: list) -> bool:
    """False for a log with many rows a day; True also for a series that was pasted in twice."""
    return 3 * len(set(cells)) > len(cells)
