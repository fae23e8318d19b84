"""A one-period model as mathematics, for a script or LaTeX."""

from typing import Any

from lpdesign.errors import InputError
from lpdesign.reporting.posed import Entrant, Posed, Requirement
from lpdesign.text import listing
from lpdesign.tolerances import OPTIMAL_WITHIN

# Any other key changes the problem in a way that its formulas do not show.
_STATED = ("loss", "minimize", "maximize", "subject_to", "define", "choose", "grid", "claim", "title", "return_periods")


def posed(model: Any, optimum: Any) -> Posed:
    """The model's problem, with the optimiser's result if there is one."""
    others = [key for key, value in model.keys.items() if key not in _STATED and value]
    others += ["a constraint that is a Python function" for each in model.constraints if each.condition is None][:1]
    if others:
        raise InputError(f"A script cannot state a model with {listing(others)}. Write the report as .html or .tex.")
    prices = {each.text: each.shadow_price for each in optimum.constraints} if optimum else {}
    return Posed(
        loss=model.loss,
        sign=model.sign,
        objective=model.objective,
        constraints=[Requirement(each.text, each.condition, prices.get(each.text)) for each in model.constraints],
        verdict=optimum.status if optimum else "",
        tolerance=OPTIMAL_WITHIN,
        optimum=Entrant(optimum.contract, optimum.chosen) if optimum else None,
    )
