import numpy as np
import pytest

from navbench.sim import InputError
from navbench.sim.displacement.network import Network
from navbench.sim.displacement.recorded import RecordedStations
from navbench.verification import check
from support.displacement import PLAIN, START, simulate, write, write_station
from support.engine import plugin, prepared

SILENT = PLAIN | {"white_mm": 0, "flicker_mm_per_yr025": 0}


def test_day_to_day_variance_has_its_closed_form():
    changes = np.diff(simulate(100, vertical=True, **PLAIN).values, axis=1)
    expected = 2 * 0.8**2 + 4 / np.pi * 3.5**2 / np.sqrt(365.25)  # the steps of unit flicker have the variance 4/π
    assert changes.var(axis=(0, 1)) / [1, 1, 9] == pytest.approx(expected, rel=5 * np.sqrt(3 / changes[..., 0].size))


def test_velocity_and_seasonal_terms_come_back_from_a_fit():
    values = simulate(3, white_mm=0, flicker_mm_per_yr025=0, outliers_per_yr=0).values
    years = np.arange(values.shape[1]) / 365.25
    design = np.column_stack([years, *(f(2 * np.pi * k * years) for k in (1, 2) for f in (np.cos, np.sin))])
    terms = np.linalg.lstsq(design, values[2])[0]
    assert terms[0] == pytest.approx([28, -12])
    assert np.hypot(terms[1::2], terms[2::2]) == pytest.approx(np.array([[1, 1], [0.4, 0.4]]))


def test_episodes_come_at_their_rates_and_a_gap_holds_the_last_solution():
    years = 500 * 426 / 365.25
    spikes = np.abs(simulate(500, **SILENT | {"outliers_per_yr": 4}).values[..., 0]) > 1e-9
    assert spikes.sum() == pytest.approx(4 * years, rel=4 / np.sqrt(4 * years))
    offsets = np.abs(simulate(500, **SILENT, offsets_per_yr=1, offset_days=5).values[..., 0]) > 1e-9
    assert offsets.sum() == pytest.approx(5 * years, rel=4 * np.sqrt(2 / years))
    gappy = simulate(500, gaps_per_yr=2, gap_days=3)
    assert (~gappy.present).sum() == pytest.approx(6 * years, rel=4 * np.sqrt(1 / years))
    assert not np.diff(gappy.values, axis=1)[~gappy.present[:, 1:]].any()


def test_the_first_day_holds_a_uniform_share_of_the_step_and_afterslip_is_logarithmic():
    size = np.linalg.norm(simulate(400, 10.0, **SILENT).values, axis=2)
    assert not size[:, :395].any()
    assert size[:, 396:] == pytest.approx(10)
    assert size[:, 395].mean() == pytest.approx(5, abs=4 * 10 / np.sqrt(12 * 400))
    east = simulate(1, 10.0, **SILENT, azimuth_deg=90, afterslip_share=0.2).values[0, -1]
    assert east == pytest.approx([10 * (1 + 0.2 * np.log(1 + 30 / 10)), 0], abs=0.03)
    assert np.flatnonzero(simulate(1, 10.0, **SILENT, fault_kind="outlier").values.any(axis=2)).tolist() == [395]


def test_the_network_has_14_stations_with_steps_of_9_to_55_mm():
    network = Network(afterslip_share=0)
    noise = np.random.default_rng(0).standard_normal((120, network.noise_size))
    (moved, truth), (still, _) = network.generate(noise, 1.0), network.generate(noise, 0.0)
    steps = np.unique(np.linalg.norm(moved.values - still.values, axis=2)[:, -1].round(6))
    assert (len(steps), steps[0], steps[-1]) == (14, 9, 55)
    assert (moved.values.shape[1] - 365, truth.onset - 365) == (731, 434)
    with pytest.raises(InputError, match="earthquake_day"):
        Network(days=400)


def test_recorded_windows_share_no_day_and_avoid_known_steps(tmp_path):
    days = np.arange(1000)
    path = write(tmp_path / "ABCD.csv", np.column_stack([days**2 / 100, 0 * days, 0 * days]))
    (tmp_path / "steps.csv").write_text(
        f"station,date,size_mm\nabcd,{np.datetime64(START) + 450},9\nabcd,{START},0.5\n"
    )
    scenario = RecordedStations(files=[path], events=tmp_path / "steps.csv", onset_day=90, watched_days=10)
    indices = np.arange(scenario.recorded_trials)
    signals, truth = scenario.cut(indices, 0.0)
    # The parabola's slope tells on which day each window starts.
    starts = [round((100 * east - 1) / 2) for east in (*scenario.nominal().values[:, 1, 0], *signals.values[:, 1, 0])]
    assert starts == [0, 100, 200, 300, 481, 581, 681, 781, 881]
    added = np.linalg.norm(scenario.cut(indices, 7.0)[0].values - signals.values, axis=2)
    assert not added[:, : truth.onset].any()
    assert added[:, truth.onset + 1 :] == pytest.approx(7)


def test_a_recording_conforms_and_is_not_counted_twice(tmp_path):
    path = write_station(tmp_path / "ABCD.csv", onset_day=1400, gaps_per_yr=5)
    assert check("displacement.recorded", overrides={"files": [str(path)]}, isolate=False).exit_status == 0
    assert "may hold real steps" in " ".join(RecordedStations(files=[path]).notes)
    (tmp_path / "copy.csv").write_bytes(path.read_bytes())
    with pytest.raises(InputError, match="count twice"):
        RecordedStations(files=[path, tmp_path / "copy.csv"]).nominal()


def test_delays_on_a_recording_are_in_days(tmp_path):
    path = write_station(tmp_path / "ABCD.csv", onset_day=1400)
    scenario = plugin("scenario", "displacement.recorded", files=[str(path)])
    with prepared(scenario, plugin("algorithm", "displacement.local"), "delay", 50.0) as job:
        assert (job.preflight.traits.unit, job.preflight.step) == ("days", 1)
