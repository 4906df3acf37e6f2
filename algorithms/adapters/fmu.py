"""A detector or estimator that is a co-simulation FMU, of FMI 2 or 3."""

import atexit
import ctypes
import hashlib
import importlib
import io
import math
import pickle
import re
import shutil
import tempfile
import threading
from collections import defaultdict, deque
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, ClassVar

import numpy as np

from ...sim.errors import InputError, PluginError, import_extra, suggest
from ...sim.files import read_bytes
from ...sim.parameters import Positive
from ...sim.signals import Floats, Signals
from ..outputs import Detection, Estimate
from .adapter import Adapter, Outputs, WarmUp, methods_with
from .native_loop import ADDRESS, Call, Cell, Feed, NativeLoop, Step, Take, address_of
from .ports import Connections, Memory, Port, Wiring, flattened

_FMI2_TYPES = {"Real": "float64", "Integer": "int32", "Boolean": "int32"}
_FMI3_TYPES = {"Boolean": "bool"} | {
    name: name.lower() for name in ("Float32", "Float64", *(f"{u}Int{n}" for u in ("", "U") for n in (8, 16, 32, 64)))
}
_STATUSES = {2: "discard", 3: "error", 4: "fatal", 5: "pending"}
_WARNING = 1
_LAST_MESSAGES = 10

_binaries: dict[str, "_Binary"] = {}
_models: dict[tuple[str, bytes], "_Model"] = {}


@dataclass(frozen=True)
class Fmu(Adapter):
    """A co-simulation FMU of FMI 2 or 3, such as Simulink exports. It needs the extra `fmi`.

    Each trial gets a new instance, which starts at time 0. At every epoch the inputs are set, the FMU advances by one
    step, and the outputs are read.
    """

    file: Annotated[Path, "the .fmu file"]
    inputs: Connections = ("values",)
    outputs: Outputs = None
    parameters: Annotated[dict[str, Any] | None, "values of its parameters and of constant inputs, by name"] = None
    warm_up_epochs: WarmUp = 0
    step_s: Annotated[
        Positive | None, "the step size; by default the signals' interval, or else the FMU's default step, or 1"
    ] = None

    wraps: ClassVar[str] = "an FMU"

    def __post_init__(self) -> None:
        vars(self)["_key"] = _binary(Path(self.file)).digest, pickle.dumps(vars(self))
        self._model()

    def input_files(self) -> list[Path]:
        """The FMU, whose hash goes into the results."""
        return [Path(self.file)]

    def _model(self) -> "_Model":
        """Kept apart from this object, which stays plain data that can be sent to a worker."""
        key = vars(self)["_key"]
        if key not in _models:
            binary = _binaries.get(key[0]) or _binary(Path(self.file))
            if binary.digest != key[0]:
                raise InputError(f"{self.file} has changed since the algorithm was built. Run again.")
            _models[key] = _Model(self, binary)
        return _models[key]

    def _gives(self, method: str) -> bool:
        return method in methods_with(self._model().wiring.roles)

    def _run(self, signals: Signals, method: str) -> Detection | Estimate:
        return self._model().run(signals, method)


def _binary(path: Path) -> "_Binary":
    content = read_bytes(path)
    digest = hashlib.sha256(content).hexdigest()
    if digest not in _binaries:
        _binaries[digest] = _Binary(path, content, digest)
    return _binaries[digest]


