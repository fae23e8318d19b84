"""From a convex combination of contracts to one payment for each loss.

Where losses are continuous a combination is as good as a contract, since nearby losses can follow different columns.
A loss is fractional if its columns pay differently and their mean payment does worse than they do.
"""

from contextlib import suppress

import numpy as np

from lpdesign.arrays import Array, weighted
from lpdesign.errors import SolverError
from lpdesign.solvers.backends.matrix_form import Affine, MatrixForm
from lpdesign.solvers.backends.solving import optimum_of
from lpdesign.solvers.one_loss.separable.master import Combination
from lpdesign.solvers.one_loss.separable.pricing import Pricing
from lpdesign.tolerances import NOISE

# Rounding in a scaled formula whose values are all but zero.
_NOTHING = 1e-12
# A smooth formula is as good as straight over this share of a typical loss, or within this share of its own change.
_SLIGHT = 1e-3


def averaged(pricing: Pricing, combination: Combination) -> tuple[Array, Array]:
    """The mean payment on each loss, and which losses are fractional."""
    payments, shares, integrands = combination.payments, combination.shares, pricing.integrands
    spread = np.ptp(payments, axis=0)
    paid = np.where(spread > 0, shares @ payments, payments[0])
    mixed = np.flatnonzero(spread)
    x, options = pricing.x[mixed], payments[:, mixed].T
    at_mean, is_allowed = integrands.values(x, paid[mixed])
    at_options = integrands.values(x, options)[0]
    noise = NOISE * np.abs(at_options).max(axis=2, initial=0) + _SLIGHT * np.ptp(at_options, axis=2) + _NOTHING
    is_worse = (at_mean - at_options @ shares > noise).any(axis=0)
    is_apart = spread[mixed] > _SLIGHT * integrands.rules.loss.scale
    for comparison in integrands.comparisons:
        is_apart |= np.ptp(integrands.at(x, options)(comparison), axis=1) > 0
    is_fractional = np.zeros(len(paid), bool)
    is_fractional[mixed] = ~is_allowed | (is_worse & is_apart)
    return paid, is_fractional


def rounded(pricing: Pricing, weights: Array, combination: Combination) -> tuple[Array, Array]:
    """Payments with about the combination's means, each column taking a range of losses; and those left fractional."""
    paid, is_fractional = averaged(pricing, combination)
    rows = np.flatnonzero(is_fractional)
    order = np.argsort(combination.payments[:, rows].T, axis=1)
    options = combination.payments[order, rows[:, None]]
    shares = combination.shares[order]
    if len(rows) > len(combination.shares):
        values = weighted(weights[rows, None], pricing.integrands.values(pricing.x[rows], options)[0])
        # If the LP fails, the largest share still gives payments, and they are judged like any others.
        with suppress(SolverError):
            shares = _basic_shares(values, shares, weights[rows])
    paid[rows] = options[np.arange(len(rows)), shares.argmax(axis=1)]
    is_fractional[rows] = np.sum(shares * (options != paid[rows, None]), axis=1) > NOISE
    return paid, is_fractional


def _basic_shares(values: Array, shares: Array, weights: Array) -> Array:
    """Each loss's shares of its sorted options, at a vertex of those that keep the total of each of `values`.

    At a vertex no more losses are divided than there are totals.
    """
    count, options = shares.shape
    lp = MatrixForm()
    share = lp.variables(np.ones(shares.size))
    lp.hold(-share)
    lp.hold(Affine(share.columns.reshape(shares.shape), np.ones(shares.shape), -np.ones(count)), equal=True)
    for each in values:
        lp.hold((share * each.ravel()).total() - float(np.sum(each * shares)), equal=True)
    # Larger payments go to the smaller losses, which keeps each column's range in one piece.
    preference = np.outer(weights * np.linspace(1, 2, count), np.arange(options))
    lp.objective = (share * preference.ravel()).total()
    return share.at(optimum_of(lp).variables).reshape(shares.shape)
