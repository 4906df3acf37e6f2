"""A detector or estimator in C that keeps state: an init function, and a step function for each epoch."""

import ctypes
import pickle
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, ClassVar

from ...sim.errors import InputError, PluginError
from ...sim.parameters import Count
from ...sim.signals import Floats, Signals
from ..outputs import Detection, Estimate
from .adapter import Adapter, Outputs, WarmUp, methods_with
from .c_header import Header
from .c_interface import RETURNED, CInterface
from .library import load_library
from .native_loop import Call, Feed, NativeLoop
from .ports import Connections, Wiring

_MOST_MODELS = 64
_models: dict[tuple[str, str, bytes], "_Model"] = {}


@dataclass(frozen=True)
class CStep(Adapter):
    """C code with state: an init and a step function, with arguments or with Simulink Coder's structures.

    Each trial starts from the library's variables as they were loaded, calls `init`, and then calls `step` once per
    epoch. The types of the arguments and the layout of the structures are read from `header`. A number or a const
    pointer that `step` takes is an input. Its return value, and a pointer to numbers that is not const, are outputs.
    A pointer to anything else is the state. The numbers that `init` takes are the `parameters`.
    """

    library: Annotated[Path, "the shared library"]
    init: Annotated[str, "the function that starts a trial: its name in the header, or its whole prototype"]
    step: Annotated[str, "the function that takes one epoch: its name in the header, or its whole prototype"]
    header: Annotated[Path | None, "the .h or .c file that declares the functions and their types"] = None
    inputs: Connections = ("values",)
    outputs: Outputs = None
    parameters: Annotated[
        tuple[float, ...] | dict[str, Any], "arguments of init, constant inputs and global variables, by name"
    ] = ()
    warm_up_epochs: WarmUp = 0
    terminate: Annotated[str | None, "a function that ends a trial, and frees what init allocated"] = None
    input_struct: Annotated[str | None, "the structure of inputs; by default that of Simulink's type ExtU"] = None
    output_struct: Annotated[str | None, "the structure of outputs; by default that of Simulink's type ExtY"] = None
    state_bytes: Annotated[Count | None, "the size of the state, if the header does not tell it"] = None
    check_status: Annotated[bool, "whether a returned int that is no output must be 0"] = True
    restore_variables: Annotated[bool, "whether each trial starts from the global variables as loaded"] = True

    wraps: ClassVar[str] = "C code"

    def __post_init__(self) -> None:
        vars(self)["_key"] = load_library(Path(self.library)).digest, _header(self).text, pickle.dumps(vars(self))
        self._model()

    def input_files(self) -> list[Path]:
        """The library and the headers, whose hashes go into the results."""
        return [Path(self.library), *_header(self).files]

    def _model(self) -> "_Model":
        """Kept apart from this object, which stays plain data that can be sent to a worker."""
        key = vars(self)["_key"]
        if key not in _models:
            if len(_models) >= _MOST_MODELS:
                del _models[next(iter(_models))]
            _models[key] = _Model(self, key[0])
        return _models[key]

    def _gives(self, method: str) -> bool:
        return method in methods_with(self._model().wiring.roles)

    def _run(self, signals: Signals, method: str) -> Detection | Estimate:
        return self._model().run(signals, method)


def _header(settings: CStep) -> Header:
    functions = [text for text in (settings.init, settings.step, settings.terminate) if text]
    if settings.header is None and not all("(" in text for text in functions):
        raise InputError(
            'The types of the arguments are not known. Add `header = "FILE.h"`, or give each function as its '
            'prototype, as in step = "double monitor_step(double value)".'
        )
    return Header(settings.header, "".join(f"{text};" for text in functions if "(" in text))


def _name(function: str) -> str:
    return found[1] if (found := re.search(r"(\w+)\s*\(", function)) else function


class _Model:
    def __init__(self, settings: CStep, digest: str) -> None:
        self._settings, self._library = settings, load_library(Path(settings.library), digest)
        functions = _name(settings.init), _name(settings.step), settings.terminate and _name(settings.terminate)
        structures = settings.input_struct, settings.output_struct
        code = CInterface(
            self._library, _header(settings), functions, structures, settings.state_bytes, set(settings.inputs)
        )
        self._code = code
        code.set_parameters(settings.parameters)
        if settings.restore_variables:
            code.restore_variables()
        self.wiring = Wiring(code.step.name, code.inputs, code.outputs, settings.inputs, settings.outputs)
        self._loops: dict[tuple[int, ...], tuple[list[Feed], NativeLoop]] = {}

    def _loop(self, widths: tuple[int, ...]) -> tuple[list[Feed], NativeLoop]:
        if widths not in self._loops:
            code, feeds = self._code, self.wiring.feeds(widths)
            before = [*code.before_init, self._checked(code.init), *code.after_init]
            each_epoch = [*feeds, self._checked(code.step), *self.wiring.takes()]
            after = [self._checked(code.terminate)] if code.terminate else []
            self._loops[widths] = feeds, NativeLoop(before, each_epoch, after, widths)
        return self._loops[widths]

    def _checked(self, call: Call) -> Call:
        is_output = call is self._code.step and any(port.name == RETURNED for port in self.wiring.outputs)
        return call if self._settings.check_status and not is_output else replace(call, worst_status=None)

    def run(self, signals: Signals, method: str) -> Detection | Estimate:
        arrays, trials = self.wiring.arrays(signals), len(signals.values)
        with self._library.lock:
            feeds, loop = self._loop(tuple(array.shape[2] for array in arrays))
            self.wiring.require_fit(feeds, arrays)
            self._run_trials(loop, arrays, range(trials))
            self._require_short_outputs()
            if trials > 1:
                first = self.wiring.outputs_of(arrays, 0)
                self._run_trials(loop, arrays, range(1))
                if first != self.wiring.outputs_of(arrays, 0):
                    raise PluginError(
                        f"{self._code.step.name} gave other outputs when a trial was run again. Have "
                        f"{self._code.init.name} reset all of the state, and the seed of any random numbers."
                    )
        return self.wiring.result(method, signals, arrays, self._settings.warm_up_epochs)

    def _run_trials(self, loop: NativeLoop, arrays: list[Floats], trials: range) -> None:
        if failure := loop.run(arrays, trials):
            raise PluginError(
                f"{failure.function} in {self._settings.library} returned {failure.status} at epoch {failure.epoch}; "
                'a call that works returns 0. If that is the alarm, set outputs = { score = "return" }. If it is no '
                "error, set check_status = false."
            )

    def _require_short_outputs(self) -> None:
        for port in self.wiring.outputs:
            if port.size is None and any(ctypes.string_at(port.address + port.dtype.itemsize, 64)):
                raise InputError(
                    f"{self._code.step.name} writes more than one value to {port.name}. Declare how many, as in "
                    f"{port.name}[3]."
                )
