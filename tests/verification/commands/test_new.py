import shutil
import tomllib

import numpy as np
import pytest

from navbench.sim import InputError
from navbench.verification import check, new, run
from navbench.verification.config import catalog
from support.engine import numbers, write_campaign

pytestmark = pytest.mark.usefixtures("no_plots")


@pytest.mark.slow
@pytest.mark.parametrize("domain", catalog.campaigns())
def test_each_domain_starts_with_an_algorithm_that_conforms_and_meets_its_requirements(tmp_path, domain):
    campaign, plugin = new(tmp_path / "mine", domain)
    results = run(campaign, tmp_path / "out", only=["MINE-*"], workers=0)
    assert [entry["verdict"] for entry in results.requirements] == ["pass", "pass"]
    assert check(f"{plugin}:Mine", isolate=False).exit_status == 0


@pytest.mark.parametrize(
    ("language", "program"), [("c", "cc"), pytest.param("octave", "octave-cli", marks=pytest.mark.slow)]
)
def test_the_starter_gives_the_same_numbers_in_another_language(tmp_path, language, program):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    python, other = (run(new(tmp_path / str(x), x)[0], tmp_path / f"{x}-out", workers=0) for x in (None, language))
    assert other.exit_status == 0
    assert numbers(other) == numbers(python)


def test_a_campaign_under_any_name_is_copied_and_not_taken_for_a_log(tmp_path):
    source = write_campaign(tmp_path).rename(tmp_path / "campaign.txt")
    assert new(tmp_path / "copy", source)[0].read_text() == source.read_text()


def test_an_open_date_order_is_written_down_and_a_short_log_is_named(tmp_path):
    noise = np.random.default_rng(1).standard_normal(900)
    rows = [f"01/02/2024 10:{k // 60:02}:{k % 60:02},{x:.4f}\n" for k, x in enumerate(noise)]
    (tmp_path / "log.csv").write_text("time,level\n" + "".join(rows))
    assert 'date_order = "dmy"' in new(tmp_path / "a", tmp_path / "log.csv")[0].read_text()
    (tmp_path / "log.csv").write_text("time,level\n" + "".join(rows[:100]))
    with pytest.raises(InputError, match="too short"):
        new(tmp_path / "b", tmp_path / "log.csv")
    assert not (tmp_path / "b").exists()


def test_a_log_whose_numbers_leave_the_decimal_mark_open_takes_it_as_a_setting(tmp_path, caplog):
    values = 61 + 0.1 * np.random.default_rng(0).standard_normal(3000)
    rows = (
        f"04.03.2025 22:{k // 60:02}:{k % 60:02};{f'{value:.3f}'.replace('.', ',')}\n" for k, value in enumerate(values)
    )
    (log := tmp_path / "oil.csv").write_text("Zeit;Temperatur\n" + "".join(rows))
    with pytest.raises(InputError, match="--set decimal=,"):
        new(tmp_path / "a", log)
    with pytest.raises(InputError, match="decimal"):
        new(tmp_path / "a", log, overrides={"decimals": ","})
    scenarios = tomllib.loads(new(tmp_path / "a", log, overrides={"decimal": ","})[0].read_text())["scenario"]
    assert [(one["decimal"], one["date_order"]) for one in scenarios.values()] == [(",", "dmy")] * 2
    assert "order of day and month" in caplog.text
    with pytest.raises(InputError, match="edit the new files"):
        new(tmp_path / "b", "gbas", overrides={"decimal": ","})
