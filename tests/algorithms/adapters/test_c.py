"""C in the forms that people write and that Simulink Coder generates, against the same sums in numpy."""

import pickle
from dataclasses import dataclass

import numpy as np
import pytest

from navbench.algorithms import CFunction, CStep
from navbench.algorithms.adapters.adapter import adapter_remarks
from navbench.campaigns.harness.algorithm import CheckedAlgorithm
from navbench.sim import InputError, PluginError, Signals
from navbench.sim.gbas import Ranging
from support.compiled import compiled, drive, needs_compiler, summed_increments

pytestmark = needs_compiler

RNG = np.random.default_rng(1)
X, CARRIER, ELEVATION = RNG.standard_normal((3, 4, 12))
CHANNELS = RNG.standard_normal((4, 12, 3))
RANGING = Ranging(X, 0.5, carrier_m=CARRIER, elevation_rad=ELEVATION)
SUMS = X.cumsum(axis=1)

SOURCE = r"""
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#define AXES (2 + 1)
#define REAL float
typedef REAL real;
typedef struct { char flag; double gain, total; } Sum;
typedef struct { int16_t times; double gain; } Config;
typedef struct Hidden *Handle;
struct Hidden { double total; unsigned bits : 3; };
typedef struct { float code; double carrier; } In;
typedef struct { bool ready; double difference; } Out;

static double total;
double global_gain = 1.0;
void nothing(void) {} /* a brace in a comment: } */
double sum(double x) { return global_gain * (total += x); }
real single(real x, uint8_t times) { return x * times; }
bool above(double x) { return x > 1; }
int flagged(double x, double *level) { *level = x; return x > 1; }
int lazy(double x, double *score) { return 0; }

void sum_init(Sum *s, double gain) { s->gain = gain; }
void sum_configure(Sum *s, Config *config) { s->gain = config->gain * config->times; }
void sum_from_array(Sum *s, const double *p) { s->gain = p[0] * p[1]; }
void sum_clear(Sum *s) { s->total = 0; }
double sum_step(Sum *s, double x) { return s->gain * (s->total += x); }

Handle create(void) { return calloc(1, sizeof(struct Hidden)); }
int handle_step(Handle h, const double *x, double *score) { *score = h->total += *x; return 0; }
void destroy(Handle h) { free(h); }
void hidden_init(struct Hidden *h) {}
struct Opaque;
void opaque_init(struct Opaque *state) {}
double opaque_step(struct Opaque *state, double x) { return *(double *)state += x; }
void many_init(Sum *sums) {}
double many_step(Sum *sums, double x) { return sums[31].total += x; }
typedef struct { double gain, total; } *Anonymous;
Anonymous anonymous_create(void) { return calloc(1, 16); }
double anonymous_step(Anonymous a, double x) { return a->gain * (a->total += x); }
Sum sum_made(double gain) { return (Sum){0, gain, 0}; }
void configured_init(const Config *config) {}
double configured_step(const Config *config, double x) { return config->gain * config->times * x; }
void stages_init(const Config stages[2]) { global_gain = stages[0].gain + stages[1].gain; }

typedef union { float v[3]; struct { float x, y, z; } axis; } Vector;
typedef struct { double range; float weight; } Satellite;
double first(const Vector value) { return value.v[0]; }
bool any_above(Vector value) { return value.v[0] > 9 || value.v[2] > 9; }
Vector crossed(Vector a, const Vector *b) { return (Vector){{a.axis.y * b->v[2], a.axis.x, b->axis.x}}; }
double weighted_sum(const Satellite sats[AXES]) {
    return sats[0].range * sats[0].weight + sats[1].range * sats[1].weight + sats[2].range * sats[2].weight;
}

static double variance = 1;
void kalman(double z, double *estimate, double *covariance, double *innovation, double *innovation_covariance,
            double *score) {
    *score = 0;
    if (z == z) {
        *innovation = z - total, *innovation_covariance = variance + 1, *score = *innovation / 3;
        total += variance / (variance + 1) * *innovation, variance /= variance + 1;
    }
    *estimate = total, *covariance = variance;
}
static double sums[6], fixes;
void navigate(const double increments[6], const double values[6], double imu_interval_s, const double initial[9],
              double estimate[9]) {
    for (int k = 0; k < 6; k++) estimate[k] = sums[k] += increments[k];
    if (values[0] == values[0]) fixes += values[0];
    estimate[6] = fixes, estimate[7] = total += imu_interval_s, estimate[8] = initial[8];
}
double gyro_level(const double increments[6]) { return increments[0]; }
int gyro_trial(const double *v, size_t steps, size_t channels, const double *p, double *score) {
    for (size_t k = 0; k < steps; k++) score[k] = v[k * channels];
    return 0;
}

double weighted(double code_m, double carrier_m, double elevation) { return (code_m - carrier_m) * elevation; }
void through_structs(const In *in, Out *out) { out->difference = in->code - in->carrier; out->ready = in->code > 0; }
void doubled(const double *x, double estimate[AXES]) { for (int k = 0; k < AXES; k++) estimate[k] = 2 * x[k]; }
void unsized(const double *x, double *estimate) { for (int k = 0; k < AXES; k++) estimate[k] = 2 * x[k]; }
double old_style(x) float x; { return x; }
void with_callback(void (*log)(int)) {}
typedef struct { float score; unsigned judged : 1; } Result;
int with_result(double x, Result *out) { out->score = x, out->judged = 1; return 0; }
int with_status(Sum *s, double x) { s->total = x; return 0; }
int counted(double x) { return (total += x > 20) > 2; }
int minus_one(double x) { return x > 1 ? -1 : 0; }
int warming(double x) { return ++total < 3 ? -1 : x > 1; }
int64_t never; uint64_t mask;
double exact(double x) { return x * (never == INT64_MAX && mask == UINT64_MAX); }
typedef struct { double gain; } Twin; typedef struct { double total; } OtherTwin;
void twins_init(OtherTwin *s, const Twin *config) {}
double twins_step(OtherTwin *s, const Twin *config, double x) { return config->gain * (s->total += x); }
void sum_defaults(Sum *s) { s->gain = 9; }
double dither(double x) { return x + rand(); }
int per_trial(const double *v, size_t epochs, size_t channels, const double *p, double *score) {
    for (size_t k = 0; k < epochs; k++) score[k] = v[k * channels] - v[k * channels + 1];
    return 0;
}
"""


