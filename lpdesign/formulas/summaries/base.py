"""What a summary may declare about itself. What it does not declare is not assumed."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from lpdesign.arrays import Array, Function, Numbers
from lpdesign.errors import InputError
from lpdesign.formulas.algebra import ZERO
from lpdesign.formulas.expression import Expr, Term, as_expr, build, check_kinds
from lpdesign.formulas.operations import EQUAL_WITHIN
from lpdesign.formulas.pointwise import Lookup, Point
from lpdesign.losses.loss import NO_POINTS, Nodes

# A distortion is examined at these chances, which reach as far into the tail as any figure does.
CHANCES = np.concatenate([[0.0], np.geomspace(1e-30, 1e-2, 200), np.linspace(0.011, 1, 400)])
# g(0) and g(1) may miss 0 and 1 by this much, as when g is written with a rounded constant.
_ENDS_WITHIN = 1e-9


def is_distortion(g: Function) -> bool:
    """Whether g rises from g(0) = 0 to g(1) = 1. A formula may be undefined at 0 itself, as s * log(s) is."""
    values = np.broadcast_to(g(CHANCES), CHANCES.shape)
    start = 0.0 if np.isnan(values[0]) else values[0]
    has_its_ends = abs(start) <= _ENDS_WITHIN and abs(values[-1] - 1) <= _ENDS_WITHIN
    return bool(has_its_ends and np.all(np.diff(values[1:], prepend=0.0) >= -EQUAL_WITHIN))


@dataclass(frozen=True)
class Parameter:
    """A summary's second argument: its name, its allowed values in words, and the test of them."""

    name: str
    allowed: str
    test: Callable[[float], bool]


@dataclass(frozen=True, eq=False)
class Distortion:
    """The summary is the integral of g(S), S being the survival function. g has its kinks and jumps at `corners`.

    g must rise from g(0) = 0 to g(1) = 1, since solvers take its steps for probabilities.
    """

    g: Function
    corners: Array
    is_straight: bool = False  # between its corners

    @classmethod
    def smooth(cls, g: Function) -> "Distortion":
        """A distortion with no kink or jump."""
        return cls(g, NO_POINTS)

    def mirrored(self) -> "Distortion":
        """The distortion h with rho_g(-Z) = -rho_h(Z)."""
        return Distortion(lambda s: 1 - self.g(1 - s), 1 - self.corners, self.is_straight)


@dataclass(frozen=True, eq=False)
class Threshold:
    """A summary as the least `value` over the thresholds t for which `condition` holds.

    The best t equals the summary `attained_at`. Where there is no condition, `tail` is the chance with which the term
    passes that t.
    """

    value: Expr
    attained_at: Expr
    condition: Expr | None = None
    tail: Expr | None = None


class JointLaw(Protocol):
    """The joint law of the terms, from which a summary takes its value."""

    def lookup(self, node: Expr) -> float:
        """The value of a scalar or a summary."""

    def number(self, expr: Expr) -> float:
        """The value of a formula that does not vary from loss to loss."""

    def under(self, view: str) -> "JointLaw":
        """The same contract under another law of the loss."""

    def worst(self, view: str, formula: Expr) -> float:
        """The greatest value of a formula over a set of laws."""

    def values(self, term: Expr) -> tuple[Nodes, Array]:
        """Nodes that integrate the term exactly, and its value at each."""

    def mean(self, term: Expr) -> float:
        """E[term]."""

    def lacks_moment(self, exponent: Expr) -> bool:
        """Whether E[exp(exponent)] is infinite on account of losses that lie beyond all the nodes."""

    def quantile(self, term: Expr, level: float) -> float:
        """The least z with P(term <= z) >= level."""

    def distorted_mean(self, term: Expr, distortion: Distortion) -> float:
        """The integral of g(S), for the term's survival function S."""


