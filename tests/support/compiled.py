"""Builds C libraries and real FMUs for the tests of the adapters."""

import importlib.util
import re
import shutil
import subprocess
import zipfile
from pathlib import Path

import numpy as np
import pytest

from navbench.campaigns.harness.scenario import CheckedScenario
from navbench.verification.config import catalog

needs_compiler = pytest.mark.skipif(not shutil.which("cc"), reason="no C compiler")
needs_cpp = pytest.mark.skipif(not shutil.which("c++"), reason="no C++ compiler")
needs_octave = pytest.mark.skipif(not shutil.which("octave-cli"), reason="Octave is not installed")
needs_fmpy = pytest.mark.skipif(
    not (shutil.which("cc") and importlib.util.find_spec("fmpy")), reason="no C compiler, or FMPy is not installed"
)


def compiled(folder, source, *flags, name="monitor"):
    """The library of this C source, which is saved beside it."""
    (folder / f"{name}.c").write_text(source)
    subprocess.run(["cc", "-shared", "-fPIC", "-o", f"{name}.so", f"{name}.c", *flags, "-lm"], cwd=folder, check=True)
    return folder / f"{name}.so"


def cusum(values, k=0.5, h=5.0):
    """The two-sided CUSUM by its closed form: the sum less its running minimum."""
    sums = [np.cumsum(sign * values - k, axis=1) for sign in (1, -1)]
    return np.maximum(*(one - np.minimum.accumulate(np.minimum(one, 0), axis=1) for one in sums)) / h


def drive():
    """Two trials of three seconds, with an IMU at 50 Hz and a fix each second."""
    scenario = catalog.component("scenario", "inertial.drive", {"duration_s": 3}, Path(), "").build()
    source = CheckedScenario("drive", scenario)
    return source.generate(next(source.draws(1, "adapters", 0, 2)), 0.0)[0]


def summed_increments(signals):
    """At each epoch, the sum of the IMU's samples that have ended by then."""
    has_ended = signals.imu_times_s[1:] <= signals.times_s[:, None] + 1e-9
    return np.einsum("es,tsk->tek", has_ended, signals.increments)


# By value reference: 0 u, 1 k, 2 h, 3 cusum, 4 time, 5 and 6 the sums, 7 alarm. Above 1000, u makes the step fail.
FMU_SOURCE = r"""
#include <math.h>
#include <stdlib.h>
#if VERSION == 2
#include "fmi2Functions.h"
#define F(name) fmi2Status fmi2##name
#define TRANSFER(name, type) F(name)(void *c, const fmi2ValueReference r[], size_t n, type v[])
#else
#include "fmi3Functions.h"
#define F(name) fmi3Status fmi3##name
#define TRANSFER(name, type) F(name)(void *c, const fmi3ValueReference r[], size_t n, type v[], size_t count)
#endif
enum { U, K, H, CUSUM, TIME, RISE, FALL };
typedef struct { double x[7]; int mode; void (*log)(); } Model;
#define M ((Model *)c)

static void *created(void (*log)()) {
    Model *m = calloc(1, sizeof *m);
    m->x[K] = 0.5, m->x[H] = 5.0, m->log = log;
    return m;
}
static int advanced(Model *m, double time, double step) {
    double *x = m->x;
    if (m->mode != 2 || fabs(time - x[TIME]) > 1e-9 || x[U] > 1000) return 3;
    x[RISE] = fmax(0, x[RISE] + x[U] - x[K]), x[FALL] = fmax(0, x[FALL] - x[U] - x[K]);
    x[CUSUM] = fmax(x[RISE], x[FALL]) / x[H], x[TIME] = time + step;
    /* MORE */
    return 0;
}
static int set(Model *m, const unsigned *r, size_t n, const double *v) {
    for (size_t k = 0; k < n; k++) {
        if (r[k] != U && m->mode == 2) return 3;
        m->x[r[k]] = v[k];
    }
    return 0;
}
F(ExitInitializationMode)(void *c) { return M->mode++ == 1 ? 0 : 3; }
F(Terminate)(void *c) { return M->mode++ == 2 ? 0 : 3; }
F(Reset)(void *c) { return 0; } /* empty, as in many FMUs */
#if VERSION == 2
void *fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                      const fmi2CallbackFunctions *functions, int visible, int logging) {
    return created((void (*)())functions->logger);
}
void fmi2FreeInstance(void *c) { free(c); }
F(SetupExperiment)(void *c, int has_tolerance, double tolerance, double start, int has_stop, double stop) {
    M->x[TIME] = start;
    return has_tolerance || has_stop ? 3 : 0;
}
F(EnterInitializationMode)(void *c) { return M->mode++ == 0 ? 0 : 3; }
TRANSFER(SetReal, const double) { return set(M, r, n, v); }
TRANSFER(GetReal, double) { for (size_t k = 0; k < n; k++) v[k] = M->x[r[k]]; return 0; }
TRANSFER(GetBoolean, int) { v[0] = M->x[CUSUM] >= 1; return 0; }
F(DoStep)(void *c, double time, double step, int no_rollback) {
    int status = advanced(M, time, step);
    if (status) ((fmi2CallbackLogger)M->log)(NULL, "m", status, "error", "input %d is out of range", (int)M->x[U]);
    return status;
}
#else
void *fmi3InstantiateCoSimulation(fmi3String name, fmi3String token, fmi3String resources, bool visible, bool logging,
                                  bool events, bool early, const fmi3ValueReference required[], size_t n, void *host,
                                  fmi3LogMessageCallback log, fmi3IntermediateUpdateCallback update) {
    return created((void (*)())log);
}
void fmi3FreeInstance(void *c) { free(c); }
F(EnterInitializationMode)(void *c, bool has_tolerance, double tolerance, double start, bool has_stop, double stop) {
    M->x[TIME] = start;
    return M->mode++ == 0 && !has_tolerance && !has_stop ? 0 : 3;
}
TRANSFER(SetFloat64, const double) { return set(M, r, n, v); }
TRANSFER(GetFloat64, double) { for (size_t k = 0; k < count; k++) v[k] = M->x[r[0] + k]; return 0; }
TRANSFER(GetBoolean, bool) { v[0] = M->x[CUSUM] >= 1; return 0; }
F(DoStep)(void *c, double time, double step, bool no_rollback, bool *event, bool *end, bool *early, double *reached) {
    int status = advanced(M, time, step);
    *event = *early = false, *end = M->x[U] < -1000, *reached = time + step;
    if (status) ((fmi3LogMessageCallback)M->log)(NULL, status, "error", "input 2000 is out of range");
    return status;
}
#endif
"""
_PARAMETER = 'causality="parameter" variability="fixed"'
_VARIABLES = [
    ("u", 0, 'causality="input"', "0"),
    ("k", 1, _PARAMETER, "0.5"),
    ("h", 2, _PARAMETER, "5"),
    ("cusum", 3, 'causality="output"', None),
    ("clock", 4, 'causality="output"', None),
]


