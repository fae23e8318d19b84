"""A finite problem as matrices, scaled so that the solvers' tolerances mean the same in every row."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from lpdesign.arrays import Array


@dataclass(frozen=True, eq=False)
class Affine:
    """Row i is offset[i] + sum(factors[i] * variables[columns[i]]). A single row broadcasts."""

    columns: Array
    factors: Array
    offset: Array

    __array_ufunc__ = None

    @classmethod
    def constant(cls, value: Array | float) -> Affine:
        """Rows that no variable enters."""
        offset = np.atleast_1d(np.asarray(value, dtype=float))
        return cls(np.empty((len(offset), 0), int), np.empty((len(offset), 0)), offset)

    def __len__(self) -> int:
        return len(self.offset)

    def __getitem__(self, rows: Array | slice | list[int]) -> Affine:
        return Affine(self.columns[rows], self.factors[rows], self.offset[rows])

    def stretched(self, rows: int) -> Affine:
        """A single row repeated so many times. Several rows stay as they are."""
        if len(self) != 1 or rows == 1:
            return self
        return self[np.zeros(rows, int)]

    def __add__(self, other: Affine | Array | float) -> Affine:
        if not isinstance(other, Affine):
            other = Affine.constant(other)
        left, right = self.stretched(len(other)), other.stretched(len(self))
        columns = np.hstack([left.columns, right.columns])
        factors = np.hstack([left.factors, right.factors])
        return Affine(columns, factors, left.offset + right.offset)

    def __mul__(self, factor: Array | float) -> Affine:
        factor = np.atleast_1d(factor)
        own = self.stretched(len(factor))
        return Affine(own.columns, own.factors * factor[:, None], own.offset * factor)

    def __neg__(self) -> Affine:
        return self * -1.0

    def __sub__(self, other: Affine | Array | float) -> Affine:
        return self + -other

    def total(self) -> Affine:
        """The sum of the rows, with each variable named once."""
        columns, index = np.unique(self.columns, return_inverse=True)
        factors = np.bincount(index.ravel(), self.factors.ravel(), len(columns))
        return Affine(columns[None], factors[None], self.offset.sum(keepdims=True))

    @property
    def norms(self) -> Array:
        """The largest factor of each row, or what serves for it in a constant row."""
        largest = np.abs(self.factors).max(axis=1, initial=0.0)
        return np.select([largest > 0, self.offset != 0], [largest, np.abs(self.offset)], 1.0)

    def matrix(self, width: int) -> sparse.csr_array:
        """The factors, with a column for each of `width` variables."""
        return stacked([self], width)[0]

    def at(self, variables: Array) -> Array:
        """The rows' values."""
        return self.offset + (self.factors * variables[self.columns]).sum(axis=1)


# Turns rows into a cvxpy expression.
ToCvxpy = Callable[[Affine], Any]


def stacked(blocks: list[Affine], width: int) -> tuple[sparse.csr_array, Array]:
    """The matrix and the offsets of the blocks, one below the other."""
    rows, columns, factors = [], [], []
    first = 0
    for block in blocks:
        used = block.factors != 0
        rows.append(first + np.nonzero(used)[0])
        columns.append(block.columns[used])
        factors.append(block.factors[used])
        first += len(block)
    entries = np.concatenate(factors), (np.concatenate(rows), np.concatenate(columns))
    return sparse.csr_array(entries, shape=(first, width)), np.concatenate([block.offset for block in blocks])


@dataclass(eq=False)
class Held:
    """Rows held at zero or below. After a solve, `duals` is the objective's rise per unit added to each."""

    rows: Affine  # divided by their norms
    norms: Array
    duals: Array = field(default_factory=lambda: np.empty(0))
    clear_duals: Array = field(default_factory=lambda: np.empty(0))  # with those that are mere rounding set to zero


@dataclass(eq=False)
class Cone:
    """norm: |second| <= first. square: second^2 <= first. exp: e^second <= first.

    Given a third part, exp is its perspective: third * e^(second / third) <= first.
    power: |third| <= first^exponent * second^(1 - exponent).
    """

    kind: str
    parts: tuple[Affine, ...]
    exponent: float = 0.0
    direction: Array = field(default_factory=lambda: np.empty(0))  # of a norm: its subgradient, after a solve


class MatrixForm:
    """Minimise `objective` plus half the sum of the `squares` squared."""

    def __init__(self) -> None:
        self.width = 0
        self.objective = Affine.constant(0.0)
        self.squares: list[Affine] = []
        self.equalities: list[Held] = []
        self.inequalities: list[Held] = []
        self.cones: list[Cone] = []
        self.binaries: list[int] = []
        self.setting: Array | None = None
        # An LP is then given to the interior-point method first, whose time grows about as its size does.
        self.is_large = False
        # Each returns constraints in cvxpy.
        self.extras: list[Callable[[ToCvxpy], list[Any]]] = []

    @property
    def is_curved(self) -> bool:
        """Whether it has squares or cones."""
        return bool(self.squares or self.cones)

    def variables(self, scales: Array | float) -> Affine:
        """New variables, whose typical sizes are the scales."""
        scales = np.atleast_1d(np.asarray(scales, dtype=float))
        columns = self.width + np.arange(len(scales))
        self.width += len(scales)
        return Affine(columns[:, None], scales[:, None], np.zeros(len(scales)))

    def switches(self, count: int) -> Affine:
        """New variables that are 0 or 1, or the next constants of `setting` if there is one."""
        if self.setting is not None:
            fixed, self.setting = np.split(self.setting, [count])
            return Affine.constant(fixed)
        self.binaries += range(self.width, self.width + count)
        return self.variables(np.ones(count))

    def bar(self, setting: Array) -> None:
        """Rule out one setting of all the switches."""
        self.hold(Affine(np.array([self.binaries]), (2 * setting - 1)[None], np.array([1 - setting.sum()])))

    def hold(self, rows: Affine, equal: bool = False) -> Held:
        """Require the rows to be at most zero, or to be zero if `equal`."""
        norms = rows.norms
        held = Held(rows * (1 / norms), norms)
        group = self.equalities if equal else self.inequalities
        group.append(held)
        return held

    def total(self, rows: Affine) -> Affine:
        """The sum of the rows as one variable, which keeps the rows that use it sparse."""
        total = rows.total()
        size = float(np.linalg.norm(total.factors))
        if size == 0:
            return Affine.constant(total.offset)
        named = self.variables(size) + total.offset
        self.hold(total - named, equal=True)
        return named
