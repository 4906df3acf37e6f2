"""A run that was stored in a released format opens in every later release. Never regenerate these files."""

import shutil
from pathlib import Path

import pytest

from navbench.verification import compare, load_results, replay, run


@pytest.fixture(params=sorted((Path(__file__).parent / "stored").iterdir()), ids=lambda path: path.name)
def stored(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "stored")


def test_its_results_open(stored):
    results = load_results(stored / "run")
    assert [entry["outcome"] for entry in results.requirements] == ["pass", "expected failure"]
    assert (results.exit_status, results["DELAY"]["trials"]) == (0, 64)


@pytest.mark.parametrize("name", ["MISS", "RARE"])
def test_its_failures_replay(stored, name):
    assert replay(stored / "run", name, isolate=False).value == 1


def test_its_campaign_runs_and_pairs_with_its_store(stored):
    again = run(stored / "campaign.toml", stored / "again", workers=0)
    found = compare(stored / "run", again.folder)
    assert (found.exit_status, found.changes[0].test) == (0, "McNemar, 1,024 pairs: +0 -0")
    assert run(stored / "campaign.toml", stored / "run", workers=0).exit_status == 0
