from xml.etree import ElementTree

import pytest

from navbench.verification import load_results
from support.engine import run_here

pytestmark = pytest.mark.usefixtures("no_plots")

THREE = {}, {"max": 1e-9, "method": "monte_carlo", "max_trials": 64}, {"id": "other"}


def test_junit_has_times_and_skips_what_was_not_run(tmp_path):
    junitparser = pytest.importorskip("junitparser")
    run_here(tmp_path, *THREE, only="R*")
    (suite,) = junitparser.JUnitXml.fromfile(str(tmp_path / "out" / "junit.xml"))
    assert (suite.tests, suite.errors, suite.skipped) == (3, 1, 1)
    assert [(case.is_passed, case.is_skipped) for case in suite] == [(True, False), (False, False), (False, True)]
    assert suite.time == pytest.approx(sum(case.time for case in suite), abs=0.002) and suite.time > 0


def test_plain_junit_has_the_properties_as_output(tmp_path):
    run_here(tmp_path, *THREE, plain_junit=True)
    cases = ElementTree.parse(tmp_path / "out" / "junit.xml").findall(".//testcase")
    assert [[child.tag for child in case] for case in cases[:2]] == [["system-out"], ["error", "system-out"]]
    assert "max = 1e-09" in cases[1].findtext("system-out")


def test_partial_runs_keep_the_full_report_until_there_is_a_new_one(tmp_path, caplog):
    out = run_here(tmp_path, *THREE).folder
    report = (out / "report.html").read_text()
    for only in ("R1", "R2"):
        run_here(tmp_path, *THREE, only=only)
    assert (out / "report.full.html").read_text() == report and "report.full.html" in caplog.text
    assert len(load_results(out / "results.full.json").requirements) == 3
    run_here(tmp_path, *THREE, report=False)
    assert not list(out.glob("*.full.*")) and "report.html was deleted" in caplog.text
