import math
import os
import re
import shutil
import subprocess
from xml.etree import ElementTree

import pytest

from navbench.cli import verdicts
from navbench.verification import compare, load_results
from navbench.verification.report.overview import TICKS, margin_bar, side_by_side
from navbench.verification.results import wording
from support.engine import navbench, write_campaign

MARKUP = "<script>alert(1)</script> [bold]&amp;[/x] $x^$ \x1b[2J"
SHOWN = MARKUP.replace("\x1b", "\ufffd")
REQUIREMENTS = (
    {"id": MARKUP, "text": MARKUP, "sweep": {"algorithm": [MARKUP, "chart"]}, "algorithm": None},
    {"id": "broken", "metric": "delay", "fault": 4, "max": 0.1},
    {"id": "unsure", "max_trials": 10},
    {"id": "rare", "max": 1e-8, "expect": "fail"},
    {"id": "mde", "metric": "mde", "max": 9},
    {"id": "plan", "metric": "missed_detection", "fault": 9, "max": 1e-3, "method": "acceptance"},
)
# Runs in a frame as wide as a phone, since headless Chromium will not make its window that narrow.
PROBE = """<iframe src="report.html" style="width: {width}px; border: 0" onload="
    const page = this.contentDocument, images = [...page.images];
    document.body.textContent = `drawn=${{images.filter(image => image.naturalWidth > 0).length}}/${{images.length}}`
        + ` overflow=${{page.documentElement.scrollWidth > {width}}} scripts=${{page.scripts.length}}`
        + ` fetched=${{this.contentWindow.performance.getEntriesByType('resource').length}}`"></iframe>"""


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder, chart = tmp_path_factory.mktemp("report"), {"use": "gaussian.shewhart", "threshold": 4.5}
    requirements = ({"algorithm": "chart"} | keys for keys in REQUIREMENTS)
    path = write_campaign(folder, *requirements, title=MARKUP, algorithm={"chart": chart, MARKUP: chart})
    return folder, navbench("run", path, "--out", folder)


def test_terminal(finished):
    done = finished[1]
    assert (done.returncode, done.stderr) == (1, "")
    assert done.stdout.count(SHOWN) >= 3
    assert "2 pass, 1 fail, 1 inconclusive, 1 expected failure, 1 accepted" in done.stdout


def test_junit_shows_only_a_pass_as_green(finished):
    suite = ElementTree.parse(finished[0] / "junit.xml").find("testsuite")
    marks = {
        case.get("name"): [part.tag for part in case if part.tag != "system-out"][1:] for case in suite.iter("testcase")
    }
    assert marks == {SHOWN: [], "broken": ["failure"], "unsure": ["error"], "rare": ["skipped"], "mde": [], "plan": []}
    assert suite.find("testcase[@name='unsure']/properties/property[@name='trials']").get("value") == "10"


def test_the_page_is_one_file_with_verdicts_first(finished):
    page = (finished[0] / "report.html").read_text("utf-8")
    assert "<script" not in page
    assert all(target.startswith(("#", "data:")) for target in re.findall(r'(?:src|href)="([^"]*)', page))
    assert page.index("Failed") < page.index("<h2>Requirements") < page.index("navbench run ")


@pytest.mark.skipif(not shutil.which("chromium"), reason="no Chromium")
@pytest.mark.parametrize("width", [360, 1200])
def test_in_a_browser(finished, tmp_path, width):
    probe = finished[0] / f"probe{width}.html"
    probe.write_text(PROBE.format(width=width))
    command = ["chromium", "--headless", "--disable-gpu", "--disable-background-networking"]
    command += ["--allow-file-access-from-files", f"--user-data-dir={tmp_path}", "--dump-dom", probe.as_uri()]
    command += ["--no-sandbox"] if os.geteuid() == 0 else []  # Chromium has no sandbox for root
    seen = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    assert "drawn=6/6 overflow=false scripts=0 fetched=0" in seen


def test_at_80_columns_no_line_is_longer_and_no_number_is_broken(finished, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    results = load_results(finished[0])
    results.data["requirements"] = [entry for entry in results.requirements if entry["id"] != MARKUP]
    verdicts.results(results, "")
    lines = capsys.readouterr().out.splitlines()
    assert max(len(line) for line in lines if str(finished[0]) not in line) <= 80
    assert all(any(wording.interval(entry, 3) in line for line in lines) for entry in results.requirements)


def test_each_algorithm_of_a_sweep_is_named_and_set_beside_the_others(finished):
    assert re.search(r"^  chart +pass", finished[1].stdout, re.MULTILINE)
    results = load_results(finished[0])
    beside = side_by_side(results.requirements, results.data["setups"])
    assert beside.algorithms == [MARKUP, "chart"]
    assert [label for label, _ in beside.rows] == ["false_alarm (per window), on noise"]


@pytest.mark.parametrize(
    ("limits", "kind", "interval", "used"),
    [
        ({"max": 1e-3}, "probability", [0, 5e-4], 0.5),
        ({"min": 0.999}, "probability", [0.998, 1], 2),
        ({"min": 100}, "mean", [125, 130], 0.8),
        ({"min": -1, "max": 3}, "mean", [0, 2.5], 0.75),
        ({"max": -10}, "mean", [-16, -15], 0.5),
        ({"max": 5}, "mde", [4, None], math.inf),
    ],
)
def test_a_bar_ends_past_the_limit_just_where_the_bound_does(limits, kind, interval, used):
    bar = margin_bar({"kind": kind, "interval": interval, "estimate": None} | limits)
    assert bar.used == pytest.approx(used)
    assert (bar.end > TICKS[1]) == (used > 1)


def test_a_comparison_as_a_page_and_as_markdown_keeps_text_as_text(finished, tmp_path):
    compare(finished[0], finished[0], out=tmp_path)
    for name in ("comparison.html", "comparison.md"):
        text = (tmp_path / name).read_text("utf-8")
        assert "No regression was seen" in text and "<script" not in text and "alert(1)" in text


def test_a_row_for_each_point_in_a_data_frame_and_in_jupyter(finished):
    results = load_results(finished[0])
    frame = results.to_dataframe()
    assert list(frame["id"][1:4]) == [MARKUP, "broken", "unsure"] and frame["algorithm"][1] == "chart"
    assert list(frame["verdict"][1:4]) == ["pass", "fail", "inconclusive"]
    assert (frame["lower"] <= frame["upper"]).all()
    assert "<table>" in results._repr_html_() and "<script" not in results._repr_html_()
