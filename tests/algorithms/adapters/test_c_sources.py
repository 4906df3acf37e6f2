"""Code that navbench builds itself: rebuilds, C++ statics, and the reusable interface of Simulink Coder."""

import pickle

import numpy as np
import psutil
import pytest

from navbench.algorithms import CFunction, CStep
from navbench.algorithms.adapters.c_code import compiler, leaks
from navbench.sim import InputError, PluginError, Signals
from support.compiled import needs_compiler, needs_cpp

pytestmark = needs_compiler

X = np.random.default_rng(1).standard_normal((4, 6))
SUMS = X.cumsum(axis=1)


@pytest.fixture(autouse=True)
def own_cache(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.getbasetemp() / "cache"))


def written(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)
    return [folder / name for name in files if name.endswith((".c", ".cpp"))]


def test_a_change_of_a_source_a_header_or_a_flag_is_built_and_nothing_else(tmp_path, monkeypatch):
    # The source sets the length before it includes the header, and calls a `step` that the C library has too.
    source = """#define N 8\n#include "state.h"
        double step(State *s, double x) { return A * B * s->gain * x; }
        void init(State *s) { s->gain = 1; }
        int trial(const double *x, long epochs, long channels, const double *p, double *score) {
            while (epochs--) score[epochs] = step(&(State){.gain = 1}, x[epochs]);
            return 0;
        }"""
    header = "#ifndef N\n#define N 4\n#endif\n#define A 2\ntypedef struct { double history[N], gain; } State;\n"
    written(tmp_path, {"monitor.c": source, "my include/state.h": header})
    builds, linked = [], compiler._linked
    monkeypatch.setattr(compiler, "_linked", lambda *arguments: builds.append(1) or linked(*arguments))

    def keys(flag):
        return {"sources": tmp_path / "*.c", "flags": ["-Imy include", flag], "folder": tmp_path}

    def gain(flag="-DB=1"):
        detector = pickle.loads(pickle.dumps(CStep(init="init", step="step", parameters={"gain": 3}, **keys(flag))))
        assert [file.name for file in detector.input_files()] == ["monitor.c", "state.h"]
        return detector.score(Signals(np.ones((1, 1)))).score.item(), len(builds)

    assert [gain(), gain(), gain("-DB=5")] == [(6, 1), (6, 1), (30, 2)]
    np.testing.assert_array_equal(CFunction(function="trial", **keys("-DB=1")).score(Signals(X)).score, 2 * X)
    written(tmp_path, {"my include/state.h": header.replace("A 2", "A 7")})
    assert gain() == (21, 3)
    written(tmp_path, {"monitor.c": source.replace("A * B", "A + B")})
    assert gain() == (10, 4)
    written(tmp_path, {"monitor.c": source})
    assert gain() == (21, 4)
    written(tmp_path, {"state.h": header.replace("A 2", "A 1")})  # found before the other
    assert gain() == (3, 5)


@needs_cpp
def test_flags_as_a_makefile_has_them(tmp_path):
    files = {"m.c": "void init(void) {}", "n.cpp": 'extern "C" double step(double x) { return x; }'}
    flags = "-std=c99 -std=c++17 -Werror -fvisibility=hidden"
    detector = CStep(init="init", step="step", sources=written(tmp_path, files), flags=flags)
    np.testing.assert_array_equal(detector.score(Signals(X)).score, X)


def test_a_function_per_trial_of_other_types_is_refused(tmp_path):
    source = "int trial(const float *x, int epochs, int channels, const double *p, double *score) { return 0; }"
    with pytest.raises(InputError, match="has other arguments"):
        CFunction(function="trial", sources=written(tmp_path, {"m.c": source}))


@pytest.mark.parametrize(
    ("source", "keys", "message"),
    [
        ("\ndouble step(double x) { return y; }", {}, r"(?s)m.c does not compile.*\nm.c:2:32: error: .*y. undeclared"),
        ("double helper(void); double step(double x) { return helper(); }", {}, r"(?s)cannot be linked.*helper"),
        ("void init(void) {}", {"flags": ["-c"]}, "no library is built"),
        ("", {"library": "m.so"}, "both given"),
        ("", {"sources": ["absent/*.c"]}, "matches no file"),
        ("", {"sources": ()}, "The code is missing"),
        ("void init(void) {} static double step(double x) { return x; }", {}, "must not be static"),
    ],
)
def test_errors(tmp_path, source, keys, message):
    with pytest.raises(InputError, match=message):
        CStep(
            **{"init": "init", "step": "step", "sources": written(tmp_path, {"m.c": source}), "folder": tmp_path} | keys
        )


# No header of the C++ library, which would take most of this file's time.
STATICS = """
#include <unistd.h>
struct Buffer {
    double *data;
    long size;
    explicit Buffer(long count) : data(new double[count]()), size(count) {}
    ~Buffer() { delete[] data; }
    void push(double x) {
        double *longer = new double[size + 1];
        for (long k = 0; k < size; k++) longer[k] = data[k];
        delete[] data;
        data = longer, data[size++] = x;
    }
    double sum() const { double total = 0; for (long k = 0; k < size; k++) total += data[k]; return total; }
};
static Buffer history(4);
int constructed = 10;
static int counted = ++constructed;
inline Buffer &shared() { static Buffer one(500); return one; }
struct Base { double offset; };
struct Input : Base { float x; };
extern "C" void init() {}
extern "C" double step(const Input &in) {
    static Buffer scratch(1000);
    history.push(in.x + in.offset), shared().data[0] += GAIN * in.x, scratch.data[0]++;
    return (history.sum() + shared().data[0]) * (constructed == 11) + scratch.data[0];
}
extern "C" double leaky(double x) {
    static double *never_freed = new double[1000]();
    if (x > 99) _exit(1);
    return never_freed[0] += x;
}
"""


