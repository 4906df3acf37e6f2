"""Hands an experiment's work to the workers, or takes it from the store if it was done before."""

import threading
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, is_dataclass, replace
from enum import Enum, auto
from typing import Any, TypeVar, get_type_hints

import numpy as np

from ...sim.errors import InputError
from ...sim.signals import Fault
from ..plugins.code import text_digest
from .broken_trials import call_traced
from .clock import Account, Clock, OutOfTime
from .digests import data_digest
from .experiment import Experiment
from .packing import Arrays, Reply, pack, unpack
from .preflight import Preflight, run_preflight
from .store import Store
from .workers import Workers

R = TypeVar("R", bound=Reply)
# task(experiment, start, stop, *settings). Its annotation names the class of its reply.
Task = Callable[..., R]
# In place of a ticket for a piece that there is no time to begin. The pieces before it are still collected.
_NO_TIME = object()


class Reuse(Enum):
    """Which of the store's work is taken, among that with the same seed, parameters, code and input files.

    Nothing can list all that a user's plug-in reads. So `USUAL` takes the work of built-ins and, of a user's
    plug-in, only what a stopped run left behind, and that only if a piece of it comes out the same again.
    """

    NOTHING = auto()
    USUAL = auto()
    ALL = auto()


@dataclass
class _Decisions:
    """Whether each series of the store is used in this run, and the experiments whose stored work proved stale.

    `confirmed` holds the experiments of which a stored piece came out the same again.
    """

    usable: dict[str, bool] = field(default_factory=dict)
    stale: set[str] = field(default_factory=set)
    confirmed: set[str] = field(default_factory=set)
    preflights: dict[tuple, Preflight] = field(default_factory=dict)
    tickets: dict[tuple[str, int, int], Any] = field(default_factory=dict)
    locks: defaultdict[str, threading.Lock] = field(default_factory=lambda: defaultdict(threading.Lock))


@dataclass(frozen=True)
class Runner:
    """Runs experiments.

    Attributes:
        workers: Where tasks run.
        store: Where their results are kept.
        reuse: Which earlier results are taken from there.
        clock: Says when the run must stop.
        account: Where the work is counted. Each measurement has a copy of the runner with an account of its own.
        on_work: Called after each piece.
    """

    workers: Workers
    store: Store
    reuse: Reuse = Reuse.USUAL
    clock: Clock = field(default_factory=Clock)
    account: Account = field(default_factory=Account)
    on_work: Callable[[], None] = lambda: None
    decisions: _Decisions = field(default_factory=_Decisions, repr=False, compare=False)

    def prepare(self, experiment: Experiment) -> "Job":
        """Try an experiment on a few trials, once in a run."""
        parts = experiment.scenario, experiment.algorithm, experiment.metric, experiment.fit_scenario
        settings = experiment.seed, experiment.fault, experiment.alarm_level, experiment.calibration
        key, known = (*((part.use, part.key) for part in parts), *settings), self.decisions.preflights
        if key not in known:
            known[key] = self.workers.call(blamed(experiment), run_preflight, experiment)
        return Job(self, experiment, known[key])


def blamed(experiment: Experiment) -> str:
    """The plug-ins to name if a worker dies."""
    return f"{experiment.algorithm.use} (on scenario {experiment.scenario.use})"


