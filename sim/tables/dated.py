"""Times that are dates or times of day: in one column, in two, or spread over a column for each part."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import get_args

import numpy as np

from ..errors import InputError
from ..signals import Floats
from ..units import DAY_S
from .clock import Clock, Kind, known, unwrapped, usual_step
from .counts import system_of
from .dates import DateOrder, OpenOrderError, is_clock, is_date, parse_seconds_of_day
from .names import Column, name_key
from .table import Table, cells_of, refuse_damage, with_date_order

# Each part of a date: its names, and its least and greatest value.
_PARTS = {
    "year": ("year|yr|yy|yyyy", 1900, 2200),
    "month": ("month|mon|mo|mm", 1, 12),
    "day": ("day|dd|dy|dom", 1, 31),
    "day of the year": ("doy|dayofyear|jday|julianday|day", 1, 366),
    "hour": ("hour|hr|hh", 0, 24),
    "hour and minute": ("hhmm|hrmin|hourminute", 0, 2400),
    "minute": ("minute|min|mn|mi|mm", 0, 59),
    "second": ("second|sec|ss", 0, 61),
    "millisecond": ("millisecond|msec|ms", 0, 1000),
    "microsecond": ("microsecond|usec|us", 0, 1e6),
}
_PART_S = {"hour": 3600, "minute": 60, "second": 1, "millisecond": 1e-3, "microsecond": 1e-6}
_USUAL_ORDER = ("year", "month", "day", "hour", "minute", "second")
_DAY_NAMES = re.compile(r"date|datetime|ymd|yyyymmdd|datum")
_HMS_NAMES = re.compile(r"(utc)?time(utc)?|utc|hms|hhmmss")
_MINUTES_AND_SECONDS = re.compile(r"(?<![a-z:])(mm?|min)[:_](ss?|sec)", re.I)
_HOURS_AND_MINUTES = re.compile(r"(?<![a-z])(hh?|hr)[:_](mm?|min)", re.I)
_ORDER_WORDS = {"dmy": "day", "mdy": "month", "ymd": "year"}
_HOUR_S = 3600.0
_EVEN_STEPS = 2.5
_DAMAGED = 0.01  # of the rows
_MOST_LEADING, _SAMPLED_ROWS = 3, 500


def _middle_text(table: Table, column: Column) -> str:
    return cells_of(table, column).text(len(table) // 2)


def holds_dates(table: Table, column: Column) -> bool:
    """Digits alone are a date if they go down to the minute, as in 202401311230, or if the name says so."""
    text = _middle_text(table, column).removesuffix(".0")
    if text.isdecimal():
        is_named = bool(_DAY_NAMES.fullmatch(column.key))
        is_timed = len(text) > 8 and text[:2] in ("19", "20") and bool(re.search("time|date|^$", column.key))
        return is_date(text) and (is_named or is_timed)
    return table.holds_dates(column) and not table.holds_numbers(column)


def holds_compact_times(table: Table, column: Column) -> bool:
    """Whether a column beside one of days holds times such as 130500."""
    if not _HMS_NAMES.fullmatch(column.key) or column.unit:
        return False
    cells = cells_of(table, column)
    return all(is_clock(cells.text(row)) for row in (0, len(table) // 2, -1))


def date_clock(table: Table, dates: Column, time_of_day: Column | None) -> Clock:
    """The time of day is added only to dates that have none. An open order of day and month is told by the steps."""
    try:
        return _date_clock(table, dates, time_of_day)
    except OpenOrderError:
        order = likeliest_order(table, dates, time_of_day)
        if order is None:
            raise
    clock = _date_clock(with_date_order(table, order), dates, time_of_day)
    return clock.noting(
        f"{table.path}, {dates.label}: the {_ORDER_WORDS[order]} is taken to come first, since the rows then follow "
        f"each other best. To state it, set date_order={order}."
    )


def likeliest_order(table: Table, dates: Column, time_of_day: Column | None) -> DateOrder | None:
    """The one order under which the fewest steps jump or run backward."""
    jumps: dict[DateOrder, int] = {}
    for order in get_args(DateOrder):
        with suppress(InputError):
            steps = _date_clock(with_date_order(table, order), dates, time_of_day).steps
            jumps[order] = min(_jumps(steps), _jumps(-steps))
    best: list[DateOrder] = [order for order in jumps if jumps[order] == min(jumps.values())]
    return best[0] if len(best) == 1 else None


def _jumps(steps: Floats) -> int:
    return int(np.count_nonzero((steps < 0) | (steps > _EVEN_STEPS * usual_step(steps))))


def _date_clock(table: Table, dates: Column, time_of_day: Column | None) -> Clock:
    times, columns = table.times(dates, allow_missing=True), (dates,)
    if time_of_day is not None and (times == times.astype("datetime64[D]"))[~np.isnat(times)].all():
        seconds = parse_seconds_of_day(cells_of(table, time_of_day).as_text())
        times, columns = times + np.rint(seconds * 1e6).astype("timedelta64[us]"), (time_of_day, dates)
    has_zone = re.search(r":\d\d.*(Z|UTC|[+-]\d\d:?\d\d)$", _middle_text(table, columns[0]))
    return Clock.of_dates(columns, times, system_of(columns[0]) or ("utc" if has_zone else None))


def time_of_day_clock(table: Table, column: Column, unit: str | None) -> Clock:
    """Of times with no date. `unit` is the user's, and is that of the last field in a time such as 12:30."""
    seconds = parse_seconds_of_day(cells_of(table, column).as_text())
    text, period_s, notes = _middle_text(table, column), DAY_S, ()
    if re.fullmatch(r"\d+:\d\d[.,]\d+", text):
        period_s = _HOUR_S
    elif re.fullmatch(r"\d+:\d\d", text):
        if unit == "s" or (unit is None and _MINUTES_AND_SECONDS.search(column.header)):
            seconds, period_s = seconds / 60, _HOUR_S
        elif unit != "min" and not _HOURS_AND_MINUTES.search(column.header):
            notes = (
                f"{table.path}, {column.label}: {text!r} is taken as hours and minutes. For minutes and seconds, set "
                "time_unit=s. To state it as it is, set time_unit=min.",
            )
    ticks = unwrapped(seconds, period_s, period_s / 2)
    return Clock(Kind.TIME_OF_DAY, (column,), ticks, system=system_of(column), notes=notes)