@dataclass(frozen=True, eq=False)
class Summary:
    """A summary of the term `x`, with its second argument if it takes one.

    It needs a `word`, a function of that name in its file, and a `value`, unless a `distortion` or a form
    `in_simpler` summaries gives one. To be optimised it needs one of those two, or a form `as_threshold`.
    """

    word: ClassVar[str]
    label: ClassVar[str]  # its name in a report
    takes: ClassVar[Parameter | None] = None
    takes_condition: ClassVar[bool] = False
    # What adding a constant c to x adds to the summary, as a multiple of c: 1 for a risk measure, 0 for a spread.
    translation: ClassVar[float | None] = None
    is_internal: ClassVar[bool] = False  # lies between the least and the greatest value of x
    is_monotone: ClassVar[bool] = False  # never falls when x rises
    is_homogeneous: ClassVar[bool] = False  # is doubled when x is
    is_never_negative: ClassVar[bool] = False
    is_quantile: ClassVar[bool] = False
    has_confidence_level: ClassVar[bool] = False  # its parameter is one, at which reports then give their figures

    x: Expr
    parameter: Expr = ZERO

    @classmethod
    def of(cls, x: Term, *parameter: Term) -> Expr:
        """The formula that stands for this summary, once its arguments are checked."""
        args = tuple(map(as_expr, (x, *parameter)))
        if cls.takes is not None:
            given = args[1]
            if given.per_loss or given.on_contract:
                raise InputError(
                    f"{cls.word}: {cls.takes.name} must be a number, not '{given}'. It is the second argument."
                )
            if given.is_number:
                cls._check(given.value)
        check_kinds(cls.word, args, conditions=int(cls.takes_condition))
        return build(cls.word, *args)

    @classmethod
    def _check(cls, value: float) -> None:
        if cls.takes is not None and not cls.takes.test(value):
            raise InputError(f"{cls.word}: {cls.takes.name} must be {cls.takes.allowed}, not {value:g}.")

    def parameter_value(self, lookup: Lookup) -> float:
        """The second argument as a number within its range."""
        value = float(Point({}, lookup)(self.parameter))
        self._check(value)
        return value

    def value(self, law: JointLaw) -> float:
        """The summary's value on a law."""
        distortion = self.distortion(law.lookup)
        if distortion is not None:
            if not is_distortion(distortion.g):
                raise NotImplementedError(
                    f"The distortion of '{self.word}' does not rise from g(0) = 0 to g(1) = 1. Declare it in_simpler, "
                    "as a difference: a Gini deviation is distortion(x, lambda s: 2 * s - s**2) - mean(x)."
                )
            return law.distorted_mean(self.x, distortion)
        simpler = self.in_simpler()
        if simpler is not None:
            return Point({}, law.lookup).number(simpler)
        raise NotImplementedError(f"'{self.word}' declares no value, no distortion and no simpler form.")

    @property
    def integrand(self) -> Expr | None:
        """The term whose expectation it is, if it is no more than that."""
        return None

    def in_simpler(self) -> Expr | None:
        """An equal formula in simpler summaries."""
        return None

    def distortion(self, lookup: Lookup) -> Distortion | None:
        """Its distortion, if it weighs the values of x by their rank alone. It is then linear in a monotone x."""
        return None

    @property
    def is_rank_dependent(self) -> bool:
        """Whether it declares a distortion."""
        return type(self).distortion is not Summary.distortion

    def as_threshold(self, t: Expr) -> Threshold | None:
        """Its form as a least value over thresholds t, which serves wherever less of it is better."""
        return None

    def as_least_mean(self, t: Expr) -> Expr | None:
        """A term, convex in x and t, whose least mean over t is the summary under every law. `worst` needs one."""
        return None

    def interval(self, nodes: Nodes, low: Numbers, high: Numbers) -> tuple[float, float]:
        """Limits on its value, given that x lies between `low` and `high` at each node."""
        if self.is_internal:
            return np.min(low), np.max(high)
        return (0.0 if self.is_never_negative else -np.inf), np.inf
