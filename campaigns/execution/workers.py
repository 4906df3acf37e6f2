"""Where tasks run: in this process or in a pool of processes."""

import ctypes
import gc
import importlib
import logging
import math
import os
import shutil
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any, Self, TypeVar

from ...algorithms.adapters.scratch import keep_scratch_in
from ...sim.errors import InputError, NavbenchError, PluginError
from ..plugins.guard import current_call
from .clock import Clock
from .watchdog import Watchdog

T = TypeVar("T")
_POLL_S = 0.2
_PR_SET_CHILD_SUBREAPER = 36
# Workers already fill the cores, and threaded linear algebra sums in an order that depends on the thread count.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")
# loky takes 300 MB of growth for a leak and restarts the worker, but imports and fitted plug-ins alone reach that.
_WORKER_ENVIRONMENT = _ONE_THREAD | {"LOKY_MAX_MEMORY_LEAK_SIZE": "4e9"}


class StoppedError(NavbenchError):
    """The run is ending for another reason, which is the one to report."""


class Workers:
    """Runs tasks in this process, where a debugger can follow them. The subclasses run them elsewhere."""

    count = 0
    # Once it is over, every task that is begun or waited for raises OutOfTime.
    clock = Clock()

    def __init__(self, timeout_s: float | None = None) -> None:
        self._stopped = threading.Event()
        self._timeout_s = timeout_s
        self._overdue: PluginError | None = None

    def submit(self, function: Callable[..., T], *arguments: Any) -> Any:
        """Start a task, and return a ticket for `result`."""
        return partial(function, *arguments)

    def result(self, ticket: Any, blamed: str) -> Any:
        """Wait for a task. `blamed` names the plug-ins that it runs, in case its process dies."""
        with current_call.preceded_by(self.clock.require_time):
            return ticket()

    def call(self, blamed: str, function: Callable[..., T], *arguments: Any) -> T:
        """Run a task and wait for it."""
        return self.result(self.submit(function, *arguments), blamed)

    def side_by_side(self, function: Callable[[Any], T], items: Sequence[Any]) -> list[T]:
        """Map a function that waits on workers, in threads, so that one item's pauses are filled by the others."""
        if not self.count:
            return [function(item) for item in items]
        with ThreadPoolExecutor(2 * self.count) as threads:
            try:
                futures = [threads.submit(function, item) for item in items]
                done, _ = wait(futures, return_when=FIRST_EXCEPTION)
                for future in futures:
                    if future in done:
                        future.result()
                return [future.result() for future in futures]
            except BaseException:
                self._stopped.set()
                threads.shutdown(wait=False, cancel_futures=True)
                raise

    def stop(self) -> None:
        """End all tasks, and the processes that they started."""
        self._stopped.set()

    def _require_running(self) -> None:
        self.clock.require_time()
        if self._overdue:
            raise PluginError(str(self._overdue))
        if self._stopped.is_set():
            raise StoppedError("The run was stopped.")

    def _call_records(self) -> Iterator[tuple[str, bytes]]:
        yield "", bytes(current_call.buffer)

    def _watch(self) -> None:
        watchdog = Watchdog(self._call_records, self._timeout_s)
        while not self._overdue and not self._stopped.wait(_POLL_S):
            self._overdue = watchdog.overdue()

    def __enter__(self) -> Self:
        threading.Thread(target=self._watch, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()


def crash_error(blamed: str) -> PluginError:
    """The error for a worker that died."""
    return PluginError(
        f"A worker process died while plug-in {blamed} was running: a crash in native code, an exit, or too little "
        "memory. Finished work is kept. To debug it in one process, use --workers 0."
    )


def _serve(parent: int, records: Path) -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed outright."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    current_call.share(records / str(os.getpid()))
    keep_scratch_in(records / "scratch")
    # What the imports make lives as long as the process, so collecting it only costs time.
    gc.disable()
    importlib.import_module(".runner", __package__)
    gc.freeze()
    gc.enable()
    if sys.platform == "linux":  # a process that a plug-in's program leaves behind stays among this one's children
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)

    def watch() -> None:
        from loky.backend.utils import kill_process_tree

        while os.getppid() == parent:
            time.sleep(_POLL_S)
        shutil.rmtree(records, ignore_errors=True)
        end = partial(os._exit, 1)
        kill_process_tree(SimpleNamespace(pid=os.getpid(), kill=end, join=end))

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


