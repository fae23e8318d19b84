"""A verdict as a Python script that checks it with NumPy and SciPy alone."""

import ast
import inspect
import re
from collections.abc import Iterator, Sequence
from textwrap import fill, indent

import numpy as np
from scipy import stats

from lpdesign.contracts.checks import ADMISSIBLE, excess_of, parts
from lpdesign.contracts.contract import Contract
from lpdesign.formulas.algebra import summands
from lpdesign.formulas.expression import Expr, substitute, walk
from lpdesign.formulas.functions import pos
from lpdesign.formulas.operations import SHAPES
from lpdesign.formulas.pointwise import Point, paying
from lpdesign.formulas.signs import magnitude
from lpdesign.formulas.summaries import is_expectation, summary_of
from lpdesign.reporting import standalone
from lpdesign.reporting.numpy_source import (
    cannot_state,
    contract_source,
    literal,
    requirement_source,
    scipy_laws,
    source,
)
from lpdesign.reporting.posed import Entrant, Posed, Requirement
from lpdesign.tolerances import OPTIMAL_WITHIN

_OPTIMAL = ("optimal", "confirmed", "misstated")
_MOST_ATOMS, _MOST_CUTS = 10_000, 40
# An objective whose terms cancel is taken to be at least this share of them, since each is integrated to about 1e-8.
_CANCELLATION = 1e-2
_WIDTH = 116
_TERMS = "law, loss, cover, retained, value, contract"
_LAST_LINES = """if __name__ == "__main__":
    np.seterr(all="ignore")
    print(ascii(TITLE))
    raise SystemExit(0 if all_pass(checks(Law(ATOMS, SMOOTH, CUTS))) else 1)
"""


def write(title: str, posed: Posed) -> str:
    """The problem, the contracts and the checks, and below them the arithmetic that they use."""
    with np.errstate(all="ignore"):
        script = _Script(posed)
        blocks = [f"TITLE = {title!a}\n{script.law()}", *script.problem(), *script.contracts(), *script.bound()]
        own = "\n\n\n".join([*blocks, script.checks()])
    imports, arithmetic = _arithmetic(own + _LAST_LINES)
    rule = "# Below is only arithmetic, which is the same for every problem."
    return f'"""{script.scope()}\n"""\n\n{imports}\n\n{own}\n\n\n{rule}\n\n{arithmetic}\n\n{_LAST_LINES}'


def _arithmetic(user: str) -> tuple[str, str]:
    """The imports of `standalone`, and the rest of its source without the functions that nothing calls."""
    text = inspect.getsource(standalone).partition("\n\n")[2].replace("import special", "import special, stats")
    while True:
        functions = (node for node in ast.walk(ast.parse(text)) if isinstance(node, ast.FunctionDef))
        unused = (each for each in functions if len(re.findall(rf"\b{each.name}\(", user + text)) == 1)
        function = next((each for each in unused if each.name != "__init__"), None)
        if function is None:
            imports, _, rest = text.partition("\n\nAmounts")
            return imports, "Amounts" + rest
        lines = text.split("\n")
        text = "\n".join(lines[: function.lineno - (2 if function.col_offset else 3)] + lines[function.end_lineno :])


def _folded(code: str) -> str:
    return fill(code, _WIDTH, subsequent_indent="    ", break_long_words=False, break_on_hyphens=False)


def _is_pointwise(term: Expr) -> bool:
    """Whether the term's value at a loss depends on the payment on that loss alone."""
    is_tied = any(node.is_summary and node.on_contract for node in walk(term))
    return not is_tied and term.ops.isdisjoint([*SHAPES, "scalar"])


def _under_the_mean(formula: Expr) -> Expr | None:
    """The term whose mean the formula is, if it is a sum of means."""
    means = [term for term in summands(formula)[1] if not term.is_fixed]
    integrands = {term: summary_of(term).integrand for term in means if is_expectation(term)}
    inner = {term: each for term, each in integrands.items() if each is not None and _is_pointwise(each)}
    return substitute(formula, inner) if len(inner) == len(means) else None


