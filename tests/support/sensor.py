"""Synthetic sensor logs, and the sensor domain's scenarios on them with no file between."""

import numpy as np
from scipy import signal

from navbench.algorithms import Detection
from navbench.sim.sensor import Fitted
from navbench.sim.sensor.log import SensorLog

EPOCHS, ONSET = 40, 10
EVALUATED = EPOCHS - ONSET


def write_log(path, values, header="time_s,level"):
    rows = np.column_stack([0.1 * np.arange(len(values)), values])
    np.savetxt(path, rows, "%.9g", ",", header=header, comments="")
    return path


def fitted_to(values, **parameters):
    values = np.asarray(values, dtype=float).reshape(len(values), -1)
    rows, names = np.arange(len(values)), tuple("abcdefgh"[: values.shape[1]])
    scenario = Fitted("example", **{"epochs": EPOCHS, "onset": ONSET} | parameters)
    vars(scenario)["log"] = SensorLog("test.csv", values, rows, rows, names, ("",) * len(names), 1.0)
    return scenario


def autoregressive(innovations, *coefficients):
    return signal.lfilter([1.0], [1.0, *(-a for a in coefficients)], innovations, axis=0)


def peaks_of(score):
    """What the engine hands to `review`, for a function from signals to scores or to a Detection."""

    def peak_scores(signals, truth):
        found = score(signals)
        if isinstance(found, Detection):
            found = found.score if found.judged is None else np.where(found.judged, found.score, -np.inf)
        return found[:, truth.onset :].max(axis=1)

    return peak_scores


def limit_score(threshold):
    return lambda signals: np.abs(signals.values) / threshold
