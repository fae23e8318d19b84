"""What is asked of a fit, and what it found. `fitting` does the work."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from lpdesign.losses.density import Density


@dataclass(frozen=True)
class Recipe:
    """A family, or "auto", to fit to the whole sample or to its tail.

    Losses below `truncated_at` were never reported, and of those from `capped_at` on only that much is known.
    """

    family: str
    is_tail: bool = False
    is_trended: bool = False
    threshold: float | None = None
    truncated_at: float = 0.0
    capped_at: float = math.inf


@dataclass(frozen=True, eq=False)
class Estimate:
    """The most likely law of one family. A parameter that is an end of the law's range has no standard error."""

    family: str
    parameters: Mapping[str, float]
    standard_errors: Mapping[str, float | None]
    loglik: float
    density: Density

    @property
    def aic(self) -> float:
        """Akaike's criterion: twice the number of parameters, less twice the log-likelihood."""
        return 2 * len(self.parameters) - 2 * self.loglik

    def to_dict(self) -> dict[str, Any]:
        """The estimate as a result's JSON has it."""
        return {key: getattr(self, key) for key in ("family", "parameters", "standard_errors", "loglik", "aic")}

    def __str__(self) -> str:
        return f"{self.family}({', '.join(f'{name}={value:.7g}' for name, value in self.parameters.items())})"


@dataclass(frozen=True, eq=False)
class Fit:
    """The estimates by rising AIC, of which the first is used, and why any other family has none.

    They rest on `count` amounts, which have this `share` of the sample's weight. A tail's recipe has its threshold.
    """

    recipe: Recipe
    ranking: tuple[Estimate, ...]
    count: int
    share: float
    failures: Mapping[str, str] = field(default_factory=dict)

    @property
    def best(self) -> Estimate:
        """The estimate that the loss uses."""
        return self.ranking[0]

    def to_dict(self) -> dict[str, Any]:
        """The fit as a result's JSON has it."""
        found = self.best.to_dict() | {"threshold": self.recipe.threshold, "count": self.count}
        if len(self.ranking) > 1:
            found |= {"ranking": [each.to_dict() for each in self.ranking], "not_fitted": self.failures}
        return found