def _description(version):
    alarm = 'name="alarm" valueReference="7" causality="output" variability="discrete"'
    rows = [
        (f'name="{name}" valueReference="{reference}" {kind}', "" if start is None else f'start="{start}"')
        for name, reference, kind, start in _VARIABLES
    ]
    if version == 2:
        rows += [(f'name="sums[{k}]" valueReference="{4 + k}" causality="output"', "") for k in (2, 1)]
        variables = "".join(f"<ScalarVariable {row}><Real {start}/></ScalarVariable>" for row, start in rows)
        variables += f"<ScalarVariable {alarm}><Boolean/></ScalarVariable>"
        unknowns = "".join(f'<Unknown index="{index}"/>' for index in range(4, 9))
        head = 'fmiVersion="2.0" guid="1"'
        structure = f"<Outputs>{unknowns}</Outputs><InitialUnknowns>{unknowns}</InitialUnknowns>"
    else:
        variables = "".join(f"<Float64 {row} {start}/>" for row, start in rows) + f"<Boolean {alarm}/>"
        variables += '<Float64 name="sums" valueReference="5" causality="output"><Dimension start="2"/></Float64>'
        variables += '<Float64 name="time" valueReference="8" causality="independent"/>'
        head = 'fmiVersion="3.0" instantiationToken="1"'
        structure = "".join(f'<{tag} valueReference="{k}"/>' for tag in ("Output", "InitialUnknown") for k in "3457")
    return (
        f'<?xml version="1.0" encoding="UTF-8"?><fmiModelDescription {head} modelName="cusum" '
        'variableNamingConvention="structured"><CoSimulation modelIdentifier="cusum"/>'
        f"<ModelVariables>{variables}</ModelVariables><ModelStructure>{structure}</ModelStructure>"
        "</fmiModelDescription>"
    )


def cusum_fmu(folder, version, more=""):
    """A two-sided CUSUM as an FMU, compiled against the standard's own headers. `more` is C for the end of a step."""
    return packed_fmu(folder, version, FMU_SOURCE.replace("/* MORE */", more), _description(version))


def packed_fmu(folder, version, source, description):
    """The FMU of this source, whose model identifier is "cusum"."""
    import fmpy

    headers = Path(fmpy.__file__).parent / "c-code"
    # The standard wants every function exported. Those that the source lacks return the status "error".
    names = re.findall(r"#define (fmi\w+) +fmi.FullName", (headers / f"fmi{version}Functions.h").read_text())
    (folder / "rest.c").write_text("".join(f"__attribute__((weak)) int {name}() {{ return 3; }}\n" for name in names))
    library = compiled(folder, source, "rest.c", f"-DVERSION={version}", f"-I{headers}")
    platform = fmpy.platform if version == 2 else fmpy.platform_tuple
    with zipfile.ZipFile(path := folder / f"cusum{version}.fmu", "w") as archive:
        archive.writestr("modelDescription.xml", description)
        archive.write(library, f"binaries/{platform}/cusum{fmpy.sharedLibraryExtension}")
    return path