@pytest.fixture(scope="module", params=["-g0", "-g"])
def c(request, tmp_path_factory):
    """The types come from the header, or from the debug information."""
    library = compiled(tmp_path_factory.mktemp("c"), SOURCE, request.param)
    return lambda init, step, **keys: CStep(library, init, step, **{"header": library.with_suffix(".c")} | keys)


@pytest.mark.parametrize(
    ("init", "step", "keys", "expected"),
    [
        ("nothing", "sum", {}, SUMS),
        ("nothing", "sum", {"parameters": {"global_gain": 2}}, 2 * SUMS),
        ("void nothing(void)", "double sum(double)", {"header": None}, SUMS),
        ("nothing", "single", {"parameters": {"times": 200}}, 200 * X.astype(np.float32)),
        ("nothing", "above", {}, X > 1),
        ("nothing", "flagged", {"outputs": {"score": "return"}}, X > 1),
        ("nothing", "flagged", {"outputs": {"score": "level"}, "check_status": False}, X),
        ("sum_init", "sum_step", {"parameters": {"gain": 2}}, 2 * SUMS),
        ("sum_init", "sum_step", {"parameters": (2,)}, 2 * SUMS),
        ("sum_configure", "sum_step", {"parameters": {"gain": 2, "times": -3}}, -6 * SUMS),
        ("sum_from_array", "sum_step", {"parameters": (2, 3)}, 6 * SUMS),
        ("sum_clear", "sum_step", {"parameters": {"gain": 2}}, 2 * SUMS),
        ("create", "handle_step", {"terminate": "destroy"}, SUMS),
        ("hidden_init", "handle_step", {}, SUMS),
        ("opaque_init", "opaque_step", {"state_bytes": 64}, SUMS),
        ("many_init", "many_step", {"state_bytes": 1024}, SUMS),
        ("anonymous_create", "anonymous_step", {"parameters": {"gain": 2}}, 2 * SUMS),
        ("sum_init", "sum_step", {"parameters": {"gain": 2}, "outputs": {"score": "total"}}, SUMS),
        ("create", "handle_step", {"outputs": {"score": "total"}}, SUMS),
        ("sum_made", "sum_step", {"parameters": {"gain": 2}}, 2 * SUMS),
        ("configured_init", "configured_step", {"parameters": {"gain": 2, "times": 3}}, 6 * X),
        ("nothing", "with_result", {}, X.astype(np.float32)),
        ("sum_clear", "with_status", {"outputs": {"score": "total"}}, X),
        ("nothing", "counted", {}, 0 * X),
        ("nothing", "warming", {"warm_up_epochs": 2}, np.where(np.arange(12) < 2, -1, X > 1)),
        ("nothing", "exact", {"parameters": {"never": 2**63 - 1, "mask": 2**64 - 1}}, X),
        ("twins_init", "twins_step", {"parameters": {"gain": 2}}, 2 * SUMS),
        ("stages_init", "sum", {"parameters": {"stages": {"gain": [1, 2], "times": 0}}}, 3 * SUMS),
    ],
)
def test_signatures(c, init, step, keys, expected):
    detector = pickle.loads(pickle.dumps(c(init, step, **keys)))
    np.testing.assert_allclose(detector.score(Signals(X)).score, expected, rtol=1e-12)
    assert not hasattr(detector, "estimate")