class ProcessPool(Workers):
    """Even one worker is a process of its own, so that a crash in a plug-in cannot take the run with it."""

    def __init__(self, count: int, timeout_s: float | None = None, idle_s: float | None = None) -> None:
        # Unlike the standard library's pool, loky's needs no `__main__` guard in the caller's script.
        from loky import BrokenProcessPool, ProcessPoolExecutor

        super().__init__(timeout_s)
        self._records = tempfile.TemporaryDirectory(prefix="navbench-calls-", ignore_cleanup_errors=True)
        self.count = count
        self._broken = BrokenProcessPool
        self._awaited: list[str] = []
        self._pool = ProcessPoolExecutor(
            count,
            timeout=idle_s,
            initializer=_serve,
            initargs=(os.getpid(), Path(self._records.name)),
            env=_WORKER_ENVIRONMENT,
        )

    def __enter__(self) -> Self:
        self._pool.submit(int)  # starts the processes, while the caller gets ready
        return super().__enter__()

    def _call_records(self) -> Iterator[tuple[str, bytes]]:
        with suppress(OSError):  # the folder goes when the pool stops
            for path in Path(self._records.name).glob("[0-9]*"):
                yield path.name, path.read_bytes()

    def submit(self, function: Callable[..., T], *arguments: Any) -> Any:
        self._require_running()
        try:
            return self._pool.submit(function, *arguments)
        except self._broken as error:
            failed: Future[T] = Future()
            failed.set_exception(error)
            return failed

    def result(self, ticket: Any, blamed: str) -> Any:
        self._awaited.append(blamed)
        while True:
            self._require_running()
            try:
                returned = ticket.result(_POLL_S)
            except TimeoutError:
                if ticket.done() and ticket.exception() is not None:
                    raise
            except self._broken:
                # The pool does not say whose task it was, so every plug-in with work in it is a suspect.
                raise crash_error(" or ".join(sorted(set(self._awaited)))) from None
            else:
                self._awaited.remove(blamed)
                return returned

    def stop(self) -> None:
        super().stop()
        self._pool.shutdown(wait=True, kill_workers=True)
        self._records.cleanup()


def open_workers(
    count: int | None = None, scheduler: str | None = None, timeout_s: float | None = None, unsendable: str = ""
) -> Workers:
    """Workers to use in a `with` statement.

    Args:
        count: The number of processes; by default one per core. With 0, this process.
        scheduler: The address of a Dask scheduler, in place of `count`.
        timeout_s: The longest that one call of a plug-in may take. Only another process can be ended, so with a
            limit there is at least one.
        unsendable: Why the plug-ins can run only in this process, if that is so.
    """
    if scheduler is not None and count is not None:
        raise InputError("Give either --workers or --scheduler: a cluster has its own workers.")
    if count is not None and count < 0:
        raise InputError(f"--workers {count}: give a number of processes, or 0 to run in this one.")
    if timeout_s is not None and not 0 < timeout_s < math.inf:
        raise InputError(f"--timeout {timeout_s:g}: give a number of seconds above 0.")
    if unsendable:
        if count or scheduler or timeout_s:
            raise InputError(
                f'{unsendable} Put its class in a file and name it as "FILE.py:Class", or run it in this process, '
                "with workers=0 and no timeout."
            )
        if count is None:
            logging.getLogger("navbench").warning("%s It runs in this process.", unsendable)
        return Workers()
    if scheduler is not None:
        from .cluster import Cluster

        return Cluster(scheduler, timeout_s)
    if count is None:
        from loky import cpu_count

        count = cpu_count()
    return ProcessPool(count or 1, timeout_s) if count or timeout_s else Workers()


def one_worker(isolate: bool, timeout_s: float | None, unsendable: str = "") -> Workers:
    """A worker for a single task: a process of its own if `isolate` asks for one and the plug-ins allow it."""
    return open_workers(0 if unsendable else int(isolate), None, timeout_s, unsendable)
