"""The joint model: an indemnity for each of n insureds, and a treaty on the sum of the indemnities."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from lpdesign.contracts.checks import parts
from lpdesign.contracts.contract import Contract
from lpdesign.contracts.portfolio import Book, Market, Position
from lpdesign.errors import InfeasibleError, InputError, LpDesignError, SolverError, located
from lpdesign.formulas.algebra import ZERO
from lpdesign.formulas.expression import Expr
from lpdesign.formulas.scope import Scope
from lpdesign.formulas.valuation import Valuation
from lpdesign.problems import figures
from lpdesign.problems.constraints import Constraint, Standing, conditions_of, conflict_error, constraints_of, standing
from lpdesign.problems.figures import RiskFigures
from lpdesign.problems.findings import Answer, Brief
from lpdesign.problems.keys import number_of, required, table_of
from lpdesign.problems.pages import joint as pages
from lpdesign.problems.statement import Progress, Statement, deadline_after
from lpdesign.reporting.document import Document
from lpdesign.reporting.shown import strict
from lpdesign.solvers.core.conflicts import clash_in, smallest_conflict
from lpdesign.solvers.core.deadline import Deadline
from lpdesign.solvers.one_loss.problem import ContractProblem
from lpdesign.text import figure
from lpdesign.tolerances import OPTIMAL_WITHIN

if TYPE_CHECKING:
    from lpdesign.solvers.joint.alternating import Alternation, Pair

MOST_INSUREDS = 1_000_000
SIDES = ("insurance", "reinsurance")
# A gap is relative to the certainty equivalent, but to no less than this share of the usual sum of the losses.
_LEAST_YARDSTICK = 1e-4


class JointModel(Statement):
    """Insurance and reinsurance chosen together to maximise the insurer's expected utility of `wealth`.

    `insurance` and `reinsurance` are tables with `subject_to`. With no `reinsurer_loading` nothing is ceded.

        lp.JointModel(
            lp.uniform(0, 10), insureds=5, insurer_loading=0.2, reinsurer_loading=0.4, utility="-exp(-wealth / 5)"
        ).solve()
    """

    kind = "joint"
    numeric_keys = ("insureds", "insurer_loading", "reinsurer_loading")

    def __init__(
        self,
        loss: object = None,
        *,
        insureds: object = None,
        insurer_loading: object = None,
        reinsurer_loading: object = None,
        utility: object = None,
        insurance: object = None,
        reinsurance: object = None,
        define: Mapping[str, object] | None = None,
        claim: Mapping[str, object] | None = None,
        title: str | None = None,
        return_periods: object = None,
    ) -> None:
        keys = {
            "loss": loss,
            "insureds": insureds,
            "insurer_loading": insurer_loading,
            "reinsurer_loading": reinsurer_loading,
            "utility": utility,
            "insurance": insurance,
            "reinsurance": reinsurance,
            "define": define,
            "claim": claim,
            "title": title,
            "return_periods": return_periods,
        }
        super().__init__(keys)
        required(self.keys, "insureds", "insurer_loading", "utility")
        if reinsurance is not None:
            required(self.keys, "reinsurer_loading")
        count, own = (number_of(self.keys[key], key, self.scope) for key in self.numeric_keys[:2])
        other = own if reinsurer_loading is None else number_of(reinsurer_loading, "reinsurer_loading", self.scope)
        if not 1 <= count <= MOST_INSUREDS or count != int(count):
            raise InputError(f"insureds must be a whole number from 1 to {MOST_INSUREDS:,}, not {count:g}.")
        if not 0 <= own < np.inf:
            raise InputError(f"insurer_loading must be at least 0, as 0.2 for 20%, not {own:g}.")
        if not own <= other < np.inf:
            raise InputError(
                f"The reinsurer is cheaper than the insurer (reinsurer_loading {other:g}, insurer_loading {own:g}), so "
                "ceding everything is a profit without risk, and there is nothing to design. Check the loadings."
            )
        self.constraints = {side: self._constraints(side) for side in SIDES}
        if reinsurer_loading is None:
            self.constraints["reinsurance"] = constraints_of("cover <= 0", self.scope)
        with located("utility"):
            formula = self.scope.formula(utility(self.scope.formula("wealth")) if callable(utility) else utility)
        self.loss = self._read_loss()
        with located("utility"):
            self.market = Market.of(self.loss, int(count), own, other, formula)

    def scope_with(self, unknowns: tuple[str, ...] = ()) -> Scope:
        """The names that formulas may use, which here include `wealth`."""
        return super().scope_with(("wealth", *unknowns))

    def _constraints(self, side: str) -> tuple[Constraint, ...]:
        given = self.keys.get(side)
        if isinstance(given, Mapping | None):
            given = table_of(given, ["subject_to"], f"[{side}]").get("subject_to")
        found = constraints_of(given, self.scope, f"[{side}] subject_to")
        for each in found:
            # A cvxpy function can constrain the indemnity, but not the treaty.
            is_usable = side == "insurance" if each.condition is None else "scalar" not in each.condition.ops
            if not is_usable:
                raise InputError(f"[{side}] '{each.text}' must be a formula of loss, cover and retained.")
        return found

    def yardstick(self, certainty_equivalent: float) -> float:
        """What a gap in the certainty equivalent is relative to."""
        return max(abs(certainty_equivalent), _LEAST_YARDSTICK * self.market.usual_sum)

    def solve(self, *, time_limit: float | None = None, progress: Progress | None = None) -> "JointResult":
        """The best pair of contracts. After `time_limit` seconds the best pair so far is returned as feasible."""
        from lpdesign.solvers.joint.alternating import USUAL_SHARE

        return self._solve_from(USUAL_SHARE, Deadline(deadline_after(time_limit), progress or (lambda _: None)))

    def _alternation(self, constraints: Mapping[str, Sequence[Constraint]], deadline: Deadline) -> "Alternation":
        from lpdesign.solvers.joint.alternating import Alternation
        from lpdesign.solvers.joint.treaty_terms import in_means

        raw = tuple(each.function for each in constraints["insurance"] if each.function)
        insurance = ContractProblem(
            self.loss, objective=ZERO, conditions=conditions_of(constraints["insurance"]), raw=raw, deadline=deadline
        )
        with located("[reinsurance]"):
            treaty = [in_means(part) for part in _parts_of(constraints["reinsurance"])]
        return Alternation(self.market, insurance, treaty)

    def _solve_from(self, share: float, deadline: Deadline) -> "JointResult":
        with self.naming_file():
            try:
                with np.errstate(all="ignore"):  # a trial pair may overflow the utility, and is then turned down
                    pair = self._alternation(self.constraints, deadline).run(share)
            except InfeasibleError:
                raise self._conflict(deadline) from None
            return JointResult.of(self, pair)

    def _conflict(self, deadline: Deadline) -> LpDesignError:
        """The error that names the fewest constraints that cannot hold together."""

        def start_under(subset: Sequence[tuple[str, Constraint]]) -> None:
            by_side = {side: [each for own, each in subset if own == side] for side in SIDES}
            self._alternation(by_side, deadline).first()

        stated = [(side, each) for side in SIDES for each in self.constraints[side]]
        return conflict_error(
            [f"{side}: {each.text}" for side, each in smallest_conflict(stated, clash_in(start_under))]
        )


def _parts_of(constraints: Sequence[Constraint]) -> list[Expr]:
    return [part for each in conditions_of(constraints) for part in parts(each)]


def _standings(model: JointModel, pair: "Pair") -> dict[str, list[Standing]]:
    """The slack and the shadow price of each constraint, by side."""
    from lpdesign.solvers.joint.treaty_terms import in_means

    position = pair.position
    twins = {part: in_means(part) for part in _parts_of(model.constraints["reinsurance"])}
    treaty_prices = {part: pair.treaty_prices[twin] for part, twin in twins.items() if twin in pair.treaty_prices}
    sides = {
        "insurance": (Valuation(model.loss, position.book.insurance), pair.insurance_prices),
        "reinsurance": (position.valuation, treaty_prices),
    }
    # The prices come in money at the mean marginal utility; the certainty equivalent moves at its own.
    own_slope = model.market.utility.slope(np.array(position.certainty_equivalent), position.origin)
    rate = position.mean_slope / float(own_slope)
    return {side: [standing(each, *sides[side], rate) for each in model.constraints[side]] for side in SIDES}


@dataclass(frozen=True, eq=False, repr=False)
class JointResult(Answer):
    """`objective` is the expected utility, and `gap` is relative to the certainty equivalent."""

    model: JointModel
    status: str
    objective: float
    certainty_equivalent: float
    certainty_equivalent_bound: float | None
    gap: float | None
    insurance: Contract
    reinsurance: Contract
    constraints: Mapping[str, Sequence[Standing]]
    rounds: Sequence[float]
    warnings: Sequence[str]

    @classmethod
    def of(cls, model: JointModel, pair: "Pair") -> "JointResult":
        """The result that a pair makes."""
        value, insurance = pair.position.certainty_equivalent, pair.position.book.insurance
        if not np.isfinite(value):
            raise SolverError("No pair of contracts with a finite certainty equivalent was found.")
        gap = (pair.bound - value) / model.yardstick(value)
        is_optimal, is_bounded = gap <= OPTIMAL_WITHIN, np.isfinite(gap)

        warnings = list(model.loss.reading.warnings if model.loss.reading else ())
        warnings += figures.contract_warnings(insurance, model.loss)
        if not is_optimal:
            room = f"a better pair could add up to {figure(pair.bound - value, 3)} to the certainty equivalent"
            warnings.append(
                f"These contracts meet the constraints, but there is no global guarantee: {pair.doubt or room}."
            )
        return cls(
            model=model,
            status="optimal" if is_optimal else "feasible",
            objective=model.market.utility.exact(value),
            certainty_equivalent=value,
            certainty_equivalent_bound=pair.bound if is_bounded else None,
            gap=gap if is_bounded else None,
            insurance=insurance,
            reinsurance=pair.position.treaty,
            constraints=_standings(model, pair),
            rounds=pair.history,
            warnings=warnings,
        )

    @property
    def bound(self) -> float | None:
        """No pair has a greater expected utility."""
        if self.certainty_equivalent_bound is None:
            return None
        return self.model.market.utility.exact(self.certainty_equivalent_bound)

    @property
    def bound_for(self) -> str | None:
        """What the bound holds for, if there is one."""
        return None if self.gap is None else "distribution"

    @property
    def bound_kind(self) -> str | None:
        """How the bound was found, if there is one."""
        return None if self.gap is None else "numerical"

    @property
    def method(self) -> str:
        """The method, in a phrase."""
        return f"{len(self.rounds) - 1} rounds of alternating QPs, with the sum by FFT"

    @cached_property
    def position(self) -> Position:
        """The insurer's position under the two contracts."""
        return Position(Book(self.model.market, self.insurance), self.reinsurance)

    @cached_property
    def figures(self) -> dict[str, RiskFigures]:
        """Of the sum of the indemnities: gross, ceded and net."""
        valuation = Valuation(self.position.book.law, self.reinsurance)
        return figures.figures_by_side(valuation, figures.levels_of(self.model.chosen_periods))

    @property
    def values(self) -> dict[str, float]:
        """The premiums that the insurer receives and cedes."""
        income = self.position.book.income
        return {
            "premium_received": income,
            "premium_ceded": (1 + self.model.market.reinsurer_loading) * self.position.expected_ceded,
        }

    def page(self) -> Document:
        return pages.page(self)

    def brief(self) -> Brief:
        return pages.brief(self)

    def to_dict(self) -> dict[str, Any]:
        """The result as `--json` gives it."""
        names = "status objective certainty_equivalent certainty_equivalent_bound bound bound_for bound_kind gap method"
        return strict(
            {"kind": self.model.kind, "title": self.model.title}
            | {name: getattr(self, name) for name in (*names.split(), "rounds", "values", "figures", "warnings")}
            | {side: getattr(self, side).to_dict() for side in SIDES}
            | {"constraints": [asdict(each) | {"contract": side} for side in SIDES for each in self.constraints[side]]}
            | {"loss": figures.loss_figures(self.model.loss)}
        )
