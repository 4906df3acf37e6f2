"""`compare`: which metrics got significantly better or worse between two runs."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from os import PathLike
from pathlib import Path

from ...campaigns.execution import store as run_store
from ...sim.errors import InputError
from ..regression.changes import Comparison
from ..regression.matching import matched
from ..results.file import Results, load_results


def compare(
    baseline: str | PathLike[str],
    new: str | PathLike[str],
    *,
    out: str | PathLike[str] | None = None,
    strict: bool = False,
) -> Comparison:
    """Say what got better or worse between two runs, allowing for the number of points (Holm).

    Two runs with the same seed are compared trial by trial, and others by their estimates.

    Args:
        baseline: A run folder or a results.json, from this release or any before it.
        new: The same, for the new version.
        out: A folder for comparison.html, and for comparison.md, a summary for a pull request.
        strict: A requirement that was removed or made easier also gives status 1.

    Raises:
        navbench.sim.InputError: If either run is missing or damaged.
    """
    runs = load_results(baseline), load_results(new)
    with ExitStack() as stack, damage_named(f"{baseline} or {new}"):
        old_store, new_store = (stack.enter_context(_store_of(Path(path))) for path in (baseline, new))
        comparison = matched(runs, (old_store, new_store), strict)
    if out is not None:
        from ..regression.pages import comparison_files
        from ..report.folders import write_together

        write_together(Path(out), comparison_files(comparison, str(baseline), str(new)))
    return comparison


def load_baseline(path: str | PathLike[str]) -> Results:
    """The results with their outcomes, which an earlier release left in the store. A run may then replace both."""
    from ..regression.outcomes import add_outcomes

    results = load_results(path)
    with _store_of(Path(path)) as store, damage_named(str(path)):
        if store is not None:
            add_outcomes(store, results.requirements + results.measurements)
    return results


@contextmanager
def _store_of(path: Path) -> Iterator[run_store.Store | None]:
    if not (path / run_store.FILE_NAME).is_file():
        yield None
        return
    with run_store.Store(path, write=False) as store:
        yield store


@contextmanager
def damage_named(names: str) -> Iterator[None]:
    """Loading checks only the keys that all results have. A wrong value of another shows when it is used."""
    try:
        yield
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        raise InputError(
            f"{names} is damaged ({type(error).__name__}: {error}). Restore it, or run it again."
        ) from None
