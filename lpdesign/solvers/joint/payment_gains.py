"""What paying one more unit to an insured gains the insurer, in money, by the size of the payment."""

import numpy as np

from lpdesign.arrays import Array, Function, weighted
from lpdesign.contracts.contract import Contract
from lpdesign.contracts.portfolio import Position, split_sum
from lpdesign.formulas.algebra import derivative
from lpdesign.formulas.expression import COVER, LOSS, RETAINED
from lpdesign.solvers.joint.treaty_step import Treaty


def _along_payments(position: Position, function: Function) -> Function:
    """The mean of a function of the sum given one payment, as a smooth function of that payment."""
    from scipy.interpolate import PchipInterpolator

    loss, step = position.market.loss, position.book.others.step
    top = min(max(loss.quantile(1 - 1e-10), loss.scale), 2**16 * step)
    near = np.outer(position.book.insurance(position.book.insurance.breakpoints[:6]), 1 + np.linspace(-0.02, 0.02, 9))
    spaced = np.concatenate(
        [np.expm1(np.linspace(0, np.log1p(top / loss.scale), 150)) * loss.scale, near.ravel(), [3 * step]]
    )
    payments = np.unique(np.rint(spaced.clip(0, max(top, 3 * step)) / step)) * step
    with np.errstate(all="ignore"):
        smooth = PchipInterpolator(
            payments, np.nan_to_num(position.given_payment(function, payments), nan=-1e30).clip(-1e30, 1e30)
        )
    return lambda paid: smooth(np.clip(paid, 0, payments[-1]))


def gain_under_treaty(now: Treaty) -> Function:
    """With the treaty held as it is."""
    position, market, step = now.position, now.position.market, now.position.book.others.step
    charge = now.charge()

    def worth(sums: Array) -> Array:
        ceded, kept = split_sum(position.treaty, sums)
        level = market.utility.level(position.net_premium - kept, position.origin) / position.mean_slope
        return level - (1 + market.reinsurer_loading) * ceded - position.at(sums)(charge)

    def slope(sums: Array) -> Array:
        half = np.maximum(step / 2, 1e-6 * sums)
        with np.errstate(all="ignore"):
            return (
                np.nan_to_num((worth(sums + half) - worth(sums - half)) / (2 * half), nan=-1e30)
                + 1
                + market.insurer_loading
            )

    return _along_payments(position, slope)


def gain_along_limits(now: Treaty, lower: Contract, upper: Contract) -> Function:
    """With the cession moving along whichever of its limits it is pressed against."""
    position, market = now.position, now.position.market
    charge = now.charge()
    growth = float(np.ravel(position.at(np.ones(1))(derivative(charge, {LOSS: 1.0, RETAINED: 1.0})))[0])

    def slope(sums: Array) -> Array:
        keeping, at = now.keeping_gain(sums), np.maximum(sums, 1e-300)
        along = np.where(keeping > 0, lower.slope_at(at), upper.slope_at(at))
        fixed = (
            1
            + market.insurer_loading
            - growth
            - (1 + market.reinsurer_loading + position.at(sums)(derivative(charge, {COVER: 1.0, RETAINED: -1.0})))
        )
        return np.nan_to_num(fixed + weighted(1 - along, keeping), nan=-1e30)

    return _along_payments(position, slope)
