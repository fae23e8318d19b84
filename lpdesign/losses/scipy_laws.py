"""The laws of scipy.stats as losses: frozen laws such as gamma(2, scale=5), and random variables such as Uniform."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lpdesign.arrays import Array, Numbers
from lpdesign.errors import InputError
from lpdesign.losses.density import Density, MixedDensity
from lpdesign.losses.inputs import real_array
from lpdesign.losses.loss import NO_POINTS, Loss, merged
from lpdesign.text import shortened

# A least value that should be 0 is computed as loc + a * scale. As a share of a typical loss, it counts as 0 down to
# the rounding of single precision, and up to that of double precision, since a small positive loss may be meant.
_ZERO_FROM, _ZERO_TO = -2e-7, 1e-14
# A discrete law is listed until less than this probability is left, or its values number 2^23.
_NEGLIGIBLE_TAIL = 1e-30
_LIST_LENGTHS = 2.0 ** np.arange(24)
# What the listed probabilities may miss of 1 by the rounding of a pmf.
_TOTAL_WITHIN = 1e-6


@dataclass(eq=False)
class _Frozen(Density):
    """A continuous frozen law."""

    law: Any
    low: float
    high: float
    steps: Array = field(default_factory=lambda: NO_POINTS)

    def corners(self) -> Array:
        """The ends of the support, and the steps of the density within it."""
        return np.union1d(super().corners(), self.steps[(self.steps > self.low) & (self.steps < self.high)])

    def _pdf(self, x: Array) -> Array:
        return self.law.pdf(x)

    def _survival(self, x: Array) -> Array:
        return self.law.sf(x)

    def _cdf(self, x: Array) -> Array:
        return self.law.cdf(x)


class _RandomVariable(_Frozen):
    """A continuous random variable, which has another name for its survival function."""

    def _survival(self, x: Array) -> Array:
        return self.law.ccdf(x)


def is_scipy_law(source: object) -> bool:
    """Whether it has the methods of either kind of law. A data frame may have columns of these names."""
    support, sf, ccdf = (callable(getattr(source, name, None)) for name in ("support", "sf", "ccdf"))
    return support and (sf or ccdf)


def from_scipy(law: Any) -> Loss:
    """The loss that has this law."""
    if isinstance(law, type):
        raise InputError(f"Give {law.__name__} its parameters, one number each.")
    if hasattr(law, "ccdf"):
        return _of_random_variable(law)
    return _of_frozen(law)


def _of_frozen(law: Any) -> Loss:
    family = getattr(law, "dist", law)
    name = f"scipy.stats.{getattr(family, 'name', None) or type(family).__name__}"
    by_position, by_name = getattr(law, "args", ()), getattr(law, "kwds", {})
    written = [*map(repr, by_position), *(f"{key}={value!r}" for key, value in by_name.items())]
    description = f"{name}({', '.join(written)})"

    shapes = (getattr(family, "shapes", None) or "").replace(",", " ").split()
    given = dict(zip([*shapes, "loc", "scale"], by_position, strict=False)) | by_name
    # scipy computes in the parameters' own types, which may be narrow.
    parameters = {key: real_array(value, f"{name}: the parameters")[()] for key, value in given.items()}
    if hasattr(family, "xk"):
        shift = _shift(parameters, description)
        return _atoms(description, real_array(family.xk, name) + shift, real_array(family.pk, name))
    if not set(shapes) <= set(parameters):
        raise InputError(f"Give {name} its parameters, one number each, to freeze it.")
    if hasattr(family, "pdf"):
        # Only rv_histogram has bins.
        bins = np.asarray(getattr(family, "_hbins", NO_POINTS), float)[1:-1]
        frozen = family(**parameters) if parameters else law
        low, high = _losses_between(frozen, description)
        density = _Frozen(frozen, low, high, parameters.get("loc", 0) + parameters.get("scale", 1) * bins)
        return Loss(description, density=density, density_weight=1.0)
    # The pmf of a shifted law is 0 wherever rounding leaves k - loc short of a whole number.
    unshifted = family(**(parameters | {"loc": 0}))
    values = _listed(unshifted, unshifted.sf, description)
    return _atoms(description, values + _shift(parameters, description), unshifted.pmf(values))


def _shift(parameters: dict[str, Numbers], description: str) -> float:
    shift = parameters.get("loc", 0.0)
    if np.ndim(shift) or not math.isfinite(shift):
        raise InputError(f"{description} needs one finite number for loc.")
    return float(shift)


def _of_random_variable(law: Any) -> Loss:
    description = shortened(" ".join(str(law).split()), 200)
    if any(kind.__name__ == "DiscreteDistribution" for kind in type(law).__mro__):
        values = _listed(law, law.ccdf, description)
        return _atoms(description, values, law.pmf(values))
    if hasattr(law, "components"):
        # Taken apart, a mixture shows where each of its densities starts and ends.
        used = [(part, float(weight)) for part, weight in zip(law.components, law.weights, strict=True) if weight > 0]
        parts = [_RandomVariable(part, *_losses_between(part, description)) for part, _ in used]
        return Loss(description, density=MixedDensity(parts, [weight for _, weight in used]), density_weight=1.0)
    density = _RandomVariable(law, *_losses_between(law, description))
    return Loss(description, density=density, density_weight=1.0)


def _support(law: Any, description: str) -> tuple[float, float]:
    low, high = law.support()
    if np.ndim(low) or np.ndim(high):
        raise InputError(f"{description} is an array of laws. Give its parameters one number each.")
    if math.isnan(low) or math.isnan(high):
        raise InputError(f"{description} has invalid parameters.")
    if low == -math.inf:
        raise _negative(description, low)
    return float(low), float(high)


def _negative(description: str, low: float) -> InputError:
    return InputError(f"{description} takes values down to {low:g}, but a loss is never negative. Truncate it at 0.")


def _least_loss(low: float, typical: float, description: str) -> float:
    """The lower end of the support, which is 0 if only rounding says otherwise."""
    if _ZERO_FROM * typical <= low <= _ZERO_TO * typical:
        return 0.0
    if low < 0:
        raise _negative(description, low)
    return low


def _losses_between(law: Any, description: str) -> tuple[float, float]:
    """The least and the greatest loss of a continuous law."""
    low, high = _support(law, description)
    if low != 0:
        low = _least_loss(low, float(law.median()), description)
    return low, high


def _listed(law: Any, survival: Callable[[float], float], description: str) -> Array:
    """The whole numbers that hold all but a negligible part of a discrete law."""
    low, high = _support(law, description)
    for last in low + _LIST_LENGTHS:
        if last >= high or survival(last) < _NEGLIGIBLE_TAIL:
            return np.arange(low, min(last, high) + 1)
    raise InputError(f"{description} has too many values to list. Use a continuous law with the same tail.")


def _atoms(description: str, values: Array, chances: Array) -> Loss:
    total = chances.sum(dtype=float)
    if not abs(total - 1) <= _TOTAL_WITHIN:
        raise InputError(f"The probabilities of {description} add up to {total:.10g}, not 1.")
    values, chances = merged(values, chances / total)
    least = _least_loss(values[0], float(chances @ values), description)
    return Loss(description, *merged(np.append(least, values[1:].clip(min=0)), chances))