def named_parts(table: Table, columns: Sequence[Column]) -> dict[str, Column]:
    """The columns that are named year, month and so on, if they make a date or a time of day."""
    free, parts = list(columns), {}
    for part, (names, _, _) in _PARTS.items():
        if part == "day" and "month" not in parts:
            continue
        if part == "month" and "year" not in parts:
            names = "month"  # with no year, mm is the minute
        if part == "day of the year" and ("day" in parts or "year" not in parts):
            continue
        named = (column for column in free if re.fullmatch(f"({names})s?", _part_name(column)))
        if found := next((column for column in named if _holds(table, column, part)), None):
            parts[part] = found
            free.remove(found)
    has_day = "day" in parts or "day of the year" in parts
    if has_day and ("year" in parts or "hour" in parts):
        return parts
    return {part: parts[part] for part in _PART_S if part in parts} if {"hour", "minute"} <= parts.keys() else {}


def _part_name(column: Column) -> str:
    """Without what a second line of the header adds, as in "YY (yr)"."""
    return name_key(column.header.partition(" (")[0])


def parts_in_order(table: Table, columns: Sequence[Column]) -> dict[str, Column]:
    """The first columns as far as their values fit a date from the year down, or else a time from the hour down."""
    after_seconds = ("millisecond",), ("microsecond",)
    with_day_of_year = ("year", "day of the year", "hour and minute", "second")
    ladders = [(*_USUAL_ORDER[start:], *fraction) for start in (0, 3) for fraction in after_seconds]
    fits = []
    for ladder in (*ladders, with_day_of_year):
        parts: dict[str, Column] = {}
        for part, column in zip(ladder, columns, strict=False):
            if not _holds(table, column, part):
                break
            parts[part] = column
        fits.append(parts)
    best = max(fits, key=len)
    return best if len(best) >= 3 else {}


