"""The two commands on logs as people saved them. These logs took part in tuning the first campaign."""

import tomllib

import numpy as np
import pytest

from navbench.sim.sensor import Recorded
from navbench.verification import new, run

pytestmark = pytest.mark.slow


def started(tmp_path, path, **keys):
    campaign, _ = new(tmp_path / path.stem, path, overrides=keys)
    return tomllib.loads(campaign.read_text("utf-8")), run(campaign, tmp_path / "out", workers=0, report=False)


def test_four_logs_in_five_get_a_useful_answer(tmp_path, real_data):
    useful = []
    for path in sorted((real_data / "sensor").iterdir()):
        campaign, results = started(tmp_path, path)
        order = campaign["scenario"]["recording"].get("date_order")
        span = np.ptp(Recorded(path, campaign["variables"]["column"], date_order=order).log.values)
        alarms, step = results["RECORDED-FA"]["estimate"], results["STEP"]["estimate"] or np.inf
        print(f"\n{path.name}: false alarms in {alarms:.1%} of the windows, a step of {step / span:.2g} of the range")
        useful.append(alarms <= 0.05 and step < span)
    assert np.mean(useful) >= 0.8


def test_each_labelled_fault_is_reported(tmp_path, real_data):
    starts = np.array(["2013-12-10T06:25", "2013-12-15T17:50", "2014-01-27T14:20", "2014-02-07T14:55"], "datetime64[m]")
    labels = tmp_path / "faults.csv"
    labels.write_text("start,end\n" + "".join(f"{start},{start + np.timedelta64(2, 'D')}\n" for start in starts))
    logs = {
        "machine_temperature.csv": ({"labels": labels}, [str(start).replace("T", " ") for start in starts]),
        "pump_valve_fault.csv": ({"labels": "anomaly", "column": "Volume Flow RateRMS"}, ["2020-03-09 10:24"]),
    }
    for name, (keys, times) in logs.items():
        lines = started(tmp_path, real_data / "sensor" / name, **keys)[1].data["summaries"]["answer"]
        print("", *lines, sep="\n")
        assert [line.split(", ")[1][:16] for line in lines if line.startswith(f"  {name}")] == times
