"""Outside programs in each format, and each way in which they fail."""

import shutil
import sys

import numpy as np
import pytest

from navbench.algorithms import Command
from navbench.campaigns.execution.experiment import Experiment
from navbench.campaigns.harness.algorithm import CheckedAlgorithm
from navbench.sim import InputError, PluginError, Signals
from navbench.sim.gbas import Ranging
from navbench.verification.config import catalog
from support.compiled import drive, needs_octave, summed_increments

pytestmark = pytest.mark.skipif(not shutil.which("awk"), reason="no POSIX tools")

X, CARRIER = np.random.default_rng(1).standard_normal((2, 3, 5))
RANGING = Ranging(X, 0.5, carrier_m=CARRIER)


def script(folder, interpreter, text, *arguments, **keys):
    (folder / "my monitor.m").write_text(text)
    return Command((*interpreter, "my monitor.m", "{input}", "{output}", *arguments), folder=folder, **keys)


def octave(folder, text, **keys):
    return script(folder, ["octave-cli"], f"files = argv(); load(files{{1}}); out = files{{2}};\n{text}\n", **keys)


def shell(folder, text, *arguments, **keys):
    return script(folder, ["sh"], text, *arguments, **{"format": "csv"} | keys)


@needs_octave
def test_octave_with_named_inputs_parameters_and_tests(tmp_path):
    text = """
        score.rate = (code_m - carrier_m) / interval_s / times; score.high = carrier_m > 0; judged = code_m > -1;
        save(out, '-v7', 'score', 'judged');
    """
    detector = octave(tmp_path, text, inputs=("code_m", "carrier_m", "interval_s"), parameters={"times": 4})
    found = detector.score(RANGING)
    np.testing.assert_allclose(found.tests["rate"], X / 2)
    np.testing.assert_array_equal(found.tests["high"], CARRIER > 0)
    np.testing.assert_array_equal(found.judged, RANGING.code_m > -1)
    assert [path.name for path in detector.input_files()] == ["octave-cli", "my monitor.m"]


@needs_octave
def test_an_estimator_in_octave_on_one_trial_of_several_channels(tmp_path):
    estimator = octave(tmp_path, "estimate = cumsum(values, 2); save(out, '-v7', 'estimate');")
    np.testing.assert_allclose(estimator.estimate(Signals(X[None])).values, X[None].cumsum(axis=1))
    assert not hasattr(estimator, "score")


@needs_octave
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("score = undefined_thing;", "exited with status 1.*'undefined_thing' undefined"),
        ("score = values; save(out, 'score');", "no readable MAT file.*-v7"),
        ("score = values(:, 2:end); disp('done'); save(out, '-v7', 'score');", r"shape \(3, 4\).*last lines:\n  done"),
    ],
)
def test_failures_of_octave(tmp_path, text, message):
    with pytest.raises(PluginError, match=f"(?s){message}"):
        octave(tmp_path, text).score(RANGING)


def test_npz(tmp_path):
    text = "import sys, numpy as np\nnp.savez(sys.argv[2], y=np.load(sys.argv[1])['values'] * float(sys.argv[3]))"
    keys = {"format": "npz", "parameters": {"gain": 2.5}, "outputs": {"estimate": "y"}, "warm_up_epochs": 1}
    found = script(tmp_path, [sys.executable], text, "{gain}", **keys).estimate(RANGING)
    np.testing.assert_array_equal(found.values, 2.5 * X)
    assert found.valid.tolist() == [[False, True, True, True, True]] * 3


def test_csv_keeps_every_digit_and_every_channel(tmp_path):
    channels = np.stack([X, CARRIER], axis=2)
    found = shell(tmp_path, 'sed s/values/estimate/g "$1" > "$2"').estimate(Signals(channels))
    np.testing.assert_array_equal(found.values, channels)


@pytest.mark.parametrize(("header", "keys"), [("Score", {}), ("Level", {"outputs": {"score": "Level"}})])
def test_csv_from_another_locale_with_a_column_of_remarks(tmp_path, header, keys):
    text = f"""sed 's/,/;/g; s/[.]/,/; s/values/{header};remark/; 2,$s/$/;ok/' "$1" > "$2" """
    np.testing.assert_array_equal(shell(tmp_path, text, **keys).score(RANGING).score, X)


