"""A kind of model that the package has never heard of gets every command from its one line."""

import json
from dataclasses import dataclass
from pathlib import Path

import pytest

from lpdesign.problems.findings import Answer, Brief
from lpdesign.problems.statement import Statement
from lpdesign.reporting.document import Document, Section, Table
from lpdesign.studies.kinds import KINDS, Kind


class Tariff(Statement):
    """It has no [loss], and reads a file of its own."""

    kind = "tariff"

    def __init__(self, *, rates=None, price=None, define=None, title=None):
        super().__init__({"rates": rates, "price": price, "define": define, "title": title})

    @classmethod
    def with_files_in(cls, folder, keys):
        return keys | {"rates": folder / keys["rates"]}

    @property
    def inputs(self):
        return [*super().inputs, self.keys["rates"]]

    @property
    def losses(self):
        return {}

    def solve(self, *, time_limit=None, progress=None):
        return Quote(self, float(self.keys["rates"].read_text()) * self.scope.number(self.keys["price"]))


@dataclass(frozen=True, repr=False)
class Quote(Answer):
    model: Tariff
    price: float
    status = "optimal"
    warnings = ()

    def to_dict(self):
        return {"price": self.price}

    def page(self):
        table = Table(["price"], [[self.price]])
        return Document("Quote", f"It costs {self.price:g}", self.status, "", [Section("Price", [table])], table)

    def brief(self):
        return Brief({"price": self.price})


@pytest.fixture
def tariff(run):
    Path("models").mkdir()
    Path("models/rates.csv").write_text("7")
    Path("models/a.toml").write_text('kind = "tariff"\nrates = "rates.csv"\nprice = "2 * size"\n[define]\nsize = 3')
    KINDS.append(Kind(Tariff, compare=lambda model, against, time_limit, progress: Quote(model, len(against))))
    yield "models/a.toml"
    KINDS.pop()


def test_every_command_serves_it(run, tariff):
    def printed(*arguments):
        return json.loads(run(*arguments, "--json")[1])

    assert printed("solve", tariff, "--set", "size=5") == {"price": 70}
    assert printed("solve", "models")["rows"] == [{"label": "a", "price": 42}]
    assert [row["price"] for row in printed("sweep", tariff, "--vary", "size=1,2")["rows"]] == [14, 28]
    assert printed("compare", tariff, "--against", "a", "--against", "b") == {"price": 2}
    assert run("audit", tariff)[0] == 2


@pytest.mark.parametrize("suffix", ["html", "md", "xlsx", "csv"])
def test_every_format_serves_it(run, tariff, suffix):
    assert "It costs 42" in run("solve", tariff, "--report", f"one.{suffix}")[1]
    assert "2 values of size" in run("sweep", tariff, "--vary", "size=1,2", "--report", f"many.{suffix}")[1]
    assert Path(f"one.{suffix}").stat().st_size and Path(f"many.{suffix}").stat().st_size


def test_its_own_files_are_never_overwritten(run, tariff):
    assert run("solve", tariff, "--report", "models/rates.csv")[0] == 2
    assert Path("models/rates.csv").read_text() == "7"
