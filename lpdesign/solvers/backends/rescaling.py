"""A user's cvxpy constraints restated so that no part of them has a unit.

cvxpy writes z**2 <= t as |(2 z, t - 1)| <= t + 1. If z is in millions or in millionths, a solver loses either the 1 or
the t, and no scaling of rows and columns brings it back. So each part of a constraint is given a size, and each curved
atom is applied to its argument over that size, by an identity such as z**2 = s**2 * (z / s)**2. The constraints mean
the same whatever the sizes, and since these scale with the unit of money, the solver sees one problem in every unit.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.hstack import Hstack
from cvxpy.atoms.affine.vstack import Vstack
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.elementwise.elementwise import Elementwise
from cvxpy.constraints import Equality, Inequality, NonNeg, NonPos, Zero
from scipy import sparse

from lpdesign.arrays import Array

# Constraints that hold entry by entry. The others are cones, all of whose entries share one unit.
_ENTRYWISE = (Inequality, Equality, NonNeg, NonPos, Zero)
# Atoms with f(s x, s y) = s f(x, y), whose arguments share the unit of the result.
_HOMOGENEOUS = (
    cp.abs,
    cp.maximum,
    cp.minimum,
    cp.max,
    cp.min,
    cp.cummax,
    cp.sum_largest,
    cp.norm1,
    cp.norm_inf,
    cp.Pnorm,
    cp.GeoMean,
    cp.kl_div,
    cp.rel_entr,
    cp.lambda_max,
    cp.sigma_max,
    cp.normNuc,
)
_STACKS = (Hstack, Vstack)
# A term that grows more slowly than this power of a variable says too little of its size.
_LEAST_DEGREE = 0.1


@dataclass(frozen=True, eq=False)
class Sized:
    """An expression and the size of each of its entries, which is what they would be if no terms cancelled."""

    expr: Any
    sizes: Array


class Rescaling:
    """The sizes of the parts of some constraints on `cover`, a variable whose entries have the given sizes."""

    def __init__(self, constraints: Sequence[cp.Constraint], cover: cp.Variable, sizes: Array) -> None:
        self._constraints, self._cover = constraints, cover
        self._known: dict[int, Array] = {cover.id: sizes}
        self._size_own_variables()

    def sizes(self, expr: cp.Expression) -> Array:
        """The size of each entry of a part of the constraints."""
        return _dense(_sizes(expr, self._known))

    def constraints(self, cover: cp.Expression) -> list[cp.Constraint]:
        """The constraints without units, on an expression that takes the place of the variable `cover`."""
        own = {each.id: each for constraint in self._constraints for each in constraint.variables()}
        own.pop(self._cover.id, None)
        restated = {id(each): Sized(_stand_in(each, self._known[key]), self._known[key]) for key, each in own.items()}
        restated[id(self._cover)] = Sized(cover, self._known[self._cover.id])
        found = []
        for constraint in self._constraints:
            sides = [_restated(side, restated) for side in constraint.args]
            size = _shared_size([side.sizes for side in sides], isinstance(constraint, _ENTRYWISE))
            found.append(constraint.copy([cp.multiply(1 / size, side.expr) for side in sides]))
        return found

    def _size_own_variables(self) -> None:
        """Give each variable of the user's own the size at which it balances what it is added to or compared with."""
        variables = {each.id: each for constraint in self._constraints for each in constraint.variables()}
        for key, variable in variables.items():
            if variable.attributes["boolean"] or variable.attributes["integer"]:
                self._known[key] = np.ones(variable.shape)
        groups = [group for constraint in self._constraints for group in _like_terms(constraint)]
        # A constant may be a limit that is never neared, so terms that vary are the better guide.
        groups.sort(key=lambda group: sum(not term.is_constant() for term in group) < 2)
        while any(self._size_one_more(group) for group in groups):
            pass
        for key, variable in variables.items():
            self._known.setdefault(key, np.ones(variable.shape))

    def _size_one_more(self, group: Sequence[cp.Expression]) -> bool:
        """Size a variable that is the only unsized one in a term of the group, and say whether there was any."""
        unsized = [[each for each in term.variables() if each.id not in self._known] for term in group]
        others = [self.sizes(term) for term, missing in zip(group, unsized, strict=True) if not missing]
        if not any(sizes.any() for sizes in others):
            return False
        for term, missing in zip(group, unsized, strict=True):
            if len(missing) == 1:
                (variable,) = missing
                target = _shared_size(others, all(sizes.shape in ((), variable.shape) for sizes in others))
                sizes = self._balancing(term, variable, target)
                if sizes is not None:
                    self._known[variable.id] = sizes
                    return True
        return False

    def _balancing(self, term: cp.Expression, variable: cp.Variable, target: Array) -> Array | None:
        """The variable's sizes at which a term that is a power of it has the target's. None for any other term."""
        at_one, at_two = (_sizes(term, self._known | {variable.id: np.full(variable.shape, at)}) for at in (1.0, 2.0))
        degree = np.log2(_typical(at_two) / _typical(at_one))
        if abs(degree) < _LEAST_DEGREE:
            return None
        if at_one.shape != variable.shape:
            at_one = _typical(at_one)
        return np.broadcast_to(_positive(target / _positive(at_one)) ** (1 / degree), variable.shape)


