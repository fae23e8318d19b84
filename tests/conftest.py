import os
from pathlib import Path

import pytest

from lpdesign.cli import main

ROOT = Path(__file__).parents[1]
EXAMPLES, PAPERS = ROOT / "models" / "examples", ROOT / "models" / "papers"


def one_in(count, cases):
    """The cases as a test's parameters, of which one in `count` runs every time and the rest are marked slow."""
    return [pytest.param(case, marks=[pytest.mark.slow] if k % count else []) for k, case in enumerate(cases)]


@pytest.fixture
def short_search(monkeypatch):
    """Branch and bound stops early, for tests of a design or a bound whose gap need not close."""
    monkeypatch.setattr("lpdesign.solvers.programme.branching.work._USUAL", 1.0)


@pytest.fixture
def data():
    """The folder of public claims data."""
    if not os.environ.get("LPDESIGN_DATA"):
        pytest.skip("LPDESIGN_DATA is not set")
    return Path(os.environ["LPDESIGN_DATA"])


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    """Runs a command in an empty folder, and gives its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LPDESIGN_DEBUG", "1")

    def run(*arguments):
        status = main([str(each) for each in arguments])
        return status, *capsys.readouterr()

    return run
