"""The audit of one case of a theorem, reduced to what a search needs."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from lpdesign.errors import InfeasibleError, InputError, LpDesignError, UnboundedError, UndefinedError
from lpdesign.formulas.scope import Scope
from lpdesign.formulas.valuation import Valuation
from lpdesign.problems.constraints import constraints_of
from lpdesign.problems.keys import list_of
from lpdesign.problems.one_period import Result
from lpdesign.problems.statement import Statement
from lpdesign.studies.appraisal import breaches_of
from lpdesign.studies.cases import Case, with_open_ranges
from lpdesign.studies.defence import briefly
from lpdesign.studies.kinds import kind_of
from lpdesign.studies.verdicts import Audit

REFUTED = ("beaten", "infeasible")
LEFT_OUT = ("inapplicable", "undefined")
# A refutation is clear if the claim loses by this share, a hundred times the accuracy of an optimum, and by so many
# times its own tolerance.
CLEAR_MARGIN, _CLEAR_TOLERANCES = 1e-4, 10
_OF_THE_LAW = ("mean(loss)", "std(loss) / mean(loss)", "prob(loss > 0)")


@dataclass(frozen=True)
class Trial:
    """`margin` is the share by which the claim loses or breaks a constraint. `shape` is that of the optimum.

    `place` is where the case lies on a map: its values, and the summaries of its law. A loss that was found
    by a brief search of the claim's unknowns is only a suspicion.
    """

    case: Case
    verdict: str
    reason: str
    margin: float = 0.0
    shape: str = ""
    loses_narrowly: bool = False
    is_brief: bool = False
    place: Mapping[str, float] = field(default_factory=dict)

    @property
    def loses(self) -> bool:
        """Whether the claim seems to fail, clearly or not."""
        return self.verdict in REFUTED or self.loses_narrowly

    @property
    def refutes(self) -> bool:
        """Whether a full audit has found the claim to fail clearly."""
        return self.verdict in REFUTED and not self.is_brief

    def to_dict(self) -> dict[str, Any]:
        """The case and its verdict, as a row of a table."""
        return {"loss": self.case.loss, **self.case.define, "verdict": self.verdict, "margin": self.margin}


@dataclass(frozen=True)
class Examiner:
    """Audits cases of one model."""

    model: Statement
    tolerance: float | None
    time_limit: float | None

    def audit(self, model: Statement) -> Audit:
        """The audit of a model's own example."""
        return kind_of(model).audited(model, self.tolerance, self.time_limit)

    def __call__(self, case: Case, is_brief: bool = False) -> Trial:
        """The verdict on a case, which is `undefined` if the model has no meaning there."""
        place = case.define
        try:
            model = case.of(self.model)
            model.path = None  # so that a reason does not name the file
            with suppress(UndefinedError):
                place |= {text: Valuation(model.loss).number(Scope().formula(text)) for text in _OF_THE_LAW}
            with briefly(is_brief):
                trial = self._tried(case, model)
        except (InputError, InfeasibleError, UnboundedError) as error:
            trial = Trial(case, "undefined", str(error))
        except LpDesignError as error:
            trial = Trial(case, "undecided", str(error))
        return replace(trial, place=place, is_brief=is_brief)

    def _tried(self, case: Case, model: Statement) -> Trial:
        """A claim is refuted only if it loses again when the ranges of its unknowns are opened."""
        if failed := _failed_in_advance(model):
            return Trial(case, "inapplicable", f"It assumes {failed!r}.")
        trial = _trial(case, self.audit(model))
        wider = with_open_ranges(model) if trial.loses else None
        if wider is None:
            return trial
        second = _trial(case, self.audit(wider))
        if second.verdict == "confirmed":
            return Trial(case, "undefined", "The claim holds, but with an unknown beyond its range. Widen between.")
        return min(second, trial, key=lambda each: (each.verdict in REFUTED, each.loses_narrowly, each.margin))


def _failed_in_advance(model: Statement) -> str | None:
    """A hypothesis on the law and the definitions that fails, which spares the case its solve."""
    for given in list_of(model.keys["claim"].get("assumes")):
        with suppress(InputError):  # it names an unknown
            (hypothesis,) = constraints_of([given], model.scope)
            is_fixed = hypothesis.condition is not None and hypothesis.condition.is_fixed
            if is_fixed and breaches_of([hypothesis], model.valuation(), strictly=True):
                return hypothesis.text
    return None


def _shape_of(optimum: object) -> str:
    """The name of the optimal contract on one loss, and the constraints that bind."""
    if not isinstance(optimum, Result):
        return ""
    return "; ".join([optimum.contract.name, *(each.text for each in optimum.constraints if each.shadow_price)])


def _trial(case: Case, audit: Audit) -> Trial:
    if audit.verdict == "inapplicable":
        return Trial(case, "inapplicable", f"It assumes {audit.failed_hypotheses[0]!r}.")
    if audit.optimum is None:
        # With no admissible contract to set against it, a claim that breaks a constraint refutes nothing.
        return Trial(case, "undefined", audit.remarks[0] if audit.remarks else audit.reason)
    if any(each.by is None for each in audit.breaches):
        return Trial(case, "undefined", "The objective or a constraint has no value under the claim.")
    shape = _shape_of(audit.optimum)
    margin = max([audit.shortfall, 0.0] if not audit.breaches else [each.relative for each in audit.breaches])
    if audit.verdict in REFUTED and margin < max(CLEAR_MARGIN, _CLEAR_TOLERANCES * audit.claim.tolerance):
        reason = "The claim loses, but too narrowly to rule out an error of computation."
        return Trial(case, "undecided", reason, margin, shape, loses_narrowly=True)
    # An infinite loss is no more telling than a clear one, and cannot be checked by arithmetic.
    return Trial(case, audit.verdict, audit.reason, margin if math.isfinite(margin) else CLEAR_MARGIN, shape)
