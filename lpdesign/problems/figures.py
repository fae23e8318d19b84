"""The figures by which an actuary reads a contract."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any, TypedDict

import numpy as np

from lpdesign.contracts.contract import Contract
from lpdesign.errors import InputError
from lpdesign.formulas.expression import COVER, LOSS, RETAINED, Expr, walk
from lpdesign.formulas.functions import layer, where
from lpdesign.formulas.operations import SHAPES
from lpdesign.formulas.scope import Scope
from lpdesign.formulas.summaries import summary_of
from lpdesign.formulas.summaries.expectations import mean, prob
from lpdesign.formulas.summaries.quantiles import tvar, value_at_risk
from lpdesign.formulas.summaries.spreads import std
from lpdesign.formulas.valuation import Valuation, Valuer
from lpdesign.losses.loss import Loss, Reading
from lpdesign.text import counted, figure, money
from lpdesign.tolerances import ROUNDING

USUAL_LEVELS = (0.9, 0.99, 0.995)
SIDES = {"gross": LOSS, "ceded": COVER, "net": RETAINED}
# The risk measures that every result gives at each level, and the label of each by its key.
_TAIL_MEASURES = (value_at_risk, tvar)
TAIL_LABELS = {measure.__name__: summary_of(measure(LOSS, 0.5)).label for measure in _TAIL_MEASURES}
_MOST_LAYERS = 40  # more segments than this are a curve, and no list of layers
_VISIBLE = 1e-9  # the least relative difference that is worth a warning
_VISIBLE_SLOPE = 1e-7  # a solver's slopes are less exact than its amounts
_LARGEST_AMOUNT = 1e300  # stands for infinity in a condition


def confidence_level(node: Expr) -> float | None:
    """The level of a summary that has one, if it is a plain number."""
    if not node.is_summary:
        return None
    summary = summary_of(node)
    return summary.parameter.value if summary.has_confidence_level and summary.parameter.is_number else None


def levels_in(*formulas: Expr) -> list[float]:
    """The confidence levels that the formulas name."""
    return sorted({level for node in walk(*formulas) if (level := confidence_level(node))})


def levels_of(periods: Iterable[float]) -> list[float]:
    """The confidence level of each "1 in N" that was chosen, or else the usual levels."""
    return [float(level_key(1 - 1 / period)) for period in periods] or list(USUAL_LEVELS)


def level_key(level: float) -> str:
    """A confidence level as a key of the figures."""
    return f"{level:.10g}"


class RiskFigures(TypedDict):
    """The risk figures of one amount. The tail measures are by confidence level."""

    mean: float
    std: float
    value_at_risk: dict[str, float]
    tvar: dict[str, float]


def risk_figures(valuation: Valuer, term: Expr, levels: Sequence[float]) -> RiskFigures:
    """The mean and standard deviation of a term, and its tail measures at each level."""
    number = valuation.number
    return {
        "mean": number(mean(term)),
        "std": number(std(term)),
        "value_at_risk": {level_key(level): number(value_at_risk(term, level)) for level in levels},
        "tvar": {level_key(level): number(tvar(term, level)) for level in levels},
    }


def figures_by_side(valuation: Valuation, levels: Iterable[float]) -> dict[str, RiskFigures]:
    """The risk figures of the gross, ceded and net loss."""
    ordered = sorted(set(levels))
    return {side: risk_figures(valuation, term, ordered) for side, term in SIDES.items()}


def defined_values(scope: Scope, valuation: Valuation) -> dict[str, float]:
    """The definitions that are numbers and depend on the contract, such as the premium."""
    found = {}
    for name, (parameters, _) in scope.definitions.items():
        if not parameters and _is_figure(scope.value(name)):
            with suppress(InputError):  # a definition that the model does not use need not have a value
                found[name] = valuation.number(scope.value(name))
    return found


def _is_figure(term: object) -> bool:
    if not isinstance(term, Expr) or term.per_loss or term.is_condition:
        return False
    return term.on_contract and term.ops.isdisjoint(SHAPES)


def is_layered(contract: Contract) -> bool:
    """Whether the contract is a sum of shares of layers: it neither jumps nor falls."""
    return not contract.jumps.any() and bool(np.all(contract.slopes >= 0))


def layer_figures(contract: Contract, loss: Loss) -> list[dict[str, float]]:
    """For each layer, or for each paying range of a contract that jumps or falls, what is paid and how often."""
    if contract.tolerance is not None or len(contract) > _MOST_LAYERS:
        return []
    valuation, rows = Valuation(loss, contract), []
    for start, end, cover, slope in contract.segments:
        if is_layered(contract):
            pays, paid = slope != 0, slope * layer(LOSS, end - start, start)
        else:
            within = (LOSS > start) & (LOSS <= min(end, _LARGEST_AMOUNT))
            pays, paid = slope != 0 or cover != 0, where(within, COVER, 0)
        if not pays:
            continue
        attach, exhaust = loss.survival(np.array([start * (1 + ROUNDING), end * (1 - ROUNDING)]))
        rows.append(
            {
                "attachment": start,
                "limit": end - start,
                "share": slope,
                "expected_loss": valuation.number(mean(paid)),
                "attach_probability": float(attach),
                "exhaust_probability": float(exhaust),
            }
        )
    return rows


def basis_risk(valuation: Valuation) -> dict[str, float | None]:
    """How far a cover on an index misses the loss. A large loss is one at or above its VaR at 90%, and above 0."""
    number, large = valuation.number, valuation.number(value_at_risk(LOSS, USUAL_LEVELS[0]))
    is_large, is_unpaid = (large <= LOSS) & (LOSS > 0), _VISIBLE * large >= COVER
    spreads = number(std(LOSS)) * number(std(COVER))
    covariance = number(mean(LOSS * COVER)) - number(mean(LOSS)) * number(mean(COVER))
    return {
        "large_loss": large,
        "large_unpaid": number(prob(is_large & is_unpaid)) / (number(prob(is_large)) or 1.0),
        "overpaid": number(prob(COVER > LOSS)),
        "correlation": covariance / spreads if 0 < spreads < np.inf else None,
    }


def sample_size(loss: Loss) -> int:
    """How many claims or years the loss consists of; 0 for a distribution, even one that is made from data."""
    reading = loss.reading
    if loss.density is not None or reading is None or reading.errors:
        return 0
    return reading.observations.size if reading.observations else reading.count or 0


def counts_above(loss: Loss, levels: Sequence[float]) -> list[int] | None:
    """How many of the observed amounts lie above each level, if the loss is a sample or a fit to one."""
    reading = loss.reading
    if reading is None or reading.observations is None or reading.errors:
        return None
    return [reading.observations.above(level * (1 + ROUNDING)).size for level in levels]


def loss_figures(loss: Loss) -> dict[str, Any]:
    """What a result's JSON says of the loss, and of the data that it was read from."""
    reading = loss.reading or Reading(None)
    found: dict[str, Any] = {
        "description": loss.description,
        "count": reading.count,
        "skipped": reading.skipped,
        "basis": loss.basis,
        "mean": loss.mean,
        "max": loss.top,
        "file": reading.file,
        "column": reading.column,
        "sha256": reading.checksum,
    }
    if reading.fit:
        found["fit"] = reading.fit.to_dict()
    if reading.errors:
        found["lattice"] = {"step": reading.step, "mean_error": reading.errors[0], "std_error": reading.errors[1]}
    return found


