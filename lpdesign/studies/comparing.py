"""The optimum of a model beside other treaties."""

from typing import Any, overload

from lpdesign.arithmetic import default_arithmetic
from lpdesign.errors import InputError
from lpdesign.problems.findings import Finding
from lpdesign.problems.keys import list_of
from lpdesign.problems.one_period import Model
from lpdesign.problems.programme.model import ProgrammeModel
from lpdesign.problems.statement import Progress, Statement, unreported
from lpdesign.studies.compare_programme import ProgrammeComparison
from lpdesign.studies.comparisons import Comparison
from lpdesign.studies.kinds import KINDS, kind_of
from lpdesign.text import listing


@overload
def compare(
    model: Model, against: object = (), *, time_limit: float | None = None, progress: Progress | None = None
) -> Comparison: ...
@overload
def compare(
    model: ProgrammeModel, against: object = (), *, time_limit: float | None = None, progress: Progress | None = None
) -> ProgrammeComparison: ...
@overload
def compare(
    model: Statement, against: object = (), *, time_limit: float | None = None, progress: Progress | None = None
) -> Any: ...
@default_arithmetic
def compare(
    model: Statement, against: object = (), *, time_limit: float | None = None, progress: Progress | None = None
) -> Finding:
    """Set the optimum beside no cover, the best standard treaties, the claim, and treaties of your own.

    lp.compare(model, against=["5m xs 2m", "30% quota share"])
    """
    kind = kind_of(model)
    if kind.compare is None:
        taken = listing((each.name for each in KINDS if each.compare), "or")
        raise InputError(f"compare takes a {taken} model. The report of a {kind.name} model holds its own comparisons.")
    return kind.compare(model, list_of(against), time_limit, progress or unreported)
