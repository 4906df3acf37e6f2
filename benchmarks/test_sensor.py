"""Reading and fitting a long log, and the fit of the autoregression beside statsmodels."""

import numpy as np
import pytest
from statsmodels.tsa.ar_model import ar_select_order

from navbench.sim.sensor.autoregression import fit_autoregression
from processes import python_usage
from support.sensor import autoregressive, write_log

FIT = "import sys; from navbench.sim.sensor import Fitted; Fitted(sys.argv[1]).review(None, 0.0, 1e-8)"


@pytest.mark.parametrize("columns", [1, 6])
def test_a_million_rows(columns, tmp_path, benchmark, figure):
    values = np.round(autoregressive(np.random.default_rng(1).standard_t(6, (10**6, columns)), 0.6), 2)
    header = ",".join(["time_s", *"abcdef"[:columns]])
    python_usage("-c", FIT, write_log(tmp_path / "short.csv", values[:5000], header))  # compiles
    usage = benchmark.pedantic(python_usage, ("-c", FIT, write_log(tmp_path / "log.csv", values, header)), rounds=1)
    figure(f"sensor: a million rows of {columns} column(s), read and fitted (s)", usage.wall_s, at_most=30)
    figure("sensor: its peak memory (MB)", usage.peak_mb, at_most=1000)


def test_the_choice_of_order_against_statsmodels(speedup, figure):
    values = autoregressive(np.random.default_rng(1).standard_normal(50_000), 0.6, -0.2)
    ratio = speedup(
        lambda: fit_autoregression(values[:, None], np.arange(len(values)), 32),
        lambda: ar_select_order(values, 32, "hqic").model.fit(),
        peer_rounds=1,
    )
    figure("sensor: autoregression up to order 32, speed over statsmodels", ratio, at_least=1)


ANSWER = """
import sys
from navbench.verification import new, run
run(new(sys.argv[1], sys.argv[2])[0], sys.argv[1] + "/out", workers=0, report=False)
"""


def test_from_a_log_to_the_answer(tmp_path, benchmark, figure):
    values = np.sin(np.arange(50_000) / 500) + 0.02 * np.random.default_rng(1).standard_t(6, 50_000)
    arguments = "-c", ANSWER, tmp_path / "mine", write_log(tmp_path / "log.csv", values)
    usage = benchmark.pedantic(python_usage, arguments, rounds=1)
    figure("sensor: new and run on 50,000 rows, with no report (s)", usage.wall_s, at_most=10)
