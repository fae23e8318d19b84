"""The kinds of model. `KINDS` is the one place where a kind is added.

A new kind needs:

1. A subclass of `problems.statement.Statement`, whose `kind` is the word for it in a model file. The arguments of its
   `__init__` are the keys of that file, and it hands them all to `Statement.__init__`. If it reads anything but one
   [loss] table, it overrides `with_files_in`, `inputs` and `losses`.
2. From its `solve`, a subclass of `problems.findings.Answer`: `to_dict` is its JSON, `page` its report in every format,
   and `brief` its row in a sweep.
3. Its place in `AnyModel`, and its line in `KINDS`. That gives it `load`, solve, sweep, folders of models, --set,
   --json and --report. For compare and audit, the line also names a function, which gives a `Finding`.

To name its class in Python, users need a line in `public.py`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from lpdesign.errors import InputError
from lpdesign.paths import PathName, as_path
from lpdesign.problems.dynamic import DynamicModel
from lpdesign.problems.findings import Finding
from lpdesign.problems.joint import JointModel
from lpdesign.problems.model_file import read_model
from lpdesign.problems.one_period import Model
from lpdesign.problems.programme.model import ProgrammeModel
from lpdesign.problems.statement import Progress, Statement
from lpdesign.studies.audit_dynamic import audit_dynamic
from lpdesign.studies.audit_joint import audit_joint
from lpdesign.studies.audit_one_period import audit_one_period
from lpdesign.studies.compare_one_period import compare_one_period
from lpdesign.studies.compare_programme import compare_programme
from lpdesign.studies.pages import exhibits
from lpdesign.studies.verdicts import Audit
from lpdesign.text import shortened

AnyModel = Model | JointModel | DynamicModel | ProgrammeModel


@dataclass(frozen=True)
class Kind:
    """A kind of model, and how it is compared and audited if it can be."""

    model: type[AnyModel]
    # From the model, the items of `against`, the time limit and the progress.
    compare: Callable[[Any, Sequence[Any], float | None, Progress], Finding] | None = None
    # From the model, the tolerance and the time limit. `exhibit` shows the claim beside the optimum.
    audit: Callable[[Any, float | None, float | None], Audit] | None = None
    exhibit: Callable[[Audit], exhibits.Exhibit] = exhibits.nothing

    @property
    def name(self) -> str:
        """As a sentence has it."""
        return self.model.kind.replace("_", "-")

    def audited(self, model: Statement, tolerance: float | None, time_limit: float | None) -> Audit:
        """The audit of the model's own example."""
        if self.audit is None:
            raise InputError(f"A {self.name} model has no claim to audit. Use compare to judge a given design.")
        return replace(self.audit(model, tolerance, time_limit), exhibit=self.exhibit)


KINDS = [
    Kind(Model, compare=compare_one_period, audit=audit_one_period, exhibit=exhibits.one_period),
    Kind(JointModel, audit=audit_joint, exhibit=exhibits.joint),
    Kind(DynamicModel, audit=audit_dynamic, exhibit=exhibits.dynamic),
    Kind(ProgrammeModel, compare=compare_programme),
]


def kind_of(model: object) -> Kind:
    """The kind that a model belongs to."""
    for kind in KINDS:
        if isinstance(model, kind.model):
            return kind
    raise InputError(f"Expected a model, such as lp.load('model.toml') gives, not {shortened(repr(model), 50)}.")


def load(path: PathName, /, **values: object) -> AnyModel:
    """The model in a TOML file, of whichever kind it is, with other values for any of its definitions.

    lp.load("treaty.toml", budget=20_000).solve()
    """
    return read_model(as_path(path), {kind.model.kind: kind.model for kind in KINDS}, values)
