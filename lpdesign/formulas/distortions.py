"""Each rank-dependent summary as a function of the survival probability."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from lpdesign.arrays import Array, Function
from lpdesign.errors import InputError
from lpdesign.formulas.algebra import switches
from lpdesign.formulas.expression import CHANCE, Expr
from lpdesign.formulas.pointwise import Lookup, Point, roots
from lpdesign.formulas.words import check_parameter

_CHANCES = np.concatenate([[0.0], np.geomspace(1e-30, 1e-2, 200), np.linspace(0.011, 1, 400)])


@dataclass(frozen=True)
class Distortion:
    """The summary is the integral of g(S); g has its kinks and jumps at the chances in `corners`."""

    g: Function
    corners: Array

    def mirrored(self) -> "Distortion":
        """The distortion h with rho_g(-Z) = -rho_h(Z)."""
        return Distortion(lambda s: 1 - self.g(1 - s), 1 - self.corners)


def parameter_of(summary: Expr, lookup: Lookup) -> float:
    value = float(Point({}, lookup)(summary.args[1]))
    check_parameter(summary.op, value)
    return value


def distortion_of(summary: Expr, lookup: Lookup) -> Distortion:
    """The distortion of a VaR, a TVaR or a distortion measure."""
    if summary.op == "distortion":
        return _written_by_user(summary.args[1], lookup)
    parameter = parameter_of(summary, lookup)
    if summary.op == "wang":
        return Distortion(lambda s: ndtr(ndtri(s) + parameter), np.empty(0))
    if summary.op == "proportional_hazard":
        return Distortion(lambda s: s**parameter, np.empty(0))
    tail = 1 - parameter
    if summary.op == "tvar":
        return Distortion(lambda s: np.minimum(s / tail, 1.0), np.array([tail]))
    return Distortion(lambda s: (s > tail * (1 + 1e-10) + 2e-16).astype(float), np.array([tail]))


def _written_by_user(body: Expr, lookup: Lookup) -> Distortion:
    def at(chances: Array) -> Point:
        return Point({CHANCE: chances}, lookup)

    def g(chances: Array) -> Array:
        return np.where(chances > 0, at(chances)(body), 0.0)

    values, at_zero = g(_CHANCES), float(at(np.zeros(()))(body))
    if not np.all(np.diff(values) >= -1e-12) or abs(values[-1] - 1) > 1e-9 or abs(at_zero) > 1e-9:
        raise InputError(
            f"A distortion must rise from g(0) = 0 to g(1) = 1, but g = {body} does not. "
            "Put any loading outside, as in 1.1 * distortion(cover, g)."
        )
    return Distortion(g, np.concatenate([np.empty(0), *(roots(switch, at, _CHANCES) for switch in switches(body))]))
