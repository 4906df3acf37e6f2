from collections import defaultdict

import pytest

from navbench.verification import running


@pytest.fixture(autouse=True)
def no_plots(monkeypatch):
    """Plots take most of a small run's time, and tests/product looks at them."""
    monkeypatch.setattr(running, "_draw", lambda *arguments: defaultdict(list))
