"""The distributions that users name, with their parameters checked. S(x) is the survival function P(X > x)."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lpdesign.arrays import Array
from lpdesign.errors import InputError
from lpdesign.losses.density import Density, MixedDensity, Shifted
from lpdesign.losses.families import Gamma, Hazard, Lognormal
from lpdesign.losses.inputs import amounts_of, check_aligned, finite_number
from lpdesign.losses.loss import Loss, merged
from lpdesign.losses.samples import sample
from lpdesign.losses.scipy_laws import from_scipy, is_scipy_law
from lpdesign.text import shortened

# Beyond this range, powers of a typical loss and products of parameters overflow or vanish.
_SMALLEST, _LARGEST = 1e-60, 1e99
# A law with fewer distinct quantiles than this is narrower than floating point can show.
_FEWEST_EDGES = 12
# Probabilities typed to six decimals may miss a total of 1 by this much.
_TOTAL_WITHIN = 1e-6
# A shift to a least loss of 0 may pass it by this share of itself, as 0.3 - (0.1 + 0.2) does.
_SHIFT_ROUNDING = 1e-14


def _parameters(law: str, signed: Collection[str] = (), **given: object) -> tuple[str, list[float]]:
    """The law's description, and its parameters as floats. Each must be finite, and positive unless `signed`."""
    values = {name: finite_number(value, f"{law}: {name}") for name, value in given.items()}
    for name, value in values.items():
        if name not in signed and value <= 0:
            raise InputError(f"{law}: {name} must be above 0, not {value:g}.")
    written = ", ".join(f"{name}={value:.10g}" for name, value in values.items())
    return f"{law}({written})", list(values.values())


def _too_extreme(description: str) -> InputError:
    return InputError(
        f"{description} is too extreme to integrate. Check its parameters, or state the amounts in other units."
    )


