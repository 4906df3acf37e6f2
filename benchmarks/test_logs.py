"""A million rows from each binary format, beside the library that reads it."""

import time

import numpy as np
import pytest

from navbench.sim.sensor.formats import table as sensor_table
from navbench.sim.tables import read_table
from navbench.sim.tables.keys import TableFormat
from navbench.sim.tables.native import formats
from processes import best_cpu_s, python_usage
from support.logs import write_pressures

ROWS = 1_000_000


def pyulog(path):
    from pyulog import ULog

    return ULog(str(path)).data_list


def pymavlink(path):
    from pymavlink import DFReader

    reader = DFReader.DFReader_binary(str(path))
    return [(one.TimeUS, one.Press) for one in iter(lambda: reader.recv_match(type="BARO"), None)]


def rosbags(path):
    from rosbags.highlevel import AnyReader

    with AnyReader([path]) as reader:
        return [reader.deserialize(raw, link.msgtype).fluid_pressure for link, _, raw in reader.messages()]


def pyarrow(path):
    from pyarrow import parquet

    return [column.to_numpy() for column in parquet.read_table(path).columns]


def calamine(path):
    from python_calamine import CalamineWorkbook

    return CalamineWorkbook.from_path(path).get_sheet_by_index(0).to_python()


def scipy(path):
    from scipy.io import loadmat

    return loadmat(path)


PEERS = {"ulog": pyulog, "dataflash": pymavlink, "ros1": rosbags, "sqlite3": rosbags, "mcap": rosbags}
PEERS |= {"parquet": pyarrow, "xlsx": calamine, "mat": scipy}
_AS_A_LOG = "import sys, navbench.sim.sensor as sensor; sensor.Recorded(*sys.argv[1:3], topic=sys.argv[3] or None).log"


@pytest.mark.parametrize("form", PEERS)
def test_a_million_rows(form, tmp_path, benchmark, figure):
    pressures = (101_000 + 5 * np.random.default_rng(1).normal(size=ROWS)).round(2)
    path, topic, column = write_pressures(tmp_path, form, 5000 + 20 * np.arange(ROWS), pressures)

    def as_a_table():
        formats._open_log.cache_clear()
        table = read_table(path, topic=topic)
        return table.numbers(0), table.numbers(column)

    def as_a_log():
        for cached in (formats._open_log, sensor_table._table, sensor_table._read_log):
            cached.cache_clear()
        return sensor_table.read_log(path, column, stated=TableFormat(topic=topic))

    def cpu_s(read):
        if form in ("parquet", "mat", "ulog"):
            return best_cpu_s(read, 3)
        start = time.process_time()  # beside many seconds, a first call's imports do not count
        read()
        return time.process_time() - start

    peer_s, table_s, log_s = cpu_s(lambda: PEERS[form](path)), cpu_s(as_a_table), cpu_s(as_a_log)
    usage = benchmark.pedantic(python_usage, ("-c", _AS_A_LOG, path, column, topic or ""), rounds=1)
    figure(f"logs: {form}, CPU time of {PEERS[form].__name__} (s)", peer_s)
    figure(f"logs: {form}, a table over that", table_s / peer_s, at_most=2)
    figure(f"logs: {form}, a sensor's log on its time axis over that", log_s / peer_s, at_most=2)
    figure(f"logs: {form}, peak memory (MB)", usage.peak_mb, at_most=1000)
