import os
from pathlib import Path

import pytest

from lpdesign.cli import main

ROOT = Path(__file__).parents[1]
EXAMPLES, PAPERS = ROOT / "models" / "examples", ROOT / "models" / "papers"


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