@dataclass(frozen=True)
class Job:
    """A probed experiment, ready to be run."""

    runner: Runner
    experiment: Experiment
    preflight: Preflight

    def at(self, fault: Fault) -> "Job":
        """The same with another fault."""
        return replace(self, experiment=replace(self.experiment, fault=fault))

    def series(self, task: Task, *settings: Any) -> str:
        """The store's key for the pieces that `run` makes with these arguments."""
        plain = [data_digest(item) if isinstance(item, np.ndarray) or is_dataclass(item) else item for item in settings]
        return text_digest(self.preflight.identity, self.experiment.fault, task.__name__, plain)[:32]

    def run(self, task: Task[R], ranges: Iterable[tuple[int, int]], *settings: Any) -> Iterator[R]:
        """The task's result for each range, in order. Only a few are in flight, so memory does not grow."""
        runner, series, reply = self.runner, self.series(task, *settings), get_type_hints(task)["return"]
        is_usable = self._claim(series, task, settings)
        pending: deque[tuple[int, int, Arrays | None, Any]] = deque()
        for start, stop in ranges:
            stored = runner.store.get(series, start, stop) if is_usable else None
            pending.append((start, stop, stored, None if stored else self._ticket(series, task, start, stop, settings)))
            if len(pending) > 3 * runner.workers.count:
                yield reply(**self._finish(series, *pending.popleft()))
        while pending:
            yield reply(**self._finish(series, *pending.popleft()))

    def _ticket(self, series: str, task: Task, start: int, stop: int, settings: tuple) -> Any:
        """Requirements that need the same piece share it. None stands for one that this run has already stored."""
        decisions, key = self.runner.decisions, (series, start, stop)
        with decisions.locks[series]:
            if key not in decisions.tickets or not self.preflight.traits.repeatable:
                try:
                    self.runner.account.require_allowance()
                    decisions.tickets[key] = self._submit(task, start, stop, settings)
                except OutOfTime:
                    return _NO_TIME
            return decisions.tickets[key]

    def _submit(self, task: Task, start: int, stop: int, settings: tuple) -> Any:
        setting = self.preflight.setting_digest
        return self.runner.workers.submit(_perform, task, self.experiment, setting, start, stop, settings)

    def _claim(self, series: str, task: Task, settings: tuple) -> bool:
        """Whether the series' stored pieces are used. If not they go, so that `compare` cannot pair with them."""
        decisions, store = self.runner.decisions, self.runner.store
        with decisions.locks[series]:
            if series not in decisions.usable:
                decisions.usable[series] = self._is_usable(series, task, settings)
                store.begin(series, keep=decisions.usable[series])
        return decisions.usable[series]

    def _is_usable(self, series: str, task: Task, settings: tuple) -> bool:
        runner, identity = self.runner, self.preflight.identity
        if runner.reuse is Reuse.NOTHING or not self.preflight.traits.repeatable:
            return False
        if runner.reuse is Reuse.ALL or self.experiment.is_built_in:
            return True
        decisions = runner.decisions
        pieces = [] if identity in decisions.stale else runner.store.unfinished_pieces(series)
        if not pieces:
            return False
        if runner.clock.has_time_for_rechecks:
            self._recheck(series, task, pieces[-1], settings)
        elif identity not in decisions.confirmed:
            self._recheck(series, task, pieces[0], settings)
        return identity not in decisions.stale

    def _recheck(self, series: str, task: Task, piece: tuple[int, int], settings: tuple) -> None:
        runner = self.runner
        again, work_s = runner.workers.result(self._submit(task, *piece, settings), blamed(self.experiment))
        runner.clock.note_recheck(work_s)
        is_same = data_digest(unpack(again)) == data_digest(runner.store.get(series, *piece))
        (runner.decisions.confirmed if is_same else runner.decisions.stale).add(self.preflight.identity)

    def _finish(self, series: str, start: int, stop: int, stored: Arrays | None, ticket: Any) -> Arrays:
        runner, arrays = self.runner, stored
        if ticket is _NO_TIME:
            raise OutOfTime
        if arrays is None and ticket is None:
            arrays = runner.store.get(series, start, stop, own=True)
        if arrays is None:
            packed, work_s = runner.workers.result(ticket, blamed(self.experiment))
            runner.store.put(series, start, stop, packed)
            runner.decisions.tickets[series, start, stop] = None
            runner.clock.note_new_piece()
            arrays = unpack(packed)
            runner.account.add_work(arrays["spent"], self.preflight.noise_size, work_s)
        runner.account.add((series, start, stop), arrays["spent"], stored is not None)
        runner.on_work()
        return arrays


def _perform(
    task: Task, experiment: Experiment, setting_digest: str, start: int, stop: int, settings: tuple
) -> tuple[bytes, float]:
    """The packed reply, and the seconds that it took."""
    if experiment.setting_digest() != setting_digest:
        raise InputError(
            f"The workers do not all see the same input files, packages and navbench for {blamed(experiment)}. Change "
            "none of them during a run, and keep them alike across a cluster; then run again."
        )
    started_s = time.perf_counter()
    packed = pack(vars(call_traced(experiment, lambda: task(experiment, start, stop, *settings))))
    return packed, time.perf_counter() - started_s