class _Script:
    def __init__(self, posed: Posed) -> None:
        self._posed, loss = posed, posed.loss
        if posed.verdict not in (*_OPTIMAL, "feasible", "beaten", "infeasible"):
            raise cannot_state(f"a check of the verdict '{posed.verdict}', which asserts nothing about a contract")
        if len(loss.values) > _MOST_ATOMS:
            raise cannot_state(f"a loss of more than {_MOST_ATOMS:,} different amounts")
        entrants = {"claim": posed.claim, "optimum": posed.optimum}
        self._entrants = {name: each for name, each in entrants.items() if each}
        self._constraints = [Requirement("0 <= cover <= loss", ADMISSIBLE), *posed.constraints]
        self._objectives = {
            name: posed.valuation(each).number(posed.objective) for name, each in self._entrants.items()
        }
        if not np.isfinite(list(self._objectives.values())).all():
            raise cannot_state("an objective that is infinite")
        # The contract that is said to be optimal, if any is.
        self._best = "claim" if posed.verdict in _OPTIMAL and posed.claim else "optimum"
        self._smooth = [] if loss.density is None else list(scipy_laws(loss.density, loss.density_weight))
        self._atoms = dict(zip(loss.values.tolist(), loss.probabilities.tolist(), strict=True))
        self._cuts = sorted({float(cut) for each in self._entrants.values() for cut in self._cuts_of(each) if cut > 0})
        valuation = posed.valuation(self._entrants.get(self._best) or self._entrants["claim"])
        sizes = (abs(factor * valuation.number(term)) for term, factor in summands(posed.objective)[1].items())
        self._size = max(abs(valuation.number(posed.objective)), _CANCELLATION * sum(sizes))
        self._size = self._size or max(map(abs, self._objectives.values())) or OPTIMAL_WITHIN
        self._priced = list(self._prices())
        self._has_bound = self._bound_closes()

    def _cuts_of(self, entrant: Entrant) -> Iterator[float]:
        """Where the contract or a term has a kink or a jump. A curve has too many kinks, and slight ones."""
        posed, valuation = self._posed, self._posed.valuation(entrant)
        breakpoints = entrant.contract.breakpoints
        yield from breakpoints if len(breakpoints) <= _MOST_CUTS else ()
        premises = posed.premises if entrant is posed.claim else ()
        formulas = [posed.objective, *(each.condition for each in (*posed.constraints, *premises))]
        formulas += [] if entrant.formula is None else [entrant.formula]
        for node in walk(*formulas) if self._smooth else ():
            if node.is_summary:
                terms, summary = [node.args[0]], summary_of(node)
                if summary.has_confidence_level and (level := summary.parameter_value(valuation.lookup)):
                    yield posed.loss.quantile(level)
                    terms.append(pos(summary.x - valuation.quantile(summary.x, level)))
                yield from np.setdiff1d(valuation.breaks(*terms), breakpoints)[:_MOST_CUTS]

    def _prices(self) -> Iterator[tuple[Requirement, float, Expr]]:
        """Each constraint on means with a multiplier, and the term whose mean is its excess."""
        for each in self._posed.constraints:
            if each.price and len(parts(each.condition)) == 1 and not each.condition.per_loss:
                excess = _under_the_mean(excess_of(each.condition))
                rise = 1 if each.condition.op in ("ge", "gt") else -1
                if excess is not None:
                    yield each, rise * self._posed.sign * each.price, excess

    @property
    def _limits(self) -> list[Expr]:
        """The constraints on each payment by itself."""
        every = (part for each in self._posed.constraints for part in parts(each.condition))
        return [part for part in every if part.per_loss and _is_pointwise(part)]

    def _bound_closes(self) -> bool:
        """Whether the problem is one of means with no duality gap, as there may be on atoms."""
        posed, objective = self._posed, _under_the_mean(self._posed.objective)
        if objective is None or self._best not in self._entrants:
            return False
        lagrangian = sum((multiplier * excess for _, multiplier, excess in self._priced), posed.sign * objective)
        laws = [(weight, getattr(stats, name)(**arguments)) for weight, name, arguments in self._smooth]
        law, best = standalone.Law(self._atoms, laws, self._cuts), self._entrants[self._best]
        lookup, limits, start = posed.valuation(best).lookup, self._limits, best.contract.split(law.loss)[0]

        def cost(cover: standalone.Amounts) -> standalone.Amounts:
            point = paying(law.loss, cover, lookup)
            is_allowed = np.all([point(each) == 1 for each in limits], axis=0) | (cover == start)
            return np.where(is_allowed, point(lagrangian), np.inf)

        gap = posed.sign * self._objectives[self._best] - law.least_mean(cost, start)
        return bool(abs(gap) <= (posed.tolerance + OPTIMAL_WITHIN / 2) * self._size)

    def scope(self) -> str:
        """What is checked, and what is not."""
        verdict, unchecked = self._posed.verdict, ["Any other law, or any other values of the parameters."]
        if self._has_bound:
            unchecked.append("That a grid finds the least Lagrangian at each loss: the bound rests on that.")
        elif verdict in _OPTIMAL:
            unchecked.append(
                "That no other contract is better. Multipliers on means do not bound this problem, so that rests on\n"
                "  lpdesign's own bound."
            )
        if verdict not in _OPTIMAL and self._posed.claim and self._posed.claim.scalars:
            unchecked.append("That no other values of the claim's unknowns do better than these.")
        if self._smooth:
            unchecked.append("The error of the integrals, usually below 1e-7, or losses rarer than exp(-300).")
        if any("slope" in each.condition.ops or "convex" in each.condition.ops for each in self._constraints):
            unchecked.append("Slopes other than those between the points of a fine grid, up to the largest loss.")
        return (
            f"A check of the verdict '{verdict}', written by lpdesign. It needs only NumPy and SciPy.\n\n"
            "It states the law, the problem and the contracts, and exits with 0 only if all of `checks` pass.\n\n"
            "It does not check:\n" + "\n".join(f"- {each}" for each in unchecked)
        )

    def law(self) -> str:
        atoms = ", ".join(f"{literal(x)}:{literal(chance)}" for x, chance in self._atoms.items())
        laws = (
            f"({literal(weight)}, stats.{name}({', '.join(f'{key}={literal(x)}' for key, x in arguments.items())}))"
            for weight, name, arguments in self._smooth
        )
        return "\n".join(
            [
                "\n# The law: atoms with their probabilities, and smooth parts with their weights.",
                _folded(f"ATOMS = {{{atoms}}}").replace(":", ": "),
                f"SMOOTH = [{', '.join(laws)}]",
                "# Losses at which a term has a kink or a jump. They only make the integrals and slopes accurate.",
                _folded(f"CUTS = [{', '.join(map(literal, self._cuts))}]"),
                "\n# 1 to minimise and -1 to maximise, and the differences in the objective that count.",
                f"SIGN = {self._posed.sign:g}",
                f"TOLERANCE = {self._posed.tolerance * self._size:.3g}",
                f"ACCURACY = {OPTIMAL_WITHIN * self._size:.3g}",
            ]
        )

    def _conditions(self, name: str, requirements: Sequence[Requirement], entrants: Sequence[Entrant]) -> str:
        def slack_of(excess: Expr) -> float:
            points = [Point({}, self._posed.valuation(each).lookup) for each in entrants]
            sizes = np.array([[point.size(excess), point(magnitude(excess))] for point in points], float)
            return OPTIMAL_WITHIN * float(np.min(np.max(sizes, axis=1, initial=0, where=np.isfinite(sizes))))

        lines = [f"        {each.text!a}: {requirement_source(each.condition, slack_of)}," for each in requirements]
        return "\n".join([f"def {name}({_TERMS}):", "    return {", *lines, "    }"])

    def problem(self) -> Iterator[str]:
        posed = self._posed
        yield f"def objective({_TERMS}):\n    return {source(posed.objective)}"
        yield self._conditions("constraints", self._constraints, list(self._entrants.values()))
        if posed.claim and posed.premises:
            yield self._conditions("premises", posed.premises, [posed.claim])

    def contracts(self) -> Iterator[str]:
        for name, each in self._entrants.items():
            values = ", ".join(f"{key!a}: {literal(value)}" for key, value in each.scalars.items())
            stated = each.contract if each.formula is None else each.formula
            assert isinstance(stated, Contract | Expr)
            yield (
                f"def {name}(law):\n    loss, value = law.loss, {{{values}}}\n\n"
                f"    def contract(x):\n{indent(contract_source(stated), '    ')}\n\n"
                "    return law, loss, contract(loss), loss - contract(loss), value, contract"
            )

    def bound(self) -> Iterator[str]:
        objective = _under_the_mean(self._posed.objective)
        if not self._has_bound or objective is None:
            return
        multipliers = ", ".join(f"{each.text!a}: {literal(multiplier)}" for each, multiplier, _ in self._priced)
        limits = [requirement_source(each, lambda _: 0.0) for each in self._limits]
        yield "\n".join(
            [
                f"MULTIPLIERS = {{{multipliers}}}\n\n",
                "def lagrangian(law, loss, cover, retained):",
                '    """The mean of its least values bounds SIGN * objective for every admissible contract."""',
                f"    cost = SIGN * ({source(objective)})",
                *(
                    f"    cost = cost + MULTIPLIERS[{each.text!a}] * ({source(excess)})"
                    for each, _, excess in self._priced
                ),
                f"    return np.where({' & '.join(limits)}, cost, np.inf)" if limits else "    return cost",
            ]
        )

    def checks(self) -> str:
        verdict, lines = self._posed.verdict, []
        for name, reported in self._objectives.items():
            lines += [
                f"of_{name}, breaks = objective(*{name}(law)), broken(constraints(*{name}(law)))",
                f'yield f"The {name} has the objective {{of_{name}:.10g}}, as reported", '
                f"equal(of_{name}, {reported:.12g}, ACCURACY)",
                'yield f"The claim breaks a constraint: {breaks}", breaks'
                if (name, verdict) == ("claim", "infeasible")
                else f'yield f"The {name} meets every constraint {{breaks or str()}}", not breaks',
            ]
        if self._posed.premises:
            lines.append('yield "The premises of the verdict hold", not broken(premises(*claim(law)))')
        if verdict == "beaten":
            lines.append('yield "The optimum is better than the claim", SIGN * (of_claim - of_optimum) > TOLERANCE')
        elif verdict in _OPTIMAL and len(self._entrants) > 1:
            lines.append('yield "The claim is as good", SIGN * (of_claim - of_optimum) <= TOLERANCE + ACCURACY')
        if self._has_bound:
            signed = (each for each, _, _ in self._priced if each.condition.op != "eq")
            lines += [
                *(
                    f'yield "The multiplier of an inequality is not negative", MULTIPLIERS[{each.text!a}] >= 0'
                    for each in signed
                ),
                f"start = {self._best}(law)[2]",
                "bound = SIGN * law.least_mean(lambda pay: lagrangian(law, law.loss, pay, law.loss - pay), start)",
                f"gap = abs(of_{self._best} - bound)",
                f'yield f"The {self._best} reaches the bound of {{bound:.10g}}", gap <= TOLERANCE + ACCURACY',
            ]
        return "def checks(law):\n" + indent("\n".join(lines), "    ")
