"""`run`: a campaign from its definition to its verdicts and reports.

Imports take most of a short run. So the statistics are imported here while the workers start, and matplotlib only
by the workers.
"""

import json
import shlex
import threading
import uuid
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...campaigns.execution.experiment import Experiment
from ...campaigns.execution.runner import Reuse, Runner, blamed
from ...campaigns.execution.store import Store
from ...campaigns.execution.workers import open_workers
from ...campaigns.plugins.code import engine_digest, versions
from ...campaigns.plugins.objects import PythonObject
from ...campaigns.statistics.evidence import Evidence
from ...sim.errors import InputError
from ..config import documents
from ..config.overrides import as_text
from ..config.points import Planner, Point
from ..config.reading import FROM_PYTHON, Campaign, CampaignSource, campaign_name, read_campaign
from ..report.folders import make_folder, remove_previous, set_aside, write_together
from ..report.junit import junit_xml
from ..report.pieces import Piece
from ..results.file import FILE_NAME, FORMAT, Results, strict
from ..results.models import Entry
from .broken_trial import keeping_broken_trial, relative_folder

if TYPE_CHECKING:
    from ..evaluation.preparation import Prepared, Preparer

_REPORT, _JUNIT = "report.html", "junit.xml"
_OUTPUTS = (FILE_NAME, _JUNIT, _REPORT)


@dataclass(frozen=True)
class Progress:
    """How far a run is.

    Attributes:
        points_done: The points that are measured. A requirement has one for each combination of swept values.
        points: All points of the run.
        evaluations: The trials so far.
        reused: Those among them that came from the store.
    """

    points_done: int = 0
    points: int = 0
    evaluations: int = 0
    reused: int = 0


class _Meter:
    def __init__(self, points: int, listener: Callable[[Progress], None] | None) -> None:
        self._state, self._listener, self._lock = Progress(points=points), listener, threading.Lock()

    def add(self, evaluations: int = 0, reused: bool = False, points: int = 0) -> None:
        with self._lock:
            old = self._state
            self._state = Progress(
                old.points_done + points, old.points, old.evaluations + evaluations, old.reused + reused * evaluations
            )
            if self._listener:
                self._listener(self._state)


