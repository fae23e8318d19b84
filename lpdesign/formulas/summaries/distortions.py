"""Distortion measures: the integral of g(S), S being the survival function of x. They are convex where g is concave."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr, ndtri

from lpdesign.arrays import Array
from lpdesign.errors import InputError
from lpdesign.formulas.algebra import switches
from lpdesign.formulas.expression import CHANCE, Expr, Term, as_expr
from lpdesign.formulas.pointwise import Lookup, Point, roots
from lpdesign.formulas.summaries.base import CHANCES, Distortion, Parameter, Summary, is_distortion
from lpdesign.losses.loss import NO_POINTS


def wang(x: Term, shift: Term) -> Expr:
    """The integral of Phi(Phi^-1(S) + shift), S being the survival function of x."""
    return Wang.of(x, shift)


def proportional_hazard(x: Term, power: Term) -> Expr:
    """The integral of S^power, S being the survival function of x."""
    return ProportionalHazard.of(x, power)


def distortion(x: Term, g: Callable[[Expr], Term]) -> Expr:
    """The integral of g(S), for a function g that rises from g(0) = 0 to g(1) = 1."""
    if not callable(g):
        raise InputError('distortion: g must be a function. Define "g(s)" = "sqrt(s)" and write distortion(cover, g).')
    body = as_expr(g(CHANCE))
    if body.per_loss or body.on_contract:
        raise InputError(f"distortion: g may depend only on its argument, not be '{body}'.")
    return OwnDistortion.of(x, body)


class Wang(Summary):
    """Convex in x for a shift of at least 0."""

    word = "wang"
    label = "Wang transform"
    takes = Parameter("shift", "between -10 and 10", lambda shift: abs(shift) <= 10)
    translation = 1
    is_internal = is_monotone = is_homogeneous = True

    def distortion(self, lookup: Lookup) -> Distortion:
        shift = self.parameter_value(lookup)
        return Distortion.smooth(lambda s: ndtr(ndtri(s) + shift))


class ProportionalHazard(Summary):
    """Convex in x for a power of at most 1."""

    word = "proportional_hazard"
    label = "proportional hazard transform"
    takes = Parameter("power", "above 0", lambda power: 0 < power < np.inf)
    translation = 1
    is_internal = is_monotone = is_homogeneous = True

    def distortion(self, lookup: Lookup) -> Distortion:
        power = self.parameter_value(lookup)
        return Distortion.smooth(lambda s: s**power)


class OwnDistortion(Summary):
    """Its second argument is g itself, as a formula of the chance."""

    word = "distortion"
    label = "distortion measure"
    translation = 1
    is_internal = is_monotone = is_homogeneous = True

    def distortion(self, lookup: Lookup) -> Distortion:
        body = self.parameter

        def at(chances: Array) -> Point:
            return Point({CHANCE: chances}, lookup)

        def g(chances: Array) -> Array:
            return np.where(chances > 0, at(chances)(body), 0.0)

        if not is_distortion(lambda chances: at(chances)(body)):
            raise InputError(
                f"A distortion must rise from g(0) = 0 to g(1) = 1, but g = {body} does not. "
                "Put any loading outside, as in 1.1 * distortion(cover, g)."
            )
        corners = [roots(switch, at, CHANCES) for switch in switches(body)]
        return Distortion(g, np.concatenate([NO_POINTS, *corners]))