def growth_bytes(work):
    before = psutil.Process().memory_info().rss
    work()
    return psutil.Process().memory_info().rss - before


@needs_cpp
def test_statics_of_cpp_start_afresh_without_a_leak(tmp_path):
    sources, many = written(tmp_path, {"m.cpp": STATICS}), Signals(np.ones((5000, 2)))
    for gain in (1, 2):  # the second library has a static of the same name as the first
        detector = CStep(init="init", step="step", sources=sources, flags=[f"-DGAIN={gain}"], parameters={"offset": 0})
        expected = (1 + gain) * SUMS + np.arange(1, 7)
        np.testing.assert_allclose(detector.score(Signals(X)).score, expected, atol=1e-5)
        assert growth_bytes(lambda one=detector: one.score(many)) < 4e6  # a leak would be 60 MB


@needs_cpp
def test_what_nothing_frees_is_kept_out_of_the_process(tmp_path, monkeypatch):
    monkeypatch.setattr(leaks, "_MOST_LEAKED_BYTES", -1)
    detector = CStep(init="init", step="leaky", sources=written(tmp_path, {"m.cpp": STATICS}), flags=["-DGAIN=1"])
    np.testing.assert_allclose(detector.score(Signals(X)).score, SUMS)
    assert growth_bytes(lambda: detector.score(Signals(np.ones((5000, 2))))) < 4e6  # a leak would be 40 MB
    with pytest.raises(PluginError, match="ended its process"):
        detector.score(Signals(X + 1000))


MODEL = """
#include <stdlib.h>
typedef double real_T;
typedef struct { real_T sum; } DW_m_T;
typedef struct P_m_T_ { real_T Unused, Gain; } P_m_T;
typedef struct { real_T u; } ExtU_m_T;
typedef struct { real_T y; } ExtY_m_T;
typedef struct tag_RTM_m_T {
    const char *volatile errorStatus;
    struct { DW_m_T *dwork; P_m_T *defaultParam; } ModelData;
#ifdef IN_MODEL
    ExtU_m_T *inputs;
    ExtY_m_T *outputs;
#endif
} RT_MODEL_m_T;
#define NEXT(u) (M->ModelData.dwork->sum += M->ModelData.defaultParam->Gain * (u))
#ifndef PARAMETERS_IN_MAIN
P_m_T m_P = {0, 3};
#endif
#if defined(INDIVIDUAL)
void m_initialize(RT_MODEL_m_T *const M, real_T *m_U_on, real_T m_U_u[1], real_T *m_Y_y) { *m_U_on = 0; }
void m_step(RT_MODEL_m_T *const M, real_T m_U_on, real_T m_U_u[1], real_T *m_Y_y) { *m_Y_y = NEXT(m_U_on * *m_U_u); }
#elif defined(IN_MODEL)
void m_initialize(RT_MODEL_m_T *const M) {}
void m_step(RT_MODEL_m_T *const M) { M->outputs->y = NEXT(M->inputs->u); }
#else
void m_initialize(RT_MODEL_m_T *const M, ExtU_m_T *m_U, ExtY_m_T *m_Y) { m_U->u = m_Y->y = 0; }
void m_step(RT_MODEL_m_T *const M, ExtU_m_T *m_U, ExtY_m_T *m_Y) { m_Y->y = NEXT(m_U->u); }
#endif
#ifdef ALLOCATED
RT_MODEL_m_T *m(void) {
    struct All { RT_MODEL_m_T M; DW_m_T dw; P_m_T p; ExtU_m_T u; ExtY_m_T y; } *all = calloc(1, sizeof *all);
    all->p = m_P, all->M = (RT_MODEL_m_T){0, {&all->dw, &all->p}, &all->u, &all->y};
    return &all->M;
}
void m_terminate(RT_MODEL_m_T *M) { free(M); }
#endif
"""


@pytest.mark.parametrize(
    ("flags", "parameters", "gain"),
    [
        ([], {"m_P": {"Gain": 2}}, 2),
        (["-DINDIVIDUAL"], {"m_U_on": 1}, 3),
        (["-DIN_MODEL", "-DPARAMETERS_IN_MAIN"], {"Unused": 0, "Gain": 2}, 2),
        (["-DIN_MODEL", "-DALLOCATED"], {"Gain": 2}, 2),
        (["-DIN_MODEL", "-DALLOCATED", "-g0"], {"m_P": {"Gain": 2}}, 2),
    ],
)
def test_the_reusable_interface_of_simulink_coder(model, flags, parameters, gain):
    detector = CStep(init="m_initialize", step="m_step", sources=model, flags=flags, parameters=parameters)
    np.testing.assert_allclose(detector.score(Signals(X)).score, gain * SUMS)


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return written(tmp_path_factory.mktemp("model"), {"m.c": MODEL})


def test_parameters_that_only_the_main_program_holds_are_never_taken_as_zero(model):
    with pytest.raises(InputError, match="'Unused' is missing"):
        CStep(init="m_initialize", step="m_step", sources=model, flags=["-DIN_MODEL", "-DPARAMETERS_IN_MAIN"])
