"""Telling the binary formats apart by their content."""

import importlib
from functools import lru_cache
from pathlib import Path

from ...errors import InputError
from ...files import file_stamp, read_bytes
from .log import NativeLog, refusing_damage

# The first bytes, the format's name, and the module that reads it.
_FORMATS = (
    (b"ULog\x01\x12\x35", "PX4 ULog", "ulog"),
    (b"\xa3\x95\x80", "ArduPilot DataFlash log", "dataflash"),
    (b"#ROSBAG V", "ROS 1 bag", "bags"),
    (b"\x89MCAP", "MCAP file", "bags"),
    (b"SQLite format 3\0", "ROS 2 bag", "bags"),
    (b"PAR1\x15", "Parquet file", "parquet"),
    (b"PK\x03\x04", "workbook", "workbooks"),
    (b"\xd0\xcf\x11\xe0", "workbook", "workbooks"),
    (b"MATLAB 5.0 MAT-file", "MAT file", "mat"),
    (b"MATLAB 7.3 MAT-file", "MAT file", "mat"),
)
_MODULES = {name: module for _, name, module in _FORMATS}
_BAG_PARTS = ("*.db3", "*.mcap", "*.db3.zstd", "*.mcap.zstd")


def bag_files(folder: Path) -> list[Path]:
    """The files of a ROS 2 bag, with bag_2 before bag_10."""
    files = [file for pattern in _BAG_PARTS for file in folder.glob(pattern)]
    return sorted(files, key=lambda file: (len(file.name), file.name))


def native_format(path: Path) -> str | None:
    """The name of a binary format; None for text, and for anything else."""
    if path.is_dir():
        return "ROS 2 bag" if bag_files(path) else None
    head = read_bytes(path, head=32)
    return next((name for mark, name, _ in _FORMATS if head.startswith(mark)), None)


def open_log(path: Path) -> NativeLog:
    """The last one is kept, since a file is asked for several topics and by several readers."""
    files = bag_files(path) if path.is_dir() else [path]
    log = _open_log(path, path.absolute(), tuple(map(file_stamp, files)))
    if isinstance(log, str):
        raise InputError(log)
    return log


@lru_cache(maxsize=1)
def _open_log(path: Path, *_identity: object) -> NativeLog | str:
    """The log, or why there is none: a refusal is kept too."""
    form = native_format(path)
    assert form is not None
    try:
        with refusing_damage(path, form):
            log = importlib.import_module(f".{_MODULES[form]}", __package__).open_log(path, form)
    except InputError as error:
        return str(error)
    if log.topics:
        return log
    if log.warnings:
        return f"{path} is damaged or cut short before its first row. Copy the file again."
    return f"{path} holds no rows of numbers. Check that it is the right file, and complete."
