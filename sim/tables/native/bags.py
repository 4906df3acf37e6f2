"""ROS 1 and ROS 2 bags and MCAP files, through rosbags."""

from collections import Counter
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any

from ...errors import InputError, import_extra
from ...files import MAX_FILE_BYTES
from ..keys import TableFormat
from ..table import Table
from .bag_records import Channel, Message, Scan
from .formats import bag_files
from .log import NativeLog, array_table, cut_short, refusing_damage
from .messages import ARRIVAL, Fields, flattened, standard_units


def open_log(path: Path, form: str) -> NativeLog:
    import_extra("rosbags", "logs")
    files = bag_files(path) if path.is_dir() else [path]
    if (size := sum(file.stat().st_size for file in files)) > MAX_FILE_BYTES:
        raise InputError(f"{path}: {size:,} bytes is past the limit of {MAX_FILE_BYTES:,}. Name one of its files.")
    bag, warnings = _opened(path, form, files)
    channels = {channel.topic: channel for channel in bag.channels}

    @lru_cache(maxsize=2)
    def fields(topic: str) -> tuple[Fields, list[str]]:
        with refusing_damage(path, form):
            return flattened(path, channels[topic], bag.messages(topic))

    def table(topic: str, stated: TableFormat) -> Table:
        found, notes = fields(topic)
        units = standard_units(channels[topic].type, found)
        return array_table(path, topic, found, stated, warnings + notes, units=units, clock=ARRIVAL)

    counts = {topic: bag.counts[topic] for topic in sorted(channels) if bag.counts[topic]}
    return NativeLog(form, counts, table, warnings, {topic: channels[topic].type for topic in counts})


def _opened(path: Path, form: str, files: list[Path]) -> tuple["_Indexed | Scan", list[str]]:
    """rosbags needs the index that a recorder writes last. A bag that lacks it is read record by record."""
    try:
        return _Indexed(path, form), []
    except Exception:
        scan = Scan(files)
    return scan, [cut_short(path)] if scan.is_cut else []


class _Indexed:
    """A whole bag. It is opened anew for each topic, so that no file stays open."""

    def __init__(self, path: Path, form: str) -> None:
        self.path, self.form = path, form
        self.channels: list[Channel] = []
        self.counts: Counter[str] = Counter()
        reader = self._reader()
        try:
            for link in reader.connections:
                encoding = getattr(link.ext, "serialization_format", "ros1")
                self.channels.append(Channel(link.topic, link.msgtype, link.msgdef.data, encoding))
                self.counts[link.topic] += link.msgcount
        finally:
            reader.close()

    def _reader(self) -> Any:
        if self.form == "ROS 1 bag":
            reader = import_extra("rosbags.rosbag1", "logs").Reader(self.path)
        else:
            storages = import_extra("rosbags.rosbag2", "logs").Reader.STORAGE_PLUGINS
            file_storage = ".mcap" if self.form == "MCAP file" else ".db3"
            reader = storages["dir" if self.path.is_dir() else file_storage](self.path)
        reader.open()
        return reader

    def messages(self, topic: str) -> Iterator[Message]:
        reader = self._reader()
        try:
            for _, time_ns, content in reader.messages([link for link in reader.connections if link.topic == topic]):
                yield time_ns, content
        finally:
            reader.close()
