"""The operations of the language, and what each elementwise one computes.

Conditions are 1 or 0. An undefined value is NaN, and stays so through every operation but `where`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtr

from lpdesign.arrays import Numbers

# A contract's breakpoint and a threshold that is meant to be the same amount differ by rounding, up to this share.
EQUAL_WITHIN = 1e-12

# The name of a model's own loss among its views.
OWN_VIEW = "loss"

COMPARISONS = {"le": "<=", "lt": "<", "ge": ">=", "gt": ">", "eq": "==", "ne": "!="}
INEQUALITIES = frozenset(["le", "lt", "ge", "gt"])
CONDITIONS = frozenset([*COMPARISONS, "and", "or", "truth", "convex"])
SHAPES = frozenset(["slope", "convex", "layers"])
# The leaves that vary from loss to loss: those that the contract sets, and those that it does not.
PAYMENTS = frozenset(["cover", "retained", "payment"])
AMOUNTS = frozenset(["loss", "table", "amount"])


def _multiply(left: Numbers, right: Numbers) -> Numbers:
    product = left * right
    if np.isnan(product).any():
        # An infinite factor is a finite one that overflowed, or an infinite summary with no weight on it.
        return np.where(np.isnan(product) & ~np.isnan(left) & ~np.isnan(right), 0.0, product)
    return product


ELEMENTWISE: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": _multiply,
    "div": lambda top, bottom: np.where(bottom == 0, np.nan, np.divide(top, bottom)),
    "pow": np.power,
    "neg": np.negative,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "pos": lambda value: np.maximum(value, 0.0),
    # No word of the language: it marks a divisor that is kept above zero, and is undefined anywhere else.
    "positive": lambda value: np.where(value > 0, value, np.nan),
    "min": np.minimum,
    "max": np.maximum,
    "normal_cdf": ndtr,
    "where": lambda test, yes, no: np.where(test == 1, yes, np.where(test == 0, no, np.nan)),
    "and": lambda left, right: np.where((left == 0) | (right == 0), 0.0, left * right),
    "or": lambda left, right: np.where((left == 1) | (right == 1), 1.0, left + right),
}


# Whatever else has arguments is a summary, and has its own file under summaries/.
NOT_SUMMARIES = frozenset([*ELEMENTWISE, *COMPARISONS, *SHAPES])


def compare(op: str, left: Numbers, right: Numbers, size: Numbers) -> Numbers:
    """A comparison in which values within rounding of `size` count as equal."""
    excess = np.where(left == right, 0.0, left - right)
    tolerance = np.where(np.isfinite(size), EQUAL_WITHIN * size, 0.0)
    above = excess > tolerance
    below = excess < -tolerance
    holds = {"gt": above, "le": ~above, "lt": below, "ge": ~below, "ne": above | below, "eq": ~(above | below)}[op]
    return np.where(np.isnan(excess), np.nan, holds)