@pytest.mark.parametrize(
    "inputs",
    [
        ("code_m", "carrier_m", "elevation_rad"),
        {"elevation": "elevation_rad", "carrier_m": "carrier_m", "code_m": "code_m"},
    ],
)
def test_named_inputs(c, inputs):
    np.testing.assert_allclose(c("nothing", "weighted", inputs=inputs).score(RANGING).score, X * ELEVATION)


def test_named_inputs_of_a_function_per_trial(c):
    detector = CFunction(c("nothing", "sum").library, "per_trial", inputs=("code_m", "carrier_m"))
    np.testing.assert_allclose(detector.score(RANGING).score, X)


@pytest.mark.parametrize(("init", "count"), [("sum_clear", 0), ("sum_defaults", 1)])
def test_a_parameter_that_init_overwrites_is_named(c, init, count):
    remarks = adapter_remarks(c(init, "sum_step", parameters={"gain": 2}), Signals(X))
    assert [remark.partition(",")[0] for remark in remarks] == count * ["sum_defaults overwrites gain"]


def test_structures_as_arguments(c):
    keys = {"output_struct": "out", "outputs": {"score": "difference", "judged": "ready"}, "warm_up_epochs": 2}
    found = c("nothing", "through_structs", inputs=("code_m", "carrier_m"), **keys).score(RANGING)
    np.testing.assert_allclose(found.score, X, atol=1e-6)
    np.testing.assert_array_equal(found.judged, (RANGING.code_m > 0) & (np.arange(12) >= 2))


def test_an_estimator_of_several_channels(c):
    estimator = c("nothing", "doubled")
    np.testing.assert_array_equal(estimator.estimate(Signals(CHANNELS)).values, 2 * CHANNELS)
    assert not hasattr(estimator, "score")
    with pytest.raises(InputError, match="writes more than one value to estimate"):
        c("nothing", "unsized").estimate(Signals(CHANNELS))


@dataclass(frozen=True, kw_only=True)
class Pair(Signals):
    other: np.ndarray


def test_unions_by_value_and_arrays_of_structures(c):
    other = np.float32(CHANNELS[::-1]).astype(float)
    signals, single = Pair(CHANNELS, other=other), np.float32(CHANNELS)
    found = c("nothing", "crossed", inputs={"b": "other", "a": "values"}, outputs={"estimate": "return"}).estimate(
        signals
    )
    np.testing.assert_allclose(
        found.values, np.stack([single[..., 1] * other[..., 2], single[..., 0], other[..., 0]], 2), 1e-6
    )
    found = c("nothing", "weighted_sum", inputs={"sats.range": "values", "sats.weight": "other"}).score(signals)
    np.testing.assert_allclose(found.score, (CHANNELS * other).sum(axis=2))


