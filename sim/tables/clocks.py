"""Finding the columns that tell the time, in a table of no particular format."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property, partial

import numpy as np

from ..errors import InputError
from . import dated, days
from .clock import Clock, Kind, known
from .counts import count_clock, stated_unit_s, with_nanoseconds, with_week
from .exports import export_clocks
from .facts import side_columns, stated_interval_clock
from .keys import TableFormat
from .names import Column, name_key
from .subdivisions import is_subdivision, only_subdivides, subdivided, whole_seconds, with_subdivision
from .table import Table, defined_clock, with_words_as_missing

_ABSOLUTE = (
    re.compile(r"gpstime|gpst|gpsseconds|timegps|(gps)?(tow|sow)|timeofweek|secondsofweek"),
    re.compile(r"utc(time)?|timeutc|unix(time(stamp)?)?"),
)
_TIME = re.compile(r"time|timestamp|stamp|datetime|elapsed|elapsedtime|seconds|millis|micros|utc|unixtime")
# These may as well be readings, such as a temperature T or a time of flight, so they have to rise.
_PERHAPS_TIME = re.compile(
    r"ts?|secs?|[mun]s|date|epoch|xvalue|zeit|temps|tiempo|.*(time|stamp|elapsed|millis|unix|utc).*"
)
# A clock's own error is in units of time too, and drifts one way.
_MEASURES_A_TIME = re.compile(r"err|offset|bias|diff|delta|delay|drift|phase|interval|latency|resid|duration|period")
_WEEK = re.compile(r"(gps)?week")
_RISING_SHARE = 0.95  # a logger may restart now and then
_GOOD_ADVANCE = 0.5


class Need(Enum):
    """What a domain needs of a clock."""

    IF_ANY = auto()
    SOME = auto()  # a column that may be the time is taken for it, though it does not always rise
    ABSOLUTE = auto()  # and GPS time or UTC comes before the time since power-on, to match another file


def find_clock(table: Table, stated: TableFormat, readings: Sequence[Column] = (), need: Need = Need.IF_ANY) -> Clock:
    """The times in the stated column, or else in the best that is not among `readings`. With none, rows are counted."""
    table, side = with_words_as_missing(table), side_columns(table)
    search = _Search(table, [c for c in table.columns if c not in readings and c not in side], stated.time_unit, need)
    if stated.time_column is None:
        clock = search.best()
    elif stated.time_column.casefold() == "none":
        clock = None
    else:
        columns = _stated_columns(table, stated.time_column)
        defined = (parts for parts in export_clocks(table) if [parts[0].index] == [c.index for c in columns])
        clock = search.stated(next(defined, columns))
        if not len(known(clock.ticks)):
            raise table.error(0, columns[0], "is no time, and no other cell of that column is. Correct time_column.")
    if clock is None:
        note = f"{table.path}: it has no column of times, so gaps cannot be seen. If it has one, set time_column."
        notes = () if stated.time_column else (note,)
        return Clock(Kind.ROWS, (), np.arange(len(table), dtype=float), notes=notes)
    return replace(clock, columns=search.with_second_clocks(clock))


def chosen_column(table: Table, name: str) -> Column:
    """By its name or, if no column has that, by its position from 0."""
    written = [column for column in table.columns if column.header == name]
    if len(written) == 1:
        return written[0]
    if name.isdecimal():
        return table.column(int(name))
    if len(alike := [str(column.index) for column in table.columns if column.answers_to(name)]) > 1:
        raise InputError(
            f"{table.path}: several columns could each be {name!r}. Give its position instead: {' or '.join(alike)}."
        )
    return table.column(name)


def _stated_columns(table: Table, names: str) -> list[Column]:
    if "," not in names or table.find(names):
        return [chosen_column(table, names)]
    return [chosen_column(table, name.strip()) for name in names.split(",")]


@dataclass(frozen=True)
class _Search:
    """The `columns` that may be clocks, and the `unit` that the user stated."""

    table: Table
    columns: list[Column]
    unit: str | None
    need: Need

    @cached_property
    def _dates(self) -> list[Column]:
        return [column for column in self.columns if dated.holds_dates(self.table, column)]

    @cached_property
    def _times_of_day(self) -> list[Column]:
        found = [column for column in self.columns if self.table.holds_times_of_day(column)]
        if self._dates and not found:
            found = [column for column in self.columns if dated.holds_compact_times(self.table, column)]
        return found

    def _numeric(self, fits: Callable[[Column], object]) -> list[Column]:
        named = [column for column in self.columns if fits(column)]
        others = [column for column in named if column not in self._dates and column not in self._times_of_day]
        return list(filter(self.table.holds_numbers, others))

    def best(self) -> Clock | None:
        """The first clock in order of preference, unless it often stands still and another does not."""
        best = None
        for read in self._candidates():
            if best is None:
                best = self._subdivided(read())
            else:
                with suppress(InputError):  # a fault in a second clock costs nothing
                    other = self._subdivided(read())
                    if other is not None and other.advance > 1.5 * best.advance and not only_subdivides(other, best):
                        best = other
            if best is not None and not len(known(best.ticks)):
                best = None
            if best is not None and best.advance > _GOOD_ADVANCE:
                break
        return best

    def _subdivided(self, clock: Clock | None) -> Clock | None:
        return None if clock is None else subdivided(self.table, clock, self.columns)

    def _candidates(self) -> Iterator[Callable[[], Clock | None]]:
        table = self.table
        for columns in export_clocks(table):
            yield partial(self.stated, columns)
        if (defined := defined_clock(table)) is not None:
            yield partial(self.stated, [defined])
        if self.need is Need.ABSOLUTE:
            for pattern in _ABSOLUTE:
                yield from (partial(self.stated, [c]) for c in self.columns if pattern.fullmatch(c.key))
        if self._dates and self._times_of_day:
            yield self._calendar
        if parts := dated.named_parts(table, self.columns):
            yield partial(dated.parts_clock, table, parts, next(iter(self._dates), None))
        yield from (partial(self._count, column) for column in self._numeric(lambda c: _TIME.fullmatch(c.key)))
        yield self._calendar
        yield self._geodetic_days
        yield from (partial(self._count, column) for column in whole_seconds(self.columns))
        if len(table.columns) > 1:
            yield from (partial(self._if_rising, column) for column in self._numeric(_may_be_time))
        if not table.names:
            yield partial(dated.unnamed_parts_clock, table, self.columns)
        if not table.names and len(self.columns) > 1:
            yield self._first_column
        yield partial(stated_interval_clock, table)

    def stated(self, columns: Sequence[Column]) -> Clock:
        table, first = self.table, columns[0]
        if len(columns) > 1 and is_subdivision(columns[-1]) and first in self._dates + self._times_of_day:
            return with_subdivision(table, self.stated(columns[:-1]), columns[-1])
        if dated.holds_dates(table, first) and len(columns) <= 2:
            return dated.date_clock(table, first, next(iter([*columns[1:], *self._times_of_day]), None))
        if len(columns) == 1 and table.holds_times_of_day(first):
            if self._dates:
                return dated.date_clock(table, self._dates[0], first)
            return dated.time_of_day_clock(table, first, self.unit)
        if len(columns) == 1 and (clock := replace(self, columns=[first])._geodetic_days()):
            return clock
        if len(columns) == 1:
            return self._count(first)
        if len(columns) == 2 and re.search("nanosec|nsec", name_key(columns[1].header) + columns[1].key):
            return with_nanoseconds(table, *columns)
        if len(columns) == 2 and is_subdivision(columns[1]) and not dated.named_parts(table, columns):
            return with_subdivision(table, self._count(first), columns[1])
        parts = dated.named_parts(table, columns)
        if len(parts) < len(columns):
            parts = dated.parts_in_order(table, columns)
        if len(parts) < len(columns):
            raise InputError(
                f"{table.path}: the columns of time_column make no time. Name a date and a time of day, or the parts "
                "in order from the year or from the hour."
            )
        return dated.parts_clock(table, parts)

    def _calendar(self) -> Clock | None:
        if self._dates:
            return dated.date_clock(self.table, self._dates[0], next(iter(self._times_of_day), None))
        return dated.time_of_day_clock(self.table, self._times_of_day[0], self.unit) if self._times_of_day else None

    def _geodetic_days(self) -> Clock | None:
        for column in self._numeric(lambda c: c.key == "mjd"):
            return Clock.of_dates((column,), days.from_mjd(self.table, column))
        for column in self._numeric(lambda c: any(map(c.answers_to, days.DECIMAL_YEAR_NAMES))):
            if days.holds_decimal_years(self.table, column):
                table = self.table.select(slice(None))  # with warnings of its own
                dates = days.from_decimal_year(table, column).astype("datetime64[s]")
                return Clock.of_dates((column,), dates).noting(table.warnings[-1])
        return None

    def _count(self, column: Column) -> Clock:
        if parts := [other for other in self.columns if other.key == "nanoseconds" and other != column]:
            return with_nanoseconds(self.table, column, parts[0])
        clock = count_clock(self.table, column, self.unit, partial(self._second_clock, column))
        weeks = [other for other in self.columns if _WEEK.fullmatch(other.key)]
        if weeks and (self.need is Need.ABSOLUTE or _ABSOLUTE[0].fullmatch(column.key)):
            return with_week(self.table, clock, weeks[0])
        return clock

    def _second_clock(self, first: Column) -> Clock | None:
        """Another clock whose unit is known, against which to measure that of the first."""
        with suppress(InputError):
            for column in self._numeric(lambda c: c.index != first.index and _may_be_time(c) and stated_unit_s(c)):
                if self._rises(column):
                    return count_clock(self.table, column, None, lambda: None)
            clock = self._calendar()
            return clock if clock is not None and clock.advance > 0 else None
        return None

    def _rises(self, column: Column) -> bool:
        """Or falls, as it does if the newest row comes first. An unnamed column that falls is a reading."""
        try:
            steps = np.diff(known(self.table.numbers(column, allow_missing=True)))
        except InputError:
            return False
        falls = bool(column.header) and column.key != "t" and (steps < 0).all()
        return len(steps) > 0 and bool(falls or (steps > 0).mean() >= _RISING_SHARE)

    def _if_rising(self, column: Column) -> Clock | None:
        return self._count(column) if self.need is not Need.IF_ANY or self._rises(column) else None

    def _first_column(self) -> Clock | None:
        """Of a table with no names. If it only numbers the rows, an interval that the file states comes first."""
        clock = self._if_rising(self.columns[0]) if self.table.holds_numbers(self.columns[0]) else None
        if clock is not None and (clock.steps == 1).all() and (stated := stated_interval_clock(self.table)):
            return replace(stated, columns=clock.columns)
        return clock

    def with_second_clocks(self, clock: Clock) -> tuple[Column, ...]:
        """The clock's own columns, and then all others that only tell the time again."""
        columns = [self.table.columns[column.index] for column in clock.columns]
        rest = [column for column in self.columns if column not in columns]
        columns += [column for column in rest if column in self._dates or column in self._times_of_day]
        columns += dated.named_parts(self.table, rest).values()
        columns += [self.table.columns[part.index] for parts in export_clocks(self.table) for part in parts]
        for column in self._numeric(lambda c: c in rest and (_may_be_time(c) or _WEEK.fullmatch(c.key))):
            if _TIME.fullmatch(column.key) or self._keeps_step(column, clock):
                columns.append(column)
        return tuple(dict.fromkeys(columns))

    def _keeps_step(self, column: Column, clock: Clock) -> bool:
        """Whether a column moves one way with the clock, if perhaps more coarsely."""
        try:
            steps = np.diff(self.table.numbers(column, allow_missing=True)) * np.sign(np.diff(clock.ticks))
        except InputError:
            return False
        unit_s = stated_unit_s(column) if clock.in_seconds else None
        if unit_s and 0 < 10 * unit_s * np.nansum(steps) < np.ptp(known(clock.ticks)):  # too slow for a clock
            return False
        if column.key == "t":  # a temperature that warms up in steps does not fall either
            return bool((steps > 0).all())
        return bool((steps < 0).sum() < (1 - _RISING_SHARE) * (steps > 0).sum())


def _may_be_time(column: Column) -> bool:
    """By its name or, as the first column, by its unit."""
    has_time_unit = bool(column.unit and stated_unit_s(column))
    if _MEASURES_A_TIME.search(column.key) or (column.key == "t" and column.unit and not has_time_unit):
        return False
    is_named = any(pattern.fullmatch(column.key) for pattern in (*_ABSOLUTE, _TIME, _PERHAPS_TIME))
    return is_named or (has_time_unit and column.index == 0)
