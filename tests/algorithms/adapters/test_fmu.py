"""Real FMUs of both versions, against a closed form."""

import os
import subprocess
import sys
import time
import zipfile

import numpy as np
import pytest

from navbench.algorithms import Fmu
from navbench.algorithms.adapters import scratch
from navbench.sim import InputError, PluginError, Signals
from support.compiled import cusum, cusum_fmu, needs_fmpy
from support.engine import navbench

pytestmark = needs_fmpy

X = 2 * np.random.default_rng(1).standard_normal((4, 12))
SCORE = {"score": "cusum"}


@pytest.fixture(scope="module", params=[2, 3])
def file(request, tmp_path_factory):
    return cusum_fmu(tmp_path_factory.mktemp("fmu"), request.param)


def test_the_file_is_a_valid_fmu(file):
    from fmpy.validation import validate_fmu

    assert validate_fmu(str(file)) == []


def test_each_trial_starts_afresh_with_its_parameters(file):
    found = Fmu(file, outputs={"score": ("cusum", "alarm")}, parameters={"h": 3.0}).score(Signals(X))
    np.testing.assert_allclose(found.tests["cusum"], cusum(X, h=3.0), atol=1e-12)
    np.testing.assert_array_equal(found.tests["alarm"], cusum(X, h=3.0) >= 1)
    assert found.tests["alarm"].any()


def test_an_estimator_of_an_array_and_the_time(file):
    estimator = Fmu(file, inputs={"u": "values"}, outputs={"estimate": ("sums", "clock")})
    found = estimator.estimate(Signals(X, interval_s=0.5)).values
    np.testing.assert_allclose(found[..., :2].max(axis=2) / 5, cusum(X), atol=1e-12)
    np.testing.assert_allclose(found[:, 0, 0], np.maximum(X[:, 0] - 0.5, 0))
    np.testing.assert_allclose(found[3, :, 2], 0.5 * np.arange(1, 13))


def test_a_failed_step_gives_the_messages_of_the_fmu(file):
    values = np.where(np.arange(12) == 7, 2000.0, X)
    with pytest.raises(PluginError, match=r"'error' in fmi\dDoStep at epoch 7.*\n  input 2000 is out of range"):
        Fmu(file, outputs=SCORE).score(Signals(values))


def test_state_that_outlives_an_instance_and_an_early_end_are_refused(tmp_path):
    leaky = Fmu(cusum_fmu(tmp_path, 3, "static int calls; x[CUSUM] += calls++;"), outputs=SCORE, first_sample="step")
    with pytest.raises(PluginError, match="run again in a new instance"):
        leaky.score(Signals(X))
    with pytest.raises(PluginError, match="ended the simulation at epoch 7"):
        leaky.score(Signals(np.where(np.arange(12) == 7, -2000.0, X)))


def test_the_logger_does_without_that_of_fmpy(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "fmpy.logging", None)
    more = '((fmi2CallbackLogger)m->log)(0, "m", 3, "", "%s is %.2f", "k", x[K]); return 3;'
    with pytest.raises(PluginError, match=r"k is 0\.50"):
        Fmu(cusum_fmu(tmp_path, 2, more), outputs=SCORE).score(Signals(X))


def test_a_killed_process_leaves_no_scratch_folder(tmp_path):
    code = "import os, runpy, sys; print(runpy.run_path(sys.argv[1])['scratch_root']().is_dir(), flush=True)"
    command = [sys.executable, "-c", f"{code}; os.kill(os.getpid(), 9)", scratch.__file__]
    done = subprocess.run(command, env=os.environ | {"TMPDIR": str(tmp_path)}, capture_output=True)
    deadline = time.monotonic() + 10
    while any(tmp_path.iterdir()) and time.monotonic() < deadline:
        time.sleep(0.02)
    assert (done.stdout, done.returncode, list(tmp_path.iterdir())) == (b"True\n", -9, [])


@pytest.mark.slow
def test_workers_leave_no_unpacked_copy(file, tmp_path, monkeypatch):
    (temporary := tmp_path / "temporary").mkdir()
    monkeypatch.setenv("TMPDIR", str(temporary))
    (tmp_path / "campaign.toml").write_text(f"""
        scenario.noise.use = "gaussian.shift"
        algorithm.mine = {{ use = "fmu", file = "{file}", outputs = {{ score = "cusum" }} }}
        requirement = [{{ id = "FA", metric = "false_alarm", max = 0.9 }}]
    """)
    assert navbench("run", tmp_path, "--workers", 2, "--no-report", cwd=tmp_path).returncode == 0
    assert list(temporary.iterdir()) == []


def test_wrong_settings_and_files(file, tmp_path):
    with pytest.raises(InputError, match="Its outputs are: cusum, clock"):
        Fmu(file)
    with pytest.raises(InputError, match=r"has no 'hh'\. Did you mean 'h'"):
        Fmu(file, outputs=SCORE, parameters={"hh": 1})
    with zipfile.ZipFile(file) as whole, zipfile.ZipFile(tmp_path / "windows.fmu", "w") as cut:
        cut.writestr("modelDescription.xml", whole.read("modelDescription.xml"))
        cut.writestr("binaries/win64/cusum.dll", "")
    with pytest.raises(InputError, match="it has binaries for win64"):
        Fmu(tmp_path / "windows.fmu")
    (tmp_path / "cut.fmu").write_bytes(file.read_bytes()[:100])
    with pytest.raises(InputError, match="cannot be read as an FMU"):
        Fmu(tmp_path / "cut.fmu")
