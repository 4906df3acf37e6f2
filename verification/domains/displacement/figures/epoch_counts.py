"""Lee's own measure of a test: its epochs over the threshold, near the earthquake and elsewhere."""

import numpy as np

from .....sim.signals import Flags
from ....report.pieces import Piece, Table

# The paper does not say how near. Its longest run of correct epochs is 8.
NEAR_DAYS = 10

# Tables 1 and 2 of Lee (2020): the local test's correct and incorrect epochs, the global test's, and the CUSUM's delay.
_PAPER = {
    "CHJU": (0, 1, 0, 1, 22),
    "CNJU": (2, 0, 3, 0, 2),
    "JINJ": (0, 0, 1, 0, 3),
    "JUNJ": (0, 0, 1, 0, 4),
    "KANR": (5, 1, 7, 3, 1),
    "KWNJ": (0, 0, 0, 0, 4),
    "SEOS": (1, 0, 1, 0, 3),
    "SNJU": (2, 0, 3, 0, 2),
    "SOUL": (2, 0, 4, 0, 2),
    "SUWN": (2, 0, 4, 0, 2),
    "TABK": (5, 6, 8, 10, 1),
    "TEGN": (3, 0, 5, 0, 2),
    "WNJU": (4, 0, 6, 0, 2),
    "WULJ": (5, 0, 7, 0, 1),
}

MEANING = (
    f"As in the paper, an epoch over the threshold is correct near the earthquake and incorrect elsewhere. Near is "
    f"the {NEAR_DAYS} days from the earthquake on, which is our choice. The measure suits the innovation tests. A "
    "CUSUM keeps its old reference and stays over its threshold, so the paper gives its delay instead."
)


def correct_and_incorrect(alarms: Flags, onset: int) -> tuple[int, int]:
    """Of one station's days, with the earthquake on the day `onset`."""
    correct = int(alarms[onset : onset + NEAR_DAYS].sum())
    return correct, int(alarms.sum()) - correct


def paper_pieces() -> list[Piece]:
    """The paper's stations in the order of their response, which stands in for the steps that it does not list."""
    ranked = sorted(_PAPER.items(), key=lambda station: (station[1][2], -station[1][4]))
    rows: list[list[str | int | None]] = [[name, *counts] for name, counts in ranked]
    rows.append(["All", *np.sum(list(_PAPER.values()), axis=0)[:4].tolist(), None])
    tests = [f"{test}: {count}" for test in ("local", "global") for count in ("correct", "incorrect")]
    return [
        Table("The paper's counts, on its real stations", ["Station", *tests, "cusum: delay (days)"], rows),
        "Its stations are ranked here by the global test's correct epochs, and ours by their assumed steps. No row of "
        "one table is a model of a row of the other.",
    ]