def run(
    campaign: CampaignSource,
    out: str | PathLike[str] | None = None,
    *,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    only: str | Iterable[str] = (),
    fresh: bool = False,
    reuse: bool = False,
    report: bool = True,
    timeout_s: float | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> Results:
    """Run a campaign and judge its requirements, as `navbench run` does.

    Args:
        campaign: A campaign file, the name of a built-in one, or a dictionary of the file's shape. In a dictionary
            `use` may be a class, an instance, or a function from signals to scores.
        out: The folder for results.json, junit.xml, report.html and the store; by default runs/NAME.
        seed: Replaces the campaign's seed.
        workers: The number of processes; by default one per core. With 0, plug-ins run in this process.
        scheduler: The address of a Dask scheduler, in place of `workers`.
        overrides: Changes to the campaign, by the keys that --set takes.
        only: The ids to run, in which `*` stands for any text; by default all.
        fresh: Take nothing from the folder's store.
        reuse: Take the finished results of your own plug-ins from the store too, where nothing is seen to have changed.
        report: Whether to draw the plots and exhibits and write report.html.
        timeout_s: The longest that one call of a plug-in may take. It replaces the campaign's.
        progress: Called, from any thread, whenever work is done.

    Returns:
        The verdicts with their evidence. A failed requirement raises nothing: see `exit_status`.

    Raises:
        NavbenchError: The input is bad or a plug-in is broken. An earlier run's files then end in ".previous".
    """
    if fresh and reuse:
        raise InputError("Give either --fresh or --reuse: the one ignores the store, and the other trusts it.")
    policy = Reuse.NOTHING if fresh else Reuse.ALL if reuse else Reuse.USUAL
    folder = Path("runs", campaign_name(campaign)) if out is None else Path(out)
    set_aside(folder, _OUTPUTS)
    overrides = dict(overrides or {}) | ({} if seed is None else {"seed": seed})
    only = [only] if isinstance(only, str) else list(only)
    loaded = read_campaign(campaign, overrides)
    selected = loaded.selected_ids(only)
    planner = Planner(loaded.narrowed(selected) if only else loaded, uuid.uuid4().hex)
    items = (*loaded.definition.requirement, *loaded.definition.measurement)
    points = [point for item in items if item.id in selected for point in planner.points(item)]
    meter = _Meter(len(points), progress)
    timeout_s = loaded.definition.timeout_s if timeout_s is None else timeout_s
    with (
        keeping_broken_trial(folder, loaded, points),
        open_workers(workers, scheduler, timeout_s, documents.unsendable(loaded.document)) as pool,
    ):
        from ..evaluation.preparation import Preparer

        components = [component for named in planner.components.values() for component in named.values()]
        pool.side_by_side(lambda component: pool.call(component.use, component.validate), components)
        make_folder(folder)
        with Store(folder, write=True) as store:
            runner = Runner(pool, store, policy, meter.add)
            preparer = Preparer(runner)
            prepared = pool.side_by_side(preparer.prepare, points)

            def measured(one: "Prepared") -> "tuple[Prepared, Evidence]":
                evidence = one.measure()
                meter.add(points=1)
                return one, evidence

            outcome = Results(_data(loaded, folder, selected, pool.side_by_side(measured, prepared)), folder)
            store.commit()
            files = {}
            if report:
                from ..report.pages import campaign_page

                pieces = _draw(runner, planner, preparer, prepared, selected, outcome)
                files[_REPORT] = campaign_page(outcome, loaded.definition, pieces, _command(loaded, overrides, only))
            files[_JUNIT] = junit_xml(outcome)
            files[FILE_NAME] = json.dumps(outcome.data, indent=1, allow_nan=False, ensure_ascii=False) + "\n"
            write_together(folder, files)
            store.finish()
            remove_previous(folder, _OUTPUTS)
    return outcome


def _data(campaign: Campaign, folder: Path, selected: set[str], measured: "list[tuple[Prepared, Evidence]]") -> dict:
    from ..evaluation.entries import entry_for

    definition, setups = campaign.definition, []

    def entries(items: Iterable[Any]) -> list[Entry]:
        groups = ([pair for pair in measured if pair[0].point.item is item] for item in items)
        return [entry_for(group, setups) for group in groups if group]

    return {
        "format": FORMAT,
        "campaign": definition.title or campaign.name,
        "seed": definition.seed,
        "requirements": entries(definition.requirement),
        "measurements": entries(definition.measurement),
        "not_run": [item.id for item in definition.requirement if item.id not in selected],
        "setups": strict(setups),
        "versions": versions() | {"navbench_source": engine_digest()[:16]},
        "definition": documents.as_json(campaign.document),
        "campaign_folder": relative_folder(campaign.folder, folder),
    }


def _draw(
    runner: Runner,
    planner: Planner,
    preparer: "Preparer",
    prepared: "list[Prepared]",
    selected: set[str],
    outcome: Results,
) -> dict[str, list[Piece]]:
    """The report's pieces for every id, drawn by the workers."""
    from ..evaluation.drawings import drawn, entry_drawing, exhibit_drawing
    from ..evaluation.exhibits import Bench
    from ..evaluation.illustration import Illustration

    entries = {entry["id"]: entry for entry in outcome.requirements + outcome.measurements}
    exhibits = {name: component for name, component in planner.components["exhibit"].items() if name in selected}
    tasks: dict[str, tuple] = {}
    if exhibits:
        experiments = _exhibit_experiments(planner, preparer, [one.point for one in prepared])
        bench = Bench(outcome.data["seed"], planner.run_id, planner.components["scenario"], experiments, entries)
        tasks = {name: (one.use, exhibit_drawing, one, bench) for name, one in exhibits.items()}
    for name, entry in entries.items():
        worst = [one for one in prepared if one.point.item.id == name][entry.get("worst_point", 0)]
        is_shown = "verdict" in entry and worst.measurable and worst.job.preflight.traits.repeatable
        illustration = Illustration.of(entry, worst, list(entries.values())) if is_shown else None
        tasks[name] = blamed(worst.job.experiment), entry_drawing, entry, outcome.data["setups"], illustration
    pieces = runner.workers.side_by_side(lambda name: drawn(runner, name, *tasks[name]), list(tasks))
    return dict(zip(tasks, pieces, strict=True))


def _exhibit_experiments(
    planner: Planner, preparer: "Preparer", points: list[Point]
) -> dict[tuple[str, str], Experiment | None]:
    used = {(point.names["scenario"], point.names["algorithm"]) for point in points}
    experiments = {}
    for scenario in planner.components["scenario"]:
        for algorithm in planner.components["algorithm"]:
            names = {"scenario": scenario, "algorithm": algorithm, "metric": "false_alarm"}
            _, experiment, calibration = planner.experiment(names, planner.campaign.origin)
            experiments[scenario, algorithm] = None
            if calibration.false_alarm is None or calibration.scenario is not None or (scenario, algorithm) in used:
                experiments[scenario, algorithm] = preparer.calibrated(experiment, calibration)[0]
            elif len(planner.components["scenario"]) == 1:
                with suppress(InputError):  # an exhibit that asks for this algorithm is told that it is not calibrated
                    experiments[scenario, algorithm] = preparer.calibrated(experiment, calibration)[0]
    return experiments


def _command(campaign: Campaign, overrides: dict[str, Any], only: list[str]) -> str:
    if campaign.origin == FROM_PYTHON or any(isinstance(x, PythonObject) for x in documents.leaves(campaign.document)):
        return f"run(campaign, seed={campaign.definition.seed})  # from Python; results.json holds the definition"
    words = ["navbench", "run", campaign.origin, "--seed", str(campaign.definition.seed)]
    for key, value in overrides.items():
        words += [] if key == "seed" else ["--set", f"{key}={as_text(value)}"]
    return shlex.join(words + [word for pattern in only for word in ("--only", pattern)])
