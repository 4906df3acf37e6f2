"""The table of an IMU or of fixes in a file, which may be a flight log or a bag with many others."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from enum import Enum
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...tables import Table
from ...tables.keys import UNSTATED, TableFormat
from ...tables.native.formats import native_format, open_log
from ...tables.native.log import NativeLog, array_table
from ...tables.reader import open_table, peek_stated
from . import oxts
from .exports import with_known_names

_ARDUPILOT_ACCURACIES = ("HAcc", "VAcc", "SAcc")
_OTHER_ROS_TYPES = ("sensor_msgs/", "rosgraph_msgs/", "rcl_interfaces/", "tf", "std_msgs/", "diagnostic_msgs/")


class _Place(NamedTuple):
    """Where logs keep something: the usual topics in order of preference, and ROS's type of message."""

    noun: str
    topics: tuple[str, ...]
    ros_type: str


class Content(Enum):
    IMU = _Place("IMU readings", ("sensor_combined", "vehicle_imu", "IMU"), "sensor_msgs/msg/Imu")
    FIXES = _Place("fixes", ("vehicle_gps_position", "sensor_gps", "GPS"), "sensor_msgs/msg/NavSatFix")


def open_source(path: Path, stated: TableFormat, content: Content, fits: Callable[[Table], bool]) -> Table:
    """With the names of known exports. Unless a topic is stated, it is the usual one or else the first that `fits`."""
    if oxts.is_oxts_folder(path):
        return oxts.as_plain_table(oxts.folder_table(path), stated)
    notes = []
    if stated.topic is None and native_format(path) and len((log := open_log(path)).topics) > 1 and not log.whole:
        topics = topics_of(log, content, fits)
        if not topics:
            raise InputError(
                f"{path} has no topic that holds {content.value.noun} under names that navbench knows. `navbench "
                "inspect` lists its topics: choose one with `topic`, or give a file of them as well."
            )
        if len(topics) > 1:
            others = ", ".join(topics[1:])
            notes.append(f"{path}: of its {content.value.noun}, {topics[0]} is read. To read {others}, set `topic`.")
        stated = replace(stated, topic=topics[0])
    table = open_table(path, stated, skip_cut_lines=True)
    table.warnings.extend(notes)
    if oxts.is_oxts(table):
        return oxts.as_plain_table(table, stated)
    if table.topic == "GPS" and native_format(path) == "ArduPilot DataFlash log":
        table = _with_accuracies(table, open_log(path))
    return with_known_names(table)


def peek_source(path: Path, stated: TableFormat = UNSTATED) -> Table | None:
    """The first rows of a file that holds one table, with the names of known exports."""
    if oxts.is_oxts_folder(path):
        return oxts.as_plain_table(oxts.folder_table(path), stated)
    table = peek_stated(path, stated)
    if table is not None and oxts.is_oxts(table):
        with suppress(InputError):  # which is raised again when the file is read
            return oxts.as_plain_table(open_table(path, stated, skip_cut_lines=True), stated)
    return None if table is None else with_known_names(table)


def usual_topics(log: NativeLog, content: Content) -> list[str]:
    """By a flight controller's name for this content, or by ROS's type. The best comes first."""
    place = content.value
    if named := [topic for topic in place.topics if topic in log.topics]:
        return named[:1]
    return [topic for topic in _by_size(log) if log.types.get(topic) == place.ros_type]


def _by_size(log: NativeLog) -> list[str]:
    return sorted(log.topics, key=lambda topic: -log.topics[topic])


def topics_of(log: NativeLog, content: Content, fits: Callable[[Table], bool]) -> list[str]:
    """The usual topics or, with none, those whose columns fit."""
    if usual := usual_topics(log, content):
        return usual
    if not (log.types or log.may_be_long or log.format == "MAT file"):
        return []  # a flight controller's other positions are its own estimates
    found = []
    for topic in _by_size(log):
        with suppress(InputError):
            is_other = log.types.get(topic, "").startswith(_OTHER_ROS_TYPES)
            if not is_other and fits(with_known_names(log.table(topic, UNSTATED))):
                found.append(topic)
    return found


def _with_accuracies(fixes: Table, log: NativeLog) -> Table:
    """ArduPilot logs a fix's accuracies in a message of their own, with the same stamp."""
    if "GPA" not in log.topics or "TimeUS" not in fixes.names:
        return fixes
    extra = log.table("GPA", UNSTATED)
    fields = {column.header: fixes.numbers(column, allow_missing=True) for column in fixes.columns}
    stamps = extra.numbers("TimeUS")
    rows = np.minimum(np.searchsorted(stamps, fields["TimeUS"]), len(stamps) - 1)
    for name in set(_ARDUPILOT_ACCURACIES) & set(extra.names):
        fields[name] = np.where(stamps[rows] == fields["TimeUS"], extra.numbers(name, allow_missing=True)[rows], np.nan)
    return array_table(fixes.path, "GPS", fields, UNSTATED, fixes.warnings, units={"TimeUS": "us"}, clock="TimeUS")