def test_arguments_are_never_shell_text(tmp_path):
    label = "a b; echo $HOME > made.txt '{input}'"
    text = 'printf %s "$3" > got.txt; sed s/values/score/ "$1" > "$2"'
    np.testing.assert_array_equal(shell(tmp_path, text, "{label}", parameters={"label": label}).score(RANGING).score, X)
    assert ((tmp_path / "got.txt").read_text(), (tmp_path / "made.txt").exists()) == (label, False)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('sed s/values/score/ "$1" > "$2"; exit 3', "exited with status 3"),
        ("read line", "exited with status 1"),
        ("true", "wrote no output"),
        (': > "$2"', "is empty"),
        ('sed s/values/score/ "$1" | head -n 9 > "$2"', "it has 8 rows"),
        ('cp "$1" "$2"', "gives no `score` or `estimate`. Its outputs are: values"),
        ('(echo trial,epoch,score; tail -n +2 "$1" | sort -r) > "$2"', "Keep the rows in their order"),
        ('awk \'NR == 1 { print "score" } NR > 1 { print NR == 4 ? "NaN" : 0 }\' $1 > $2', "NaN, first at epoch 2"),
    ],
)
def test_every_failure_ends_with_the_last_lines(tmp_path, text, message):
    with pytest.raises(PluginError, match=f"(?s){message}.*Its last lines:\n  82\n.*  100\n  trouble$"):
        shell(tmp_path, f"seq 100; echo trouble >&2; {text}").score(RANGING)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (("no-such-program", "{input}", "{output}"), "'no-such-program' was not found"),
        (("sh monitor.sh", "{input}", "{output}"), "an item of its own"),
        (("sh", "{input}"), 'Add the argument "{output}"'),
        ("sh {input} {output}", "must be a list"),
    ],
)
def test_wrong_commands(command, message):
    with pytest.raises(InputError, match=message):
        Command(command)


FILTER = """# The score of this filter is of no interest.
awk -F, 'NR == 1 { print "estimate,covariance,innovation,innovation_covariance" }
         NR > 1 { print $3 ",2," ($2 % 2 ? "NaN" : $3) ",3" }' "$1" > "$2"
"""


def test_a_filter_gives_its_covariance_and_innovations(tmp_path):
    found = CheckedAlgorithm("filter", shell(tmp_path, FILTER)).estimate(RANGING)
    np.testing.assert_array_equal(found.covariance, np.full((3, 5, 1, 1), 2.0))
    np.testing.assert_array_equal(found.innovation[..., 0], np.where(np.arange(5) % 2, np.nan, X))
    np.testing.assert_array_equal(found.innovation_covariance, np.full((3, 5, 1, 1), 3.0))


@pytest.mark.parametrize(
    ("text", "is_detector"), [(FILTER, False), ('# estimate\nsed s/values/s"c"ore/ "$1" > "$2"', True)]
)
def test_a_campaign_classes_a_program_by_what_it_writes_and_not_by_its_words(tmp_path, text, is_detector):
    keys = {"command": shell(tmp_path, text).command, "format": "csv"}
    program = catalog.component("algorithm", "command", keys, tmp_path, "")
    scenario = catalog.component("scenario", "gaussian.shift", {}, tmp_path, "")
    subject = Experiment(scenario, program, program, scenario, 1, str(tmp_path)).subject()
    assert (subject.is_detector, subject.is_estimator) == (is_detector, not is_detector)


def test_a_table_at_the_rate_of_the_imu(tmp_path):
    signals = drive()
    text = """awk -F, 'NR == 1 { print "estimate_0,estimate_1" }
        NR > 1 { if ($2 == 0) sum = 0; sum += $8; printf "%.17g,%s\\n", sum, $9 }' "$1" > "$2" """
    found = shell(tmp_path, text, inputs=("increments", "values")).estimate(signals).values
    np.testing.assert_allclose(found[..., 0], summed_increments(signals)[..., 5])
    np.testing.assert_array_equal(found[..., 1], signals.values[..., 0])
