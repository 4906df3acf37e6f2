import numpy as np
import pytest

from navbench.sim import InputError
from navbench.sim.displacement.formats.known_steps import KnownStep
from navbench.verification import apply, new, run
from navbench.verification.domains.displacement.scoring import score_station
from support.displacement import START, rows_of, simulate, write, write_station

DAY = np.datetime64(START)
MINE = """
import numpy as np

class Jump:
    def score(self, signals):
        return np.linalg.norm(np.diff(signals.values, axis=1, prepend=signals.values[:, :1])[..., :2], axis=2) / 12

class Same:
    def estimate(self, signals):
        return signals.values
"""


def applied(algorithm, files, out, **overrides):
    return apply(algorithm, files, out, overrides={"plots": 0} | overrides, isolate=False)


def test_a_network_is_watched_past_a_broken_file(tmp_path):
    (tmp_path / "broken.csv").write_text("date,east,north\n2011-12-20,0,0\n")
    files = [tmp_path / "broken.csv", write_station(tmp_path / "a.csv", 30.0, azimuth_deg=90), tmp_path / "absent.csv"]
    files += [write_station(tmp_path / "short.csv", onset_day=9), write_station(tmp_path / "b.csv", seed=1)]
    done = applied("displacement.robust", files, tmp_path / "out", plots=1)
    assert done.exit_status == 2
    for error, words in zip(
        done.errors, ["broken.csv, column", "absent.csv: no such", "short.csv is too short"], strict=True
    ):
        assert words in error
    (shift,) = [row for row in rows_of(tmp_path / "out/alarms.csv") if row["kind"] == "shift"]
    assert shift["source"] == "a.csv"
    assert shift["onset_earliest"] <= str(DAY + 395) <= shift["onset_latest"] <= shift["time"] <= str(DAY + 398)
    assert float(shift["size_mm"]) == pytest.approx(
        30, abs=2 * (float(shift["size_high_mm"]) - float(shift["size_mm"]))
    )
    series = rows_of(tmp_path / "out/series.csv")
    assert [row["time"] for row in series if float(row["score"] or 0) >= 1] == [shift["time"]]
    assert (len(series), list(series[0])[:5]) == (2 * 426, ["source", "time", "channel", "statistic", "score"])
    assert (tmp_path / "out/report.html").read_text("utf-8").count("<img") == 1


@pytest.mark.parametrize("name", ["robust", "monitor"])
def test_adding_later_days_to_a_file_changes_no_earlier_row(tmp_path, name):
    path = write_station(tmp_path / "a.csv", 25.0, onset_day=450, watched_days=150, gaps_per_yr=8, outliers_per_yr=12)
    lines = path.read_text().splitlines(keepends=True)
    path.write_text("".join([*lines, lines[400].replace(",", ",1", 1)]))  # a late correction of an old day
    applied(f"displacement.{name}", path, tmp_path / "all")
    alarms = rows_of(tmp_path / "all/alarms.csv")
    first = next(row["time"] for row in alarms if row["time"] >= str(DAY + 450))
    for last in (str(DAY + 380), str(np.datetime64(first) - 1), first, str(DAY + 520)):
        path.write_text("".join(lines[:1] + [line for line in lines[1:] if line[:10] <= last]))
        applied(f"displacement.{name}", path, tmp_path / "part")
        for file in ("alarms.csv", "series.csv"):
            assert rows_of(tmp_path / "part" / file) == [
                r for r in rows_of(tmp_path / "all" / file) if r["time"] <= last
            ]


def test_plug_ins_with_only_a_score_or_an_estimate_are_applied(tmp_path):
    (tmp_path / "mine.py").write_text(MINE)
    path = write_station(tmp_path / "a.csv", 60.0, outliers_per_yr=0, gaps_per_yr=5, azimuth_deg=0)
    applied(f"{tmp_path}/mine.py:Jump", path, tmp_path / "out", plots=1)
    assert [(row["time"], row["kind"]) for row in rows_of(tmp_path / "out/alarms.csv")] == [(str(DAY + 395), "alarm")]
    applied(f"{tmp_path}/mine.py:Same", path, tmp_path / "out")
    assert all(
        float(r["estimate_1"]) == pytest.approx(float(r["north_mm"])) for r in rows_of(tmp_path / "out/series.csv")
    )