def test_a_union_may_be_left_unfilled_only_if_the_rest_is_not_read(c):
    np.testing.assert_array_equal(c("nothing", "first").score(Signals(X)).score, np.float32(X))
    with pytest.raises(InputError, match="reads more of v than"):
        c("nothing", "any_above").score(Signals(X))
    named = c("nothing", "any_above", inputs={"axis.z": "values"}, parameters={"axis": {"x": 0, "y": 0}})
    np.testing.assert_array_equal(named.score(Signals(9 * X)).score, X > 1)


def test_a_filter_with_its_covariance_its_innovations_and_its_gate(c):
    """With a prior and measurements of unit variance, the estimate of a constant is the sum over the count plus one."""
    is_measured = np.arange(12) % 3 != 2
    signals, subject = Signals(np.where(is_measured, X, np.nan)), CheckedAlgorithm("kalman", c("nothing", "kalman"))
    found, weight = subject.estimate(signals), 1 + is_measured.cumsum()
    np.testing.assert_allclose(found.values, (X * is_measured).cumsum(axis=1) / weight)
    np.testing.assert_allclose(found.covariance[0, :, 0, 0], 1 / weight)
    np.testing.assert_allclose(found.innovation[:, 1:, 0], signals.values[:, 1:] - found.values[:, :-1])
    np.testing.assert_allclose(
        found.innovation_covariance[0, :, 0, 0], np.where(is_measured, weight / (weight - 1), np.nan)
    )
    np.testing.assert_allclose(subject.detect(signals).score, np.nan_to_num(found.innovation[..., 0]) / 3)


def test_every_imu_sample_and_every_fix_arrives_once(c):
    signals, inputs = drive(), ("increments", "values", "imu_interval_s", "initial")
    found = c("nothing", "navigate", inputs=inputs).estimate(signals).values
    np.testing.assert_allclose(found[..., :6], summed_increments(signals), atol=1e-12)
    np.testing.assert_allclose(found[..., 6], signals.values[..., 0].cumsum(axis=1))
    np.testing.assert_allclose(found[0, :, 7], signals.times_s)
    np.testing.assert_array_equal(found[:, -1, 8], signals.initial[:, 8])


def test_an_alarm_between_two_fixes_is_kept(c):
    signals, stepped = drive(), c("nothing", "gyro_level", inputs=("increments",))
    for detector in (stepped, CFunction(stepped.library, "gyro_trial", inputs=("increments",))):
        highest = signals.increments[..., 0].reshape(2, 3, 50).max(axis=2)
        np.testing.assert_array_equal(detector.score(signals).score[:, 1:], highest)


def test_values_beyond_those_of_the_signals_are_nan(c):
    assert np.isnan(c("nothing", "doubled").estimate(Signals(X)).values[..., 1:]).all()


def test_an_output_that_is_never_written_is_nan(c):
    assert np.isnan(c("nothing", "lazy").score(Signals(X)).score).all()


@pytest.mark.parametrize(
    ("init", "step", "keys", "message"),
    [
        ("nothing", "summ", {}, "Did you mean 'sum'"),
        ("nothing", "sum", {"header": None}, "Add `header"),
        ("nothing", "sum", {"parameters": {"gain": 1}}, "no argument or global variable 'gain'"),
        ("sum_init", "sum_step", {}, "'gain' is missing"),
        ("sum_configure", "sum_step", {"parameters": {"gain": 2, "times": 0.5}}, "cannot hold 0.5"),
        ("opaque_init", "opaque_step", {}, "state_bytes"),
        ("many_init", "many_step", {}, "writes beyond the end of its state sums"),
        ("nothing", "weighted", {}, "takes code_m, carrier_m, elevation"),
        ("nothing", "weighted", {"inputs": ("carrier_m", "code_m", "elevation_rad")}, "contradicts their names"),
        ("nothing", "weighted", {"inputs": ("code_m", "carrier_m")}, "nothing feeds elevation"),
        ("nothing", "single", {"inputs": ("values", "carrier_m")}, "takes 'carrier_m' as uint8"),
        ("nothing", "flagged", {}, "outputs are: level, return"),
        ("nothing", "flagged", {"outputs": {"score": "level"}}, f"returned 1 at epoch {np.argwhere(X > 1)[0, 1]}"),
        ("sum_clear", "with_status", {}, "may be a status and not the alarm"),
        ("nothing", "minus_one", {}, "gave -1 in the integer 'return'"),
        ("nothing", "exact", {"parameters": {"never": 2**63}}, "cannot hold"),
        ("nothing", "old_style", {}, "old style"),
        ("with_callback", "sum", {}, "no callback"),
        ("nothing", "dither", {}, "run again"),
        ("nothing", "sum", {"restore_variables": False}, "Have nothing reset all of the state"),
    ],
)
def test_refusals(c, init, step, keys, message):
    with pytest.raises((InputError, PluginError), match=message):
        c(init, step, **keys).score(RANGING)