def contract_warnings(contract: Contract, loss: Loss, levels: Iterable[float] = ()) -> list[str]:
    """What a buyer should know before using the contract, even if it is optimal."""
    found = []
    falls = (contract.jumps < -_VISIBLE * loss.scale) | (contract.slopes < -_VISIBLE_SLOPE)
    if falls.any():
        found.append(
            f"The contract pays less for a larger loss, first above {money(contract.starts[falls][0])}. That rewards "
            "understating a claim, and few markets would write it. Add no_moral_hazard() to rule it out."
        )
    if not sample_size(loss):
        return found
    if _changes_beyond(contract, loss.top):
        found.append(
            f"The cover goes on beyond the largest loss in the data, {figure(loss.top)}. The figures give such "
            "losses no weight, so that part is neither priced nor tested."
        )
    for level in levels:
        if len(loss.values) > 1 and loss.probabilities[-1] > (1 - level) * (1 + _VISIBLE):
            found.append(
                f"The level {level:g} lies beyond the data: among {counted(sample_size(loss), 'amount')} it "
                "is decided by the largest alone."
            )
    return found


def _changes_beyond(contract: Contract, top: float) -> bool:
    ends = np.append(contract.starts[1:], np.inf)
    changes = (contract.slopes != 0) | (contract.starts > top)
    return bool(np.any(changes & (ends > top * (1 + _VISIBLE))))