def unnamed_parts_clock(table: Table, columns: Sequence[Column]) -> Clock | None:
    """From the fewest leading columns that give each row a time of its own: any more may be readings."""
    # A logger may write the number of its table or of its station before the year.
    starts = (start for start, column in enumerate(columns[:_MOST_LEADING]) if _holds(table, column, "year"))
    parts = list(parts_in_order(table, columns[next(starts, 0) :]).items())
    for count in range(3, len(parts) + 1):
        with suppress(InputError):
            clock = parts_clock(table, dict(parts[:count]))
            if len(clock.steps) and (clock.steps > 0).mean() >= 0.99:
                positions = ",".join(str(column.index) for _, column in parts[:count])
                return clock.noting(
                    f"{table.path} has no header. From {parts[0][1].label} on, its columns are taken as the "
                    f"{', '.join(part for part, _ in parts[:count])}. To state it, set time_column={positions}."
                )
    return None


def _holds(table: Table, column: Column, part: str) -> bool:
    """By most of a sample of the rows: a damaged cell is reported when the column is read."""
    sample = table.select(slice(None, None, len(table) // _SAMPLED_ROWS + 1))
    try:
        return sample.holds_numbers(column) and _wrong_values(_values(sample, column, part), part).mean() < _DAMAGED
    except InputError:
        return False


def _values(table: Table, column: Column, part: str) -> Floats:
    values = table.numbers(column, allow_missing=True)
    if part == "year" and column.header:  # with no name, two digits could be anything
        return np.where(values < 100, values + np.where(values < 69, 2000, 1900), values)
    return values


def _wrong_values(values: Floats, part: str) -> np.ndarray:
    _, least, most = _PARTS[part]
    wrong = (values < least) | (values > most)
    return wrong if part == "second" else wrong | (values % 1 > 0)


def parts_clock(table: Table, parts: dict[str, Column], dates: Column | None = None) -> Clock:
    """`dates` is a column of days, for parts that give only the time of day."""
    values = {part: _part(table, column, part) for part, column in parts.items()}
    seconds = sum((values[part] * size for part, size in _PART_S.items() if part in values), np.zeros(len(table)))
    if "hour and minute" in values:
        seconds += values["hour and minute"] // 100 * 3600 + values["hour and minute"] % 100 * 60
    columns = tuple(reversed(parts.values()))
    if "year" in values:
        days = Clock.of_dates((), _days(table, parts, values))
    elif dates is not None:
        days = date_clock(table, dates, None)
    elif "day" in values:  # of a year that is not given, so the times are seconds from its start
        is_leap = ((values["month"] == 2) & (values["day"] == 29)).any()
        days = _days(table, parts, values | {"year": np.full(len(table), 1972 if is_leap else 1970)})
        return Clock(Kind.SECONDS, columns, (days - days.astype("datetime64[Y]")) / np.timedelta64(1, "s") + seconds)
    else:
        return Clock(Kind.TIME_OF_DAY, columns, unwrapped(seconds, DAY_S, DAY_S / 2))
    if (known(days.ticks) % DAY_S).any():  # the dates have their own time of day
        return replace(days, columns=(*days.columns, *columns))
    return replace(days, columns=(*columns, *days.columns), ticks=days.ticks + seconds)


def _part(table: Table, column: Column, part: str) -> Floats:
    values = _values(table, column, part)
    refuse_damage(table, column, _wrong_values(values, part), f"is no {part}. Check time_column.")
    return values


def _days(table: Table, parts: dict[str, Column], values: dict[str, Floats]) -> np.ndarray:
    day = "day" if "day" in values else "day of the year"
    months = (12 * (values["year"] - 1970) + values.get("month", 1) - 1).astype("timedelta64[M]")
    months = np.datetime64("1970-01") + months
    days = months.astype("datetime64[D]") + (values[day] - 1).astype("timedelta64[D]")
    if day == "day":
        wrong = (days.astype("datetime64[M]") != months) & ~np.isnat(days)
        refuse_damage(table, parts[day], wrong, "is no day of that month.")
    return days.astype("datetime64[us]")