TYPES = "typedef double real_T; typedef float real32_T; typedef unsigned char boolean_T; typedef short int16_T;"
GENERATED_HEADER = """
#ifndef model_h_
#define model_h_
#include "rtwtypes.h"
#define rtmGetErrorStatus(rtm) \\
    ((rtm)->errorStatus)
typedef struct P_model_T_ P_model_T;
typedef struct { real_T Delay_DSTATE; } DW_model_T;
typedef struct {
  boolean_T enable;      /* '<Root>/enable' */
  real32_T ranges[3];    /* '<Root>/ranges' */
} ExtU_model_T;
typedef struct {
  boolean_T alarm;       /* '<Root>/alarm' */
  real_T total;          /* '<Root>/total' */
  int16_T count;
} ExtY_model_T;
struct P_model_T_ { real_T Unused; real_T Gain; };
#ifdef __cplusplus
extern "C" {
#endif
extern P_model_T model_P;
extern ExtU_model_T model_U;
extern ExtY_model_T model_Y;
extern void model_initialize(void);
extern void model_step(void);
#ifdef __cplusplus
}
#endif
#endif
"""
# Generated code leaves it to the loader to zero its states, so model_initialize() does not reset them.
GENERATED_SOURCE = """
#include "model.h"
DW_model_T model_DW;
P_model_T model_P = { 0.0, 1.0 };
ExtU_model_T model_U;
ExtY_model_T model_Y;
void model_initialize(void) { model_U.enable = 0; }
void model_step(void) {
  if (model_U.enable) model_DW.Delay_DSTATE += model_P.Gain * model_U.ranges[2];
  model_Y.total = model_DW.Delay_DSTATE;
  model_Y.alarm = model_U.ranges[0] > 1;
}
"""


def test_the_global_structures_of_simulink_coder(tmp_path):
    (tmp_path / "rtwtypes.h").write_text(TYPES)
    (header := tmp_path / "model.h").write_text(GENERATED_HEADER)
    library = compiled(tmp_path, GENERATED_SOURCE)
    keys = {"parameters": {"enable": True, "model_P": {"Gain": 2}}, "outputs": {"score": ("alarm", "total")}}
    detector = CStep(library, "model_initialize", "model_step", header, **keys)
    tests = detector.score(Signals(CHANNELS)).tests
    np.testing.assert_array_equal(tests["alarm"], CHANNELS[..., 0] > 1)
    np.testing.assert_allclose(tests["total"], 2 * CHANNELS[..., 2].cumsum(axis=1), atol=1e-5)
    assert [path.name for path in detector.input_files()] == ["monitor.so", "model.h", "rtwtypes.h"]
    with pytest.raises(InputError, match=r"values has 1.*ranges\[3\]"):
        detector.score(Signals(X))
    for old, new, message in [
        ("real32_T r", "real_T r", "16 bytes long"),
        ("  int16", "#if A\n#endif\n  int16", "depends on the macro A"),
    ]:
        header.write_text(GENERATED_HEADER.replace(old, new))
        with pytest.raises(InputError, match=message):
            CStep(library, "model_initialize", "model_step", header, **keys)
