"""Binary logs, written as PX4, ArduPilot and ROS write them. A topic is a dict from a field's name to its array."""

import struct

import numpy as np

_ULOG_TYPES = {"u8": "uint64_t", "u1": "uint8_t", "i4": "int32_t", "f4": "float", "f8": "double"}
_DATAFLASH_TYPES = {"Q": "<u8", "I": "<u4", "H": "<u2", "B": "u1", "f": "<f4", "L": "<i4", "e": "<i4"}
_DATAFLASH_FACTORS = {"L": 1e7, "e": 100}


def _in_order_of_time(parts):
    """The records of several topics, merged by their first field."""
    if len(parts) == 1:
        return parts[0][1].tobytes()
    rows = [(time, record.tobytes()) for times, records in parts for time, record in zip(times, records, strict=True)]
    return b"".join(record for _, record in sorted(rows, key=lambda row: row[0]))


def write_ulog(path, topics):
    """A field of shape (rows, n) is an array. A topic named (name, k) is a further instance."""

    def message(kind, body):
        return struct.pack("<HB", len(body), ord(kind)) + body

    formats, added, parts = {}, b"", []
    for key, (topic, fields) in enumerate(topics.items()):
        name, instance = (topic, 0) if isinstance(topic, str) else topic
        kinds = [(field, values.dtype.str, values.shape[1:]) for field, values in fields.items()]
        listed = "".join(f"{_ULOG_TYPES[kind[1:]]}{list(shape) or ''} {field};" for field, kind, shape in kinds)
        formats[name] = message("F", f"{name}:{listed}".encode())
        added += message("A", struct.pack("<BH", instance, key) + name.encode())
        records = np.zeros(len(fields["timestamp"]), [("size", "<u2"), ("type", "u1"), ("id", "<u2"), *kinds])
        records["size"], records["type"], records["id"] = records.itemsize - 3, ord("D"), key
        for field, values in fields.items():
            records[field] = values
        parts.append((fields["timestamp"], records))
    path.write_bytes(b"ULog\x01\x12\x35\x01" + bytes(8) + b"".join(formats.values()) + added + _in_order_of_time(parts))
    return path


def write_dataflash(path, topics):
    """A topic is named (name, its format's letters)."""
    head, parts = b"\xa3\x95\x80", []
    formats = head + struct.pack("<BB4s16s64s", 128, 89, b"FMT", b"BBnNZ", b"Type,Length,Name,Format,Columns")
    for code, ((name, letters), fields) in enumerate(topics.items(), 129):
        kinds = [(field, _DATAFLASH_TYPES[letter]) for field, letter in zip(fields, letters, strict=True)]
        records = np.zeros(len(fields["TimeUS"]), [("head", "u1", 3), *kinds])
        records["head"] = 0xA3, 0x95, code
        for (field, values), letter in zip(fields.items(), letters, strict=True):
            records[field] = values if letter == "f" else np.rint(values * _DATAFLASH_FACTORS.get(letter, 1))
        texts = name.encode(), letters.encode(), ",".join(fields).encode()
        formats += head + struct.pack("<BB4s16s64s", code, records.itemsize, *texts)
        parts.append((fields["TimeUS"], records))
    path.write_bytes(formats + _in_order_of_time(parts))
    return path


class Bag:
    """Writes the standard messages through rosbags. `kind` is "ros1", "sqlite3" or "mcap"."""

    def __init__(self, path, kind):
        from rosbags import rosbag1, rosbag2
        from rosbags.typesys import Stores, get_typestore

        self.is_ros1, self.links = kind == "ros1", {}
        self.store = get_typestore(Stores.ROS1_NOETIC if self.is_ros1 else Stores.LATEST)
        if self.is_ros1:
            self.writer = rosbag1.Writer(path)
            self.writer.chunk_threshold = 2**12 if path.stem == "small" else 2**20
        else:
            self.writer = rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin[kind.upper()])

    def __enter__(self):
        self.writer.open()
        return self

    def __exit__(self, *_):
        self.writer.close()

    def make(self, kind, *values):
        package, name = kind.split("/")
        return self.store.types[f"{package}/msg/{name}"](*values)

    def write(self, topic, kind, time_ns, *values):
        """It arrives 3 ms after its stamp."""
        stamp = self.make("builtin_interfaces/Time", *divmod(int(time_ns), 10**9))
        header = self.make("std_msgs/Header", *[0] * self.is_ros1, stamp, "base")
        message = self.make(f"sensor_msgs/{kind}", header, *values)
        if topic not in self.links:
            self.links[topic] = self.writer.add_connection(topic, message.__msgtype__, typestore=self.store)
        serialize = self.store.serialize_ros1 if self.is_ros1 else self.store.serialize_cdr
        self.writer.write(self.links[topic], int(time_ns) + 3_000_000, serialize(message, message.__msgtype__))

    def imu(self, time_ns, gyro, accel):
        none, vector = np.zeros(9), lambda values: self.make("geometry_msgs/Vector3", *values)
        attitude = self.make("geometry_msgs/Quaternion", 0, 0, 0, 1)
        self.write("/imu", "Imu", time_ns, attitude, none, vector(gyro), none, vector(accel), none)

    def fix(self, time_ns, place, variance):
        status = self.make("sensor_msgs/NavSatStatus", 0, 1)
        self.write("/fix", "NavSatFix", time_ns, status, *place, variance * np.eye(3).ravel(), 2)


def write_pressures(folder, form, times_ms, pressures):
    """A barometer's log in one of the formats: its path, its topic and the name of its column."""
    times_us = 1000 * np.asarray(times_ms, np.uint64)
    if form == "ulog":
        fields = {"timestamp": times_us, "pressure": pressures.astype("f4")}
        return write_ulog(folder / "log.ulg", {"baro": fields}), "baro", "pressure"
    if form == "dataflash":
        fields = {"TimeUS": times_us, "Press": pressures}
        return write_dataflash(folder / "log.bin", {("BARO", "Qf"): fields}), "BARO", "Press"
    if form == "parquet":
        import pyarrow as pa
        import pyarrow.parquet

        pyarrow.parquet.write_table(pa.table({"time_ms": times_ms, "pressure": pressures}), folder / "log.parquet")
        return folder / "log.parquet", None, "pressure"
    if form == "xlsx":
        import openpyxl

        book = openpyxl.Workbook(write_only=True)
        sheet = book.create_sheet("Run 1")
        for row in (
            ["Rig 4"],
            [],
            ["time", "pressure"],
            ["ms", "Pa"],
            *zip(times_ms.tolist(), pressures.tolist(), strict=True),
        ):
            sheet.append(row)
        book.save(folder / "log.xlsx")
        return folder / "log.xlsx", "Run 1", "pressure"
    if form == "mat":
        from scipy.io import savemat

        savemat(
            folder / "log.mat", {"time_ms": times_ms, "pressure": pressures, "spare": pressures}, do_compression=True
        )
        return folder / "log.mat", "pressure", "pressure"
    path = folder / {"ros1": "small.bag" if len(times_ms) < 10_000 else "log.bag"}.get(form, "bag")
    with Bag(path, form) as bag:
        for time_ms, pressure in zip(times_ms.tolist(), pressures.tolist(), strict=True):
            bag.write("/baro", "FluidPressure", time_ms * 10**6, pressure, 0.0)
    return path, "/baro", "fluid_pressure"
