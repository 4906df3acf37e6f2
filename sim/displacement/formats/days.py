"""Which column of a table of positions tells the day. `sim.tables` reads it."""

import re
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...tables import Column, Table, days
from ...tables.clocks import Need, find_clock
from ...tables.days import Days
from ...tables.keys import TableFormat

_DATE_NAMES = (
    "date",
    "yyyymmdd",
    "ymd",
    "datetime",
    "timestamp",
    "time",
    "epoch",
    "day",
    "datum",
    "yyyyddd",
    "yyyydoy",
)


def named_days(table: Table, column: Column | None, stated: TableFormat) -> Days:
    """From the user's `column`; or from a date, an MJD, a year with its day or month and day, or a decimal year."""
    is_stated, decimal = column is not None, next(filter(None, map(table.find, days.DECIMAL_YEAR_NAMES)), None)
    if column is None:
        year, month, day = table.find("year", "yyyy", "yr"), table.find("month"), table.find("day")
        day_of_year = table.find("doy", "day of year", "dayofyr")
        column = table.find("mjd") or table.find("date")
        if column is None and year and day_of_year:
            return days.from_day_of_year(table, year, day_of_year, decimal)
        if column is None and year and month and day:
            return days.from_calendar(table, year, month, day)
        column = column or next(filter(None, map(table.find, _DATE_NAMES)), None) or decimal
        column = column or next((one for one in table.columns[:2] if days.holds_decimal_years(table, one)), None)
    if column is None:
        if (dates := _from_the_time_axis(table, stated)) is not None:
            return dates
        raise InputError(
            f"{table.path} has no column named date, mjd or decimal year, nor year and doy. Name the column of days "
            "with the setting date=COLUMN."
        )
    first = table.texts(column)[0]
    # Five digits may as well be a spreadsheet's day number, unless that would lie after 2036.
    if "mjd" in column.header.lower() or (is_stated and re.fullmatch(r"[56]\d{4}([.,]\d*)?", first)):
        return days.from_mjd(table, column)
    # Seven digits under `time` are as likely milliseconds.
    if days.ORDINAL_DATE.fullmatch(first) and (is_stated or not first[:7].isdecimal() or "time" not in column.key):
        return days.from_ordinal(table, column)
    if (column == decimal and days.DECIMAL_YEAR.fullmatch(first)) or days.holds_decimal_years(table, column):
        return days.from_decimal_year(table, column)
    if column == decimal:
        raise table.error(0, column, "is no decimal year that tells the day. Write it with four decimals.")
    dates = _from_the_time_axis(table, replace(stated, time_column=str(column.index)))
    return table.times(column) if dates is None else dates


def _from_the_time_axis(table: Table, stated: TableFormat) -> Days | None:
    """None if the times are no dates."""
    clock = find_clock(table, stated, need=Need.SOME)
    if clock.origin is None:
        return None
    if np.isnan(clock.ticks).any():
        row = int(np.isnan(clock.ticks).argmax())
        raise table.error(row, clock.columns[0], "is a missing value. Fill it in or remove the row.")
    table.warnings.extend(clock.notes)
    return clock.origin + np.rint(clock.ticks * 1e6).astype("timedelta64[us]")
