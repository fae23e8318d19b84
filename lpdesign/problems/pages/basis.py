"""What a model's figures are per, and what they rest on, in the words of a report."""

from dataclasses import dataclass

from lpdesign.losses.loss import Loss
from lpdesign.problems.figures import sample_size
from lpdesign.problems.statement import Statement
from lpdesign.text import counted, figure


@dataclass(frozen=True)
class Basis:
    """`unit` is what one outcome of the loss is, `per` follows an amount, and `sentence` stands under the answer."""

    unit: str
    per: str
    sentence: str

    def one_in(self, period: float) -> str:
        """Such as: 1 claim in 100."""
        return f"1 {self.unit} in {figure(period)}"


CLAIM = Basis(
    "claim",
    "per claim",
    'Figures are per claim, and the cover applies to each claim. For annual figures, use kind = "programme".',
)
YEAR = Basis("year", "a year", "Figures are per year. The cover is aggregate: it applies to the year's total.")
ALL_LINES = Basis("year", "a year", "Figures are per year, for all the lines together.")
PORTFOLIO = Basis(
    "period",
    "per portfolio",
    "Figures are per portfolio: all the insureds, over the period of the loss. The insurance applies to each "
    "insured's loss, and the reinsurance is aggregate.",
)
# The kinds whose figures are not simply those of their loss.
_OF_KIND = {
    "programme": ALL_LINES,
    "joint": PORTFOLIO,
    "dynamic": Basis("claim", "over all time", "Terms are per claim. The chance of ruin is over all time, not a year."),
}


def basis_of(model: Statement) -> Basis | None:
    """None for a kind of model that has no loss."""
    if model.kind in _OF_KIND:
        return _OF_KIND[model.kind]
    return next(map(basis_of_loss, model.losses.values()), None)


def basis_of_loss(loss: Loss) -> Basis:
    """That of a contract on this loss."""
    return YEAR if loss.basis == "year" else CLAIM


def scope_of(loss: Loss) -> str:
    """What a figure or a bound holds for: a sample is no true distribution, and nor is a law that is made from one."""
    if size := sample_size(loss):
        return f"{'this' if size == 1 else 'these'} {counted(size, basis_of_loss(loss).unit)}"
    if loss.reading and loss.reading.fit:
        return "the fitted distribution"
    if loss.reading and loss.reading.count:
        return "the distribution made from the data"
    return "the true distribution"