def _integrable(loss: Loss) -> Loss:
    """The loss itself, once its density is known to suit the quadrature."""
    if loss.density is not None:
        edges = loss.density.edges
        if len(edges) < _FEWEST_EDGES or not _SMALLEST < edges[len(edges) // 2] < _LARGEST:
            raise _too_extreme(loss.description)
    return loss


def _continuous(description: str, density: Density) -> Loss:
    return _integrable(Loss(description, density=density, density_weight=1.0))


def _is_by_moments(law: str, own: dict[str, float | None], mean: float | None, cv: float | None) -> bool:
    """Whether a law is given by its mean and cv, and not by its own parameters."""
    given = [value is not None for value in (*own.values(), mean, cv)]
    if given not in ([True, True, False, False], [False, False, True, True]):
        raise InputError(f"{law} takes either {' and '.join(own)}, or mean and cv.")
    return mean is not None


def _moments(law: str, mean: float | None, cv: float | None) -> tuple[str, float, float]:
    """The law's description, its mean and its squared coefficient of variation."""
    description, (mean, cv) = _parameters(law, mean=mean, cv=cv)
    if not _SMALLEST < cv < _LARGEST:
        raise _too_extreme(description)
    return description, mean, cv * cv


def exponential(mean: float) -> Loss:
    """The exponential law: S(x) = exp(-x / mean)."""
    description, (mean,) = _parameters("exponential", mean=mean)
    return _continuous(description, Hazard(mean))


def gamma(
    shape: float | None = None, scale: float | None = None, *, mean: float | None = None, cv: float | None = None
) -> Loss:
    """The gamma law, with a density in proportion to x^(shape - 1) exp(-x / scale).

    Given `mean` and the coefficient of variation `cv` instead, shape = 1 / cv^2 and scale = mean * cv^2.
    """
    if _is_by_moments("gamma", {"shape": shape, "scale": scale}, mean, cv):
        description, mean, cv_squared = _moments("gamma", mean, cv)
        return _continuous(description, Gamma(1 / cv_squared, mean * cv_squared))
    description, (shape, scale) = _parameters("gamma", shape=shape, scale=scale)
    return _continuous(description, Gamma(shape, scale))


def lognormal(
    mu: float | None = None, sigma: float | None = None, *, mean: float | None = None, cv: float | None = None
) -> Loss:
    """The law of exp(mu + sigma * Z), for a standard normal Z.

    Given `mean` and the coefficient of variation `cv` instead, sigma^2 = log(1 + cv^2) and
    mu = log(mean) - sigma^2 / 2.
    """
    if _is_by_moments("lognormal", {"mu": mu, "sigma": sigma}, mean, cv):
        description, mean, cv_squared = _moments("lognormal", mean, cv)
        variance = math.log1p(cv_squared)
        return _continuous(description, Lognormal(math.log(mean) - variance / 2, math.sqrt(variance)))
    description, (mu, sigma) = _parameters("lognormal", signed=["mu"], mu=mu, sigma=sigma)
    return _continuous(description, Lognormal(mu, sigma))


def weibull(shape: float, scale: float) -> Loss:
    """The Weibull law: S(x) = exp(-(x / scale)^shape)."""
    description, (shape, scale) = _parameters("weibull", shape=shape, scale=scale)
    return _continuous(description, Hazard(scale, power=shape))


def pareto(shape: float, scale: float) -> Loss:
    """The actuarial Pareto law, or Lomax: S(x) = (scale / (scale + x))^shape."""
    description, (shape, scale) = _parameters("pareto", shape=shape, scale=scale)
    return _continuous(description, Hazard(scale / shape, tail=1 / shape))


lomax = pareto


def single_pareto(shape: float, minimum: float) -> Loss:
    """The single-parameter Pareto law: S(x) = (minimum / x)^shape from the minimum on."""
    description, (shape, minimum) = _parameters("single_pareto", shape=shape, minimum=minimum)
    return _continuous(description, Hazard(minimum / shape, tail=1 / shape, low=minimum))


def gpd(shape: float, scale: float) -> Loss:
    """The generalised Pareto law: S(x) = (1 + shape * x / scale)^(-1 / shape), bounded where shape is negative."""
    description, (shape, scale) = _parameters("gpd", signed=["shape"], shape=shape, scale=scale)
    high = -scale / shape if shape < 0 else np.inf
    return _continuous(description, Hazard(scale, tail=shape, high=high))


def burr(shape1: float, shape2: float, scale: float) -> Loss:
    """The Burr law: S(x) = (1 + (x / scale)^shape2)^(-shape1)."""
    description, (shape1, shape2, scale) = _parameters("burr", shape1=shape1, shape2=shape2, scale=scale)
    try:
        unit = scale * shape1 ** (-1 / shape2)
    except OverflowError:
        raise _too_extreme(description) from None
    return _continuous(description, Hazard(unit, power=shape2, tail=1 / shape1))


def uniform(low: float, high: float) -> Loss:
    """The uniform law: S(x) = (high - x) / (high - low) between low and high."""
    description, (low, high) = _parameters("uniform", signed=["low"], low=low, high=high)
    if not 0 <= low < high:
        raise InputError(f"uniform needs 0 <= low < high, not low={low:g} and high={high:g}.")
    return _continuous(description, Hazard(high - low, tail=-1.0, low=low, high=high))


def _probabilities(law: str, name: str, given: ArrayLike, count: int) -> Array:
    probabilities = amounts_of(given, f"{law}: the {name}")
    if len(probabilities) != count:
        raise InputError(f"{law} needs {count} {name}, one for each entry, not {len(probabilities)}.")
    if abs(probabilities.sum() - 1) > _TOTAL_WITHIN:
        raise InputError(f"{law}: the {name} must add up to 1, not {probabilities.sum():.10g}.")
    return probabilities / probabilities.sum()


def _written(numbers: Array) -> str:
    return f"[{shortened(', '.join(f'{number:.10g}' for number in numbers[:50]))}]"


def discrete(values: ArrayLike, probabilities: ArrayLike) -> Loss:
    """The law with P(X = values[i]) = probabilities[i]. The probabilities add up to 1."""
    amounts = amounts_of(values, "discrete: the values")
    chances = _probabilities("discrete", "probabilities", probabilities, len(amounts))
    check_aligned(values, probabilities, "discrete: the values and the probabilities")
    return Loss(f"discrete({_written(amounts)}, {_written(chances)})", *merged(amounts, chances))


def mixture(laws: Sequence[object], weights: ArrayLike) -> Loss:
    """A loss drawn from laws[i] with probability weights[i]: S(x) is the sum of weights[i] * S_i(x)."""
    if not isinstance(laws, list | tuple) or any(map(np.isscalar, laws)):
        raise InputError("mixture takes a list of distributions, as in [exponential(1), pareto(3, 20)].")
    shares = _probabilities("mixture", "weights", weights, len(laws))
    parts = [(as_loss(law), share) for law, share in zip(laws, shares, strict=True) if share > 0]
    names = ", ".join(part.description for part, _ in parts)
    values = np.concatenate([part.values for part, _ in parts])
    chances = np.concatenate([share * part.probabilities for part, share in parts])
    atoms = Loss(f"mixture([{names}], {_written(shares[shares > 0])})", *merged(values, chances))

    continuous = [(part.density, share * part.density_weight) for part, share in parts if part.density]
    if not continuous:
        return atoms
    densities, density_weights = zip(*continuous, strict=True)
    return replace(atoms, density=MixedDensity(densities, density_weights), density_weight=sum(density_weights))


def shifted(loss: Loss, amount: float) -> Loss:
    """The law of X + amount. The amount may be negative, as far as the least loss."""
    amount = finite_number(amount, "shift")
    if amount == 0:
        return loss
    if loss.bottom + amount < -_SHIFT_ROUNDING * abs(amount):
        raise InputError(
            f"A shift of {amount:g} would make losses negative, since {loss} takes values down to {loss.bottom:g}."
        )
    description = f"{loss} shifted by {amount:.10g}"
    values, probabilities = merged(np.maximum(loss.values + amount, 0.0), loss.probabilities)
    density = None if loss.density is None else Shifted(loss.density, amount)
    moved = replace(loss, description=description, values=values, probabilities=probabilities, density=density)
    return _integrable(moved)


def as_loss(source: Any) -> Loss:
    """A loss from a distribution, a law of scipy.stats, or anything that holds a sample of amounts."""
    if isinstance(source, Loss):
        return source
    if is_scipy_law(source):
        return _integrable(from_scipy(source))
    return sample(source)


LAWS: dict[str, Callable[..., Loss]] = {
    law.__name__: law
    for law in (exponential, gamma, lognormal, weibull, pareto, single_pareto, gpd, burr, uniform, discrete, mixture)
} | {"lomax": lomax}
