"""How far an estimate is from the truth."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np

from ...sim.errors import InputError, PluginError
from ...sim.parameters import Index
from ..harness.batch import Batch
from ..harness.outcomes import Outcomes


@dataclass(frozen=True)
class RmsError:
    """Root mean square distance from the truth over the evaluation window.

    A trial in which the algorithm gives no output for a watched epoch is censored: skipping hard epochs earns nothing.
    """

    components: Annotated[tuple[Index, ...] | None, "columns of the estimate to include; by default all"] = None

    kind: ClassVar[str] = "rms"

    def measure(self, batch: Batch) -> Outcomes:
        truth = batch.truth.values
        if truth is None:
            raise InputError(
                "rms_error needs a scenario whose truth has `values`. Use one that has, or another metric."
            )
        if batch.subject.is_estimator or batch.detection.estimate is None:
            values, valid = batch.estimate.values, batch.estimate.valid
        else:
            values, valid = batch.detection.estimate, batch.detection.judged
        if np.shape(values) != np.shape(truth):
            raise PluginError(
                f"Plug-in {batch.subject.name} returned an estimate of shape {np.shape(values)}, and the truth has "
                f"shape {np.shape(truth)}. They must be the same."
            )
        error = (values - truth).reshape(len(batch), values.shape[1], -1)
        if self.components is not None:
            if not self.components or max(self.components) >= error.shape[2]:
                raise InputError(
                    f"rms_error: components = {list(self.components)}; pick from 0 to {error.shape[2] - 1}."
                )
            error = error[:, :, list(self.components)]
        watched = batch.watched(values.shape[1])
        present = watched if valid is None else watched & valid
        squares = np.einsum("tek,tek->te", error, error)
        return Outcomes(
            np.where(present, squares, 0.0).sum(axis=1) / watched.sum(axis=1),
            censored=(present != watched).any(axis=1),
            unit=getattr(batch.scenario, "truth_unit", ""),
            by_epoch=squares if valid is None else np.where(valid, squares, np.nan),
        )
