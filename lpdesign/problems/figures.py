"""The figures by which an actuary reads a contract."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from lpdesign.contracts.contract import Contract
from lpdesign.formulas.expression import COVER, LOSS, RETAINED, Expr, walk
from lpdesign.formulas.valuation import Valuation
from lpdesign.formulas.words import layer, mean, std, tvar, value_at_risk, where
from lpdesign.losses.loss import Loss, Reading
from lpdesign.text import counted, figure, money

USUAL_LEVELS = (0.9, 0.99, 0.995)
SIDES = {"gross": LOSS, "ceded": COVER, "net": RETAINED}


def levels_in(*formulas: Expr) -> list[float]:
    """The levels of the VaRs and TVaRs in the formulas."""
    named = (node.args[1] for node in walk(*formulas) if node.op in ("tvar", "value_at_risk"))
    return sorted({level.value for level in named if level.is_number and level.value > 0})


def risk_figures(valuation: Valuation, term: Expr, levels: Iterable[float]) -> dict[str, Any]:
    found: dict[str, Any] = {"mean": valuation.number(mean(term)), "std": valuation.number(std(term))}
    # A constant has no spread, whatever rounding says.
    found["std"] *= found["std"] > 1e-12 * abs(found["mean"]) or np.isinf(found["std"])
    for measure in (value_at_risk, tvar):
        found[measure.__name__] = {f"{level:.10g}": valuation.number(measure(term, level)) for level in levels}
    return found


def is_layered(contract: Contract) -> bool:
    return not contract.jumps.any() and bool(np.all(contract.slopes >= 0))


def layer_figures(contract: Contract, loss: Loss) -> list[dict[str, float]]:
    """For each layer, or for each paying range of a contract that jumps or falls, what is paid and how often."""
    if contract.tolerance is not None or len(contract) > 40:
        return []
    valuation, rows = Valuation(loss, contract), []
    for start, end, cover, slope in contract.segments:
        if slope if is_layered(contract) else slope or cover:
            within = (LOSS > start) & (LOSS <= min(end, 1e300))
            paid = slope * layer(LOSS, end - start, start) if is_layered(contract) else where(within, COVER, 0)
            attach, exhaust = loss.survival(np.array([start * (1 + 1e-12), end * (1 - 1e-12)]))
            terms = {"attachment": start, "limit": end - start, "share": slope}
            chances = {"attach_probability": float(attach), "exhaust_probability": float(exhaust)}
            rows.append(terms | {"expected_loss": valuation.number(mean(paid))} | chances)
    return rows


def loss_figures(loss: Loss) -> dict[str, Any]:
    reading = loss.reading or Reading(None)
    found: dict[str, Any] = {"description": loss.description, "count": reading.count, "skipped": reading.skipped}
    found |= {
        "basis": loss.basis,
        "mean": loss.mean,
        "max": loss.top,
        "file": reading.file,
        "column": reading.column,
        "sha256": reading.checksum,
    }
    if reading.errors:
        found["lattice"] = {"step": reading.step, "mean_error": reading.errors[0], "std_error": reading.errors[1]}
    return found


def contract_warnings(contract: Contract, loss: Loss, levels: Iterable[float] = ()) -> list[str]:
    found = []
    falls = (contract.jumps < -1e-9 * loss.scale) | (contract.slopes < -1e-7)
    if falls.any():
        found.append(
            f"The contract pays less for a larger loss, first above {money(contract.starts[falls][0])}. That rewards "
            "understating a claim, and few markets would write it. Add no_moral_hazard() to rule it out."
        )
    if loss.density is None and loss.reading and not loss.reading.errors:
        beyond = np.append(contract.starts[1:], np.inf) > loss.top * (1 + 1e-9)
        if np.any(beyond & ((contract.slopes != 0) | (contract.starts > loss.top))):
            found.append(
                f"The cover goes on beyond the largest loss in the data, {figure(loss.top)}. The figures give such "
                "losses no weight, so that part is neither priced nor tested."
            )
        for level in levels:
            if loss.probabilities[-1] > (1 - level) * (1 + 1e-9) and len(loss.values) > 1:
                found.append(
                    f"The level {level:g} lies beyond the data: among {counted(loss.reading.count or 0, 'amount')} it "
                    "is decided by the largest alone."
                )
    return found