class _Binary:
    """An FMU, unpacked and loaded by FMPy."""

    def __init__(self, path: Path, content: bytes, digest: str) -> None:
        fmpy = import_extra("fmpy", "fmi")
        self.name, self.digest, self.lock = path.name, digest, threading.Lock()
        self.messages: deque[str] = deque(maxlen=_LAST_MESSAGES)
        folder = tempfile.mkdtemp(prefix="navbench-fmu-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        try:
            fmpy.extract(io.BytesIO(content), folder)
            self.description = description = fmpy.read_model_description(folder, validate=False)
        except Exception as error:
            raise InputError(f"{path} cannot be read as an FMU: {error}. Export it again.") from None
        self.version = description.fmiVersion[0]
        if self.version not in "23" or description.coSimulation is None:
            raise InputError(f"{path} is no co-simulation FMU of FMI 2 or 3. Export it as one.")
        self._fmi = fmi = importlib.import_module(f"fmpy.fmi{self.version}")
        try:
            self._slave = getattr(fmi, f"FMU{self.version}Slave")(
                guid=description.guid,
                modelIdentifier=description.coSimulation.modelIdentifier,
                unzipDirectory=folder,
            )
        except Exception as error:
            platforms = ", ".join(sorted(found.name for found in Path(folder).glob("binaries/*"))) or "no platform"
            raise InputError(
                f"{path} cannot be loaded: {error} This is {fmpy.platform}, and it has binaries for {platforms}. "
                "Export it for this platform or, if it holds its sources, run `fmpy compile` on it."
            ) from None
        self._options = {"callbacks": self._callbacks()} if self.version == "2" else {"logMessage": self._log}

    def _callbacks(self) -> Any:
        fmi, callbacks = self._fmi, self._fmi.fmi2CallbackFunctions()
        callbacks.logger = fmi.fmi2CallbackLoggerTYPE(self._log)
        callbacks.allocateMemory = fmi.fmi2CallbackAllocateMemoryTYPE(fmi.calloc)
        callbacks.freeMemory = fmi.fmi2CallbackFreeMemoryTYPE(fmi.free)
        # The proxy fills in the message's printf arguments.
        importlib.import_module("fmpy.logging").addLoggerProxy(ctypes.byref(callbacks))
        return callbacks

    def _log(self, *arguments: Any) -> None:
        self.messages.append((arguments[-1] or b"").decode(errors="replace"))

    def function(self, name: str) -> int:
        return address_of(self._slave.dll[name])

    def instantiate(self) -> int:
        self.messages.clear()
        try:
            self._slave.instantiate(**self._options)
        except Exception as error:
            raise self.failure(f"could not be instantiated ({error})") from None
        return ctypes.cast(self._slave.component, ctypes.c_void_p).value or 0

    def free(self) -> None:
        getattr(self._slave, f"fmi{self.version}FreeInstance")(self._slave.component)

    def failure(self, problem: str) -> PluginError:
        log = "".join(f"\n  {message}" for message in self.messages)
        return PluginError(f"{self.name} {problem}." + (f" Its last messages:{log}" if log else ""))


class _Model:
    def __init__(self, settings: Fmu, binary: _Binary) -> None:
        self._settings, self._binary, self._memory = settings, binary, Memory()
        self._is_fmi2 = binary.version == "2"
        self._instance, self._step_s = self._memory.cell(ADDRESS), self._memory.cell(np.float64)
        self._transfers: dict[Port, tuple[str, tuple[int, ...]]] = {}
        inputs, known = self._ports("input"), self._ports("parameter")
        values = dict(flattened(settings.parameters or {}))
        for name in values.keys() - known.keys() - inputs.keys():
            raise InputError(f"parameters: {binary.name} has no {name!r}. {suggest(name, known | inputs)}")
        self._constants = {(known | inputs)[name]: value for name, value in values.items()}
        self._puts = [put for port, value in self._constants.items() for put in port.set_to(value)]
        self._inputs = [port for name, port in inputs.items() if name not in values]
        outputs = list(self._ports("output").values())
        self.wiring = Wiring(binary.name, self._inputs, outputs, settings.inputs, settings.outputs)
        self._loops: dict[tuple[int, ...], tuple[list[Feed], NativeLoop]] = {}

    def _ports(self, causality: str) -> dict[str, Port]:
        """The numeric variables. FMI 2 has no arrays, so its u[1], u[2], ... make up one port u."""
        types, enumeration = (_FMI2_TYPES, "Integer") if self._is_fmi2 else (_FMI3_TYPES, "Int64")
        groups = defaultdict(list)
        for variable in self._binary.description.modelVariables:
            kind = enumeration if variable.type == "Enumeration" else variable.type
            if variable.causality == causality and kind in types:
                element = re.fullmatch(r"(.+)\[([\d, ]+)\]", variable.name)
                index = [int(number) for number in re.findall(r"\d+", element[2])] if element else []
                groups[element[1] if element else variable.name, kind].append((index, variable))
        ports = {}
        for (name, kind), elements in groups.items():
            variables = [variable for _, variable in sorted(elements, key=lambda pair: pair[0])]
            size = sum(math.prod(variable.shape or ()) for variable in variables)
            ports[name] = port = self._memory.port(name, types[kind], size)
            references = self._memory.hold(np.array([one.valueReference for one in variables], dtype=np.uint32))
            self._transfers[port] = kind, (references, len(variables), port.address, *([] if self._is_fmi2 else [size]))
        return ports

    def _call(self, name: str, *arguments: Cell | int) -> Call:
        name = f"fmi{self._binary.version}{name}"
        status = self._memory.cell(np.int32)
        return Call(name, self._binary.function(name), (self._instance, *arguments), status, _WARNING)

    def _transfer(self, verb: str, ports: Any) -> list[Call]:
        return [self._call(verb + self._transfers[port][0], *self._transfers[port][1]) for port in ports]

    def _loop(self, widths: tuple[int, ...]) -> tuple[list[Feed], NativeLoop]:
        """The last two arrays are the time, and whether the FMU asked to end the simulation."""
        if widths not in self._loops:
            feeds, cell = self.wiring.feeds(widths), self._memory.cell
            no, zero, time_s, has_ended = cell(np.int32), cell(np.float64), cell(np.float64), cell(np.bool_)
            experiment = no, zero, zero, no, zero  # no tolerance, a start at 0, and no stop time
            if self._is_fmi2:
                start = [self._call("SetupExperiment", *experiment), self._call("EnterInitializationMode")]
                advance = self._call("DoStep", time_s, self._step_s, 1)
            else:
                start = [self._call("EnterInitializationMode", *experiment)]
                flags = (flag.address for flag in (cell(np.bool_), has_ended, cell(np.bool_), cell(np.float64)))
                advance = self._call("DoStep", time_s, self._step_s, 1, *flags)
            inputs: list[Step] = [*feeds, *self._transfer("Set", self._inputs)]
            before = [*self._puts, *self._transfer("Set", self._constants), *start, *inputs]
            each_epoch = [*inputs, Feed(time_s, len(widths) - 2, 0), advance, Take(has_ended, len(widths) - 1, 0)]
            each_epoch += [*self._transfer("Get", self.wiring.outputs), *self.wiring.takes()]
            before.append(self._call("ExitInitializationMode"))
            self._loops[widths] = feeds, NativeLoop(before, each_epoch, [self._call("Terminate")], widths)
        return self._loops[widths]

    def run(self, signals: Signals, method: str) -> Detection | Estimate:
        trials, epochs = self.wiring.arrays(signals)[0].shape[:2]
        usual_step_s = getattr(self._binary.description.defaultExperiment, "stepSize", None)
        step_s = float(self._settings.step_s or signals.interval_s or usual_step_s or 1.0)
        arrays = self.wiring.arrays(signals)
        arrays += [np.tile(step_s * np.arange(epochs)[:, None], (trials, 1, 1)), np.zeros((trials, epochs, 1))]
        with self._binary.lock:
            feeds, loop = self._loop(tuple(array.shape[2] for array in arrays))
            self.wiring.require_fit(feeds, arrays)
            self._step_s.write(step_s)
            for trial in range(trials):
                self._run_trial(loop, arrays, trial)
            # State that outlives an instance shows in the first trial, and a latched alarm in the highest.
            peaks = np.nan_to_num(arrays[len(self.wiring.fields)], nan=-np.inf).max(axis=(1, 2))
            for trial in (0, int(peaks.argmax())) if trials > 1 else ():
                before = self.wiring.outputs_of(arrays, trial)
                self._run_trial(loop, arrays, trial)
                if before != self.wiring.outputs_of(arrays, trial):
                    raise self._binary.failure(
                        "gave other outputs when a trial was run again in a new instance. It keeps state in global "
                        "variables, or draws unseeded random numbers. Export it with support for several instances"
                    )
        return self.wiring.result(method, signals, arrays, self._settings.warm_up_epochs)

    def _run_trial(self, loop: NativeLoop, arrays: list[Floats], trial: int) -> None:
        # A new instance, since many FMUs do not implement the reset function, or not in full.
        self._instance.write(self._binary.instantiate())
        failure = loop.run(arrays, range(trial, trial + 1))
        status = failure and _STATUSES.get(failure.status, str(failure.status))
        if status != "fatal":  # after which the standard allows no call
            self._binary.free()
        if (has_ended := arrays[-1][trial, :-1]).any():
            raise self._binary.failure(f"ended the simulation at epoch {has_ended.argmax()}, before the trial's end")
        if failure:
            raise self._binary.failure(f"gave the status {status!r} in {failure.function} at epoch {failure.epoch}")