def test_a_published_test_needs_its_year(tmp_path):
    path = write_station(tmp_path / "a.csv", onset_day=200)
    with pytest.raises(InputError, match=r"too short to learn from.*365 days"):
        applied("displacement.cusum", path, tmp_path / "out")
    assert str(DAY + 100) in applied("displacement.cusum", path, tmp_path / "out", learning_days=100).summary[0]


def test_a_survey_years_before_the_daily_series_is_skipped(tmp_path):
    header, *rows = write_station(tmp_path / "a.csv", 30.0).read_text().splitlines(keepends=True)
    (tmp_path / "a.csv").write_text("".join([header, "2005-01-01,0.000,0.000,0.000\n", *rows]))
    done = applied("displacement.cusum", tmp_path / "a.csv", tmp_path / "out")
    assert f"skipped 1 solution before {START}" in done.warnings[0]
    assert ": 1 shift" in done.summary[0]


def test_apply_ends_with_the_status_of_each_station(tmp_path):
    def station(name, change=lambda day: 0, missing=()):
        days = np.setdiff1d(np.arange(800), missing)
        position_mm = simulate(vertical=True, onset_day=800, outliers_per_yr=0).values[0, days]
        position_mm[:, 0] += change(days)
        return write(tmp_path / f"{name}.csv", position_mm, days)

    files = [
        station("steady"),
        station("back", lambda day: 30 * ((day >= 500) & (day < 520))),
        station("moved", lambda day: 30 * (day >= 500)),
        station("straying", lambda day: 30 * (day == 799)),
        station("gap", missing=range(400, 600)),
        station("resumed", missing=range(770, 798)),
        station("new", missing=range(780)),
        station("silent", missing=range(780, 800)),
    ]

    def statuses(**settings):
        done = applied("displacement.robust", files, tmp_path / "out", **settings)
        rows = rows_of(tmp_path / "out/status.csv")
        assert all(f"{r['source']}: {r['status']}" in line for r, line in zip(rows, done.summary[-8:], strict=True))
        return [row["status"] for row in rows]

    assert statuses() == ["steady", "steady", "moved", *["unverified"] * 4, "silent"]
    shift, back = (row for row in rows_of(tmp_path / "out/alarms.csv") if row["source"] == "back.csv")
    assert (shift["kind"], back["withdraws"]) == ("shift", shift["time"])
    assert statuses(since=str(DAY + 510))[1:3] == ["moved", "steady"]
    assert "steady" not in statuses(since=str(DAY + 900))
    assert statuses(today=str(DAY + 510))[:3] == ["steady", "moved", "moved"]


def test_the_status_gives_the_size_of_a_vertical_shift(tmp_path):
    position_mm = simulate(vertical=True, onset_day=800, outliers_per_yr=0).values[0, :600]
    position_mm[500:, 2] -= 80
    done = applied("displacement.robust", write(tmp_path / "a.csv", position_mm, np.arange(600)), tmp_path / "out")
    assert float(done.summary[-1].split(" mm down")[0].split()[-1]) == pytest.approx(80, abs=15)


def test_scoring_keeps_the_edges_of_its_windows():
    steps = [KnownStep("A", DAY + day, size, True) for day, size in ((500, 9.0), (700, 9.0), (900, 51.0), (9999, 9.0))]
    alarms = DAY + np.array([364, 365, 498, 499, 530, 731, 930, 1265, 1266])
    score = score_station("a", DAY + np.array([0, 1825]), alarms, steps)
    assert (score.delays_days, score.unexplained, score.years) == ([-1, None, 30], 4, 4.0)


@pytest.mark.slow
def test_the_exhibits_take_a_plain_detector(tmp_path):
    campaign = new(tmp_path / "mine", "displacement")[0]
    (campaign.parent / "plain.py").write_text(MINE)
    campaign.write_text(campaign.read_text("utf-8").replace('"displacement.robust"', '"plain.py:Jump"'), "utf-8")
    only = ["ROBUST-FA", "stations-robust", "response", "one-station"]
    assert run(campaign, tmp_path / "out", only=only, workers=0).exit_status == 1
    assert "robust: median delay" in (tmp_path / "out/report.html").read_text("utf-8")