def _like_terms(node: cp.Expression | cp.Constraint) -> Iterator[Sequence[cp.Expression]]:
    """The groups of terms that must share a unit: those of a sum, the sides of a constraint, and so on."""
    for arg in node.args:
        yield from _like_terms(arg)
    if len(node.args) > 1 and isinstance(node, (cp.Constraint, AddExpression, *_STACKS, *_HOMOGENEOUS)):
        yield node.args


def _sizes(expr: cp.Expression, known: dict[int, Array]) -> Array:
    """The sizes of an expression's entries, from those of its variables."""
    if expr.is_constant():
        return _magnitudes(expr.value)
    if isinstance(expr, cp.Variable):
        return known[expr.id]
    return _sizes_of_atom(expr, [_sizes(arg, known) for arg in expr.args])


def _sizes_of_atom(atom: Atom, inner: list[Array]) -> Array:
    if isinstance(atom, _HOMOGENEOUS):
        return np.broadcast_to(_shared_size(inner, isinstance(atom, Elementwise)), atom.shape)
    if isinstance(atom, cp.entr):
        return inner[0]
    if isinstance(atom, AffAtom | cp.Power | cp.quad_over_lin | cp.QuadForm | cp.huber | cp.dotsort):
        return np.broadcast_to(_magnitudes(_dense(atom.numeric(inner))), atom.shape)
    # Atoms such as exp and log give pure numbers.
    return np.ones(atom.shape)


def _restated(expr: cp.Expression, done: dict[int, Sized]) -> Sized:
    """The expression with each atom applied to arguments of size 1. `done` holds the variables, and gains the rest."""
    if id(expr) not in done:
        if expr.is_constant():
            done[id(expr)] = Sized(cp.Constant(expr.value) if expr.parameters() else expr, _magnitudes(expr.value))
        else:
            args = [_restated(arg, done) for arg in expr.args]
            done[id(expr)] = Sized(_atom_on(expr, args), _sizes_of_atom(expr, [arg.sizes for arg in args]))
    return done[id(expr)]


def _atom_on(atom: Atom, args: list[Sized]) -> cp.Expression:
    """The atom of these arguments, by the identity that takes their size outside."""
    first, *others = (arg.expr for arg in args)
    if isinstance(atom, AffAtom):
        return atom.copy([first, *others])
    is_entrywise = isinstance(atom, Elementwise)
    if isinstance(atom, _HOMOGENEOUS):
        size = _shared_size([arg.sizes for arg in args], is_entrywise)
        return cp.multiply(size, atom.copy([cp.multiply(1 / size, arg.expr) for arg in args]))
    size = _shared_size([args[0].sizes], is_entrywise)
    plain = cp.multiply(1 / size, first)
    match atom:
        case cp.Power():
            return cp.multiply(size ** float(atom.p.value), atom.copy([plain]))
        case cp.quad_over_lin():
            below = _typical(args[1].sizes)
            return size**2 / below * atom.copy([plain, others[0] / below])
        case cp.QuadForm():
            return size**2 * atom.copy([plain, *others])
        case cp.dotsort():
            return size * atom.copy([plain, *others])
        case cp.huber():
            common = min(float(_typical(size)), float(atom.M.value)) or float(_typical(size))
            return common**2 * cp.huber(first / common, atom.M.value / common)
        case cp.log1p():
            return cp.log(cp.multiply(1 / (1 + size), 1 + first)) + np.log1p(size)
        case cp.log():
            return cp.log(plain) + np.log(size)
        case cp.entr():
            return cp.multiply(size, cp.entr(plain)) - cp.multiply(np.log(size), first)
    # Any other atom, such as exp, has no such identity: its argument is a pure number in whatever unit.
    return atom.copy([first, *others])


def _stand_in(variable: cp.Variable, sizes: Array) -> cp.Expression:
    """An expression in a new variable of size 1, which ranges over the same values as this one."""
    attributes = dict(variable.attributes)
    if variable.ndim > 1:
        # Symmetry and definiteness survive only a common factor.
        sizes = _typical(sizes)
    if attributes["bounds"] is not None:
        attributes["bounds"] = [end / sizes for end in attributes["bounds"]]
    return cp.multiply(sizes, cp.Variable(variable.shape, **attributes))


def _magnitudes(values: Any) -> Array:
    """Absolute values, with 0 for those that are not finite and so say nothing of a size."""
    if sparse.issparse(values):
        return abs(values)
    return np.nan_to_num(np.abs(np.asarray(values)).astype(float), posinf=0.0)


def _dense(sizes: Any) -> Array:
    return sizes.toarray() if sparse.issparse(sizes) else np.asarray(sizes)


def _typical(sizes: Array) -> Array:
    """The median of the sizes that are not zero, or else 1."""
    sizes = _dense(sizes)
    return np.asarray(np.median(sizes[sizes > 0]) if sizes.any() else 1.0)


def _positive(sizes: Array) -> Array:
    return np.where(sizes > 0, sizes, _typical(sizes))


def _shared_size(sizes: Sequence[Array], is_entrywise: bool) -> Array:
    """The size of things that share a unit: the largest, entry by entry or as one number for them all."""
    sizes = [_dense(each) for each in sizes]
    if is_entrywise:
        return _positive(np.max(np.broadcast_arrays(*sizes), axis=0))
    return np.asarray(max((_typical(each) for each in sizes if each.any()), default=1.0))
