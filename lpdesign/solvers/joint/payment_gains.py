"""What paying one more unit to an insured gains the insurer, in money, by the size of the payment."""

import numpy as np

from lpdesign.arrays import Array, Function, weighted
from lpdesign.contracts.contract import Contract
from lpdesign.contracts.portfolio import JUST_ABOVE_ZERO, Position, split_sum
from lpdesign.formulas.algebra import by_cover, derivative
from lpdesign.formulas.expression import LOSS, RETAINED
from lpdesign.solvers.joint.treaty_step import TreatyOptimum

# The gain is tabulated at so many payments, up to the loss that is passed with this chance, but for no fewer and no
# more steps of the lattice than these.
_PAYMENTS = 150
_RAREST_LOSS = 1e-10
_FEWEST_LATTICE_STEPS, _MOST_LATTICE_STEPS = 3, 2**16
# Its zero lies where the indemnity bends, so it is tabulated closely around the payments at the first few bends.
_BENDS = 6
_AROUND = 1 + np.linspace(-0.02, 0.02, 9)
# Stands for the gain where the utility overflows or is undefined.
_RUINOUS = -1e30
# A difference quotient spans at least this share of the sum to either side, so that it keeps its digits.
_LEAST_SPAN = 1e-6


def _along_payments(position: Position, function: Function) -> Function:
    """The mean of a function of the sum given one payment, as a smooth function of that payment."""
    from scipy.interpolate import PchipInterpolator

    loss, step, insurance = position.market.loss, position.book.others.step, position.book.insurance
    top = min(max(loss.quantile(1 - _RAREST_LOSS), loss.scale), _MOST_LATTICE_STEPS * step)
    by_ratio = np.expm1(np.linspace(0, np.log1p(top / loss.scale), _PAYMENTS)) * loss.scale
    near_bends = np.outer(insurance(insurance.breakpoints[:_BENDS]), _AROUND).ravel()
    wanted = np.concatenate([by_ratio, near_bends, [_FEWEST_LATTICE_STEPS * step]]).clip(
        0, max(top, _FEWEST_LATTICE_STEPS * step)
    )
    payments = np.unique(np.rint(wanted / step)) * step
    with np.errstate(all="ignore"):
        means = np.nan_to_num(position.given_payment(function, payments), nan=_RUINOUS)
        smooth = PchipInterpolator(payments, means.clip(_RUINOUS, -_RUINOUS))
    return lambda paid: smooth(np.clip(paid, 0, payments[-1]))


def gain_under_treaty(now: TreatyOptimum) -> Function:
    """The gain with the treaty held as it is: the premium, and the slope of what each sum is worth."""
    position, market, charge = now.position, now.position.market, now.charge

    def worth(sums: Array) -> Array:
        ceded, kept = split_sum(position.treaty, sums)
        level = market.utility.level(position.net_premium - kept, position.origin) / position.mean_slope
        return level - (1 + market.reinsurer_loading) * ceded - position.at(sums)(charge)

    def gain(sums: Array) -> Array:
        half = np.maximum(position.book.others.step / 2, _LEAST_SPAN * sums)
        slope = (worth(sums + half) - worth(sums - half)) / (2 * half)
        return np.nan_to_num(slope, nan=_RUINOUS) + 1 + market.insurer_loading

    return _along_payments(position, gain)


def gain_along_limits(now: TreatyOptimum, lower: Contract, upper: Contract) -> Function:
    """The gain with the cession moving along whichever of its limits it is pressed against."""
    position, market = now.position, now.position.market
    # The rows are linear wherever this gain is used, so their charge grows with the sum at one rate.
    charge_on_sum = position.at(np.ones(1))(derivative(now.charge, {LOSS: 1.0, RETAINED: 1.0}))
    income = 1 + market.insurer_loading - float(np.ravel(charge_on_sum)[0])

    def gain(sums: Array) -> Array:
        cost_of_ceding = 1 + market.reinsurer_loading + position.at(sums)(by_cover(now.charge))
        keeping, at = now.keeping_gain(sums), np.maximum(sums, JUST_ABOVE_ZERO)
        share_kept = 1 - np.where(keeping > 0, lower.slope_at(at), upper.slope_at(at))
        return np.nan_to_num(income - cost_of_ceding + weighted(share_kept, keeping), nan=_RUINOUS)

    return _along_payments(position, gain)
