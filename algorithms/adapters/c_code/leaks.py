"""Keeps a run's memory bounded when the code leaks at every trial.

Restoring a library's variables makes it forget what a static pointer held, and `init` may allocate with no `terminate`.
Nothing outside the code can free that. So once it has leaked a good deal, each batch runs in a child process.
"""

import mmap
import os
import pickle
import signal
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path

from ....sim.errors import NavbenchError, PluginError
from ....sim.signals import Floats

_MEMORY_PAGES = Path("/proc/self/statm")
_MOST_LEAKED_BYTES = 2**26  # small beside a worker's 200 MB, and large beside what an allocator holds back


class LeakGuard:
    """Runs batches in this process until they have made it grow by `_MOST_LEAKED_BYTES`."""

    def __init__(self) -> None:
        self._leaked_bytes = 0

    def run(self, fill: Callable[[], None], outputs: Sequence[Floats]) -> None:
        """Call `fill`, which writes the `outputs`."""
        if self._leaked_bytes > _MOST_LEAKED_BYTES:
            _run_in_child(fill, outputs)
            return
        for array in outputs:
            array.fill(0.0)  # so that their pages are not counted
        before = _resident_bytes()
        fill()
        self._leaked_bytes += _resident_bytes() - before


def _resident_bytes() -> int:
    """psutil would take a tenth of a small batch's time."""
    return int(_MEMORY_PAGES.read_bytes().split()[1]) * mmap.PAGESIZE


def _run_in_child(fill: Callable[[], None], outputs: Sequence[Floats]) -> None:
    reader, writer = os.pipe()
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # the child takes no thread's lock
        child = os.fork()
    if child == 0:
        try:
            with open(writer, "wb") as pipe:  # noqa: PTH123
                pickle.dump(_outcome(fill, outputs), pipe)
        finally:
            os._exit(0)
    os.close(writer)
    try:
        with open(reader, "rb") as pipe:  # noqa: PTH123
            reply = pipe.read()
    finally:
        os.kill(child, signal.SIGKILL)  # it has ended, unless this process was interrupted
        os.waitpid(child, 0)
    if not reply:
        raise PluginError("The C code ended its process: a crash in native code, an exit, or too little memory.")
    if isinstance(outcome := pickle.loads(reply), NavbenchError):
        raise outcome
    for array, filled in zip(outputs, outcome, strict=True):
        array[...] = filled


def _outcome(fill: Callable[[], None], outputs: Sequence[Floats]) -> Sequence[Floats] | NavbenchError:
    try:
        fill()
    except NavbenchError as error:
        return error
    return outputs
