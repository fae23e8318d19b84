"""The distributions that users name, with their parameters checked."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lpdesign.arrays import Array
from lpdesign.errors import InputError
from lpdesign.losses.density import Density, MixedDensity, Shifted
from lpdesign.losses.families import Frozen, Gamma, Hazard, Lognormal
from lpdesign.losses.loss import Loss, merged
from lpdesign.losses.samples import amounts_of, sample
from lpdesign.text import shortened


def _checked(law: str, signed: tuple[str, ...] = (), **parameters: Any) -> str:
    """The law's description, once its parameters are known to be finite, and positive unless `signed`."""
    for name, value in parameters.items():
        if isinstance(value, bool) or not isinstance(value, int | float | np.number) or not math.isfinite(value):
            raise InputError(f"{law}: {name} must be a finite number, not {value!r}.")
        if name not in signed and value <= 0:
            raise InputError(f"{law}: {name} must be above 0, not {value:g}.")
    return f"{law}({', '.join(f'{name}={value:.10g}' for name, value in parameters.items())})"


def _continuous(description: str, density: Density) -> Loss:
    if not 1e-60 < density.edges[len(density.edges) // 2] < 1e99 or len(density.edges) < 12:
        raise InputError(
            f"{description} is too extreme to integrate. Check its parameters, or state the amounts in other units."
        )
    return Loss(description, density=density, density_weight=1.0)


def _by_moments(law: str, own: dict[str, float | None], mean: float | None, cv: float | None) -> bool:
    given = [value is not None for value in (*own.values(), mean, cv)]
    if given not in ([True, True, False, False], [False, False, True, True]):
        raise InputError(f"{law} takes either {' and '.join(own)}, or mean and cv.")
    return given[2]


def exponential(mean: float) -> Loss:
    """S(x) = exp(-x / mean)."""
    return _continuous(_checked("exponential", mean=mean), Hazard(mean))


def gamma(shape: Any = None, scale: Any = None, *, mean: Any = None, cv: Any = None) -> Loss:
    """The gamma law, by shape and scale or by mean and coefficient of variation."""
    if _by_moments("gamma", {"shape": shape, "scale": scale}, mean, cv):
        return _continuous(_checked("gamma", mean=mean, cv=cv), Gamma(1 / (cv * cv), mean * cv * cv))
    return _continuous(_checked("gamma", shape=shape, scale=scale), Gamma(shape, scale))


def lognormal(mu: Any = None, sigma: Any = None, *, mean: Any = None, cv: Any = None) -> Loss:
    """The lognormal law, by the mean and standard deviation of the logarithm or by mean and cv of the loss."""
    if _by_moments("lognormal", {"mu": mu, "sigma": sigma}, mean, cv):
        description = _checked("lognormal", mean=mean, cv=cv)
        variance = math.log1p(cv * cv)
        return _continuous(description, Lognormal(math.log(mean) - variance / 2, math.sqrt(variance)))
    return _continuous(_checked("lognormal", ("mu",), mu=mu, sigma=sigma), Lognormal(mu, sigma))


def weibull(shape: float, scale: float) -> Loss:
    """S(x) = exp(-(x / scale)^shape)."""
    return _continuous(_checked("weibull", shape=shape, scale=scale), Hazard(scale, power=shape))


def pareto(shape: float, scale: float) -> Loss:
    """The actuarial Pareto, or Lomax: S(x) = (scale / (scale + x))^shape."""
    return _continuous(_checked("pareto", shape=shape, scale=scale), Hazard(scale / shape, tail=1 / shape))


lomax = pareto


def single_pareto(shape: float, minimum: float) -> Loss:
    """S(x) = (minimum / x)^shape from the minimum on."""
    description = _checked("single_pareto", shape=shape, minimum=minimum)
    return _continuous(description, Hazard(minimum / shape, tail=1 / shape, low=minimum))


def gpd(shape: float, scale: float) -> Loss:
    """The generalised Pareto: S(x) = (1 + shape * x / scale)^(-1 / shape), bounded where shape is negative."""
    description = _checked("gpd", ("shape",), shape=shape, scale=scale)
    return _continuous(description, Hazard(scale, tail=shape, high=-scale / shape if shape < 0 else np.inf))


def burr(shape1: float, shape2: float, scale: float) -> Loss:
    """S(x) = (1 + (x / scale)^shape2)^(-shape1)."""
    description = _checked("burr", shape1=shape1, shape2=shape2, scale=scale)
    return _continuous(description, Hazard(scale * shape1 ** (-1 / shape2), power=shape2, tail=1 / shape1))


def uniform(low: float, high: float) -> Loss:
    """Every loss between low and high is as likely as any other."""
    description = _checked("uniform", ("low",), low=low, high=high)
    if not 0 <= low < high:
        raise InputError(f"uniform needs 0 <= low < high, not low={low:g} and high={high:g}.")
    return _continuous(description, Hazard(high - low, tail=-1.0, low=low, high=high))


def _probabilities(law: str, name: str, given: ArrayLike, count: int) -> Array:
    probabilities = amounts_of(given, f"{law}: the {name}")
    if len(probabilities) != count:
        raise InputError(f"{law} needs {count} {name}, one for each entry, not {len(probabilities)}.")
    if abs(probabilities.sum() - 1) > 1e-6:
        raise InputError(f"{law}: the {name} must add up to 1, not {probabilities.sum():.10g}.")
    return probabilities / probabilities.sum()


def _written(numbers: Array) -> str:
    return f"[{shortened(', '.join(f'{number:.10g}' for number in numbers[:50]))}]"


def discrete(values: ArrayLike, probabilities: ArrayLike) -> Loss:
    """A loss that takes each value with its probability."""
    amounts = amounts_of(values, "discrete: the values")
    chances = _probabilities("discrete", "probabilities", probabilities, len(amounts))
    return Loss(f"discrete({_written(amounts)}, {_written(chances)})", *merged(amounts, chances))


def mixture(laws: Sequence[Any], weights: ArrayLike) -> Loss:
    """A loss drawn from each law with its weight."""
    if not isinstance(laws, list | tuple) or any(isinstance(law, int | float) for law in laws):
        raise InputError("mixture takes a list of distributions, as in [exponential(1), pareto(3, 20)].")
    shares = _probabilities("mixture", "weights", weights, len(laws))
    parts = [(as_loss(law), share) for law, share in zip(laws, shares, strict=True) if share > 0]
    spread = [(part.density, share * part.density_weight) for part, share in parts if part.density]
    return Loss(
        f"mixture([{', '.join(part.description for part, _ in parts)}], {_written(shares[shares > 0])})",
        *merged(
            np.concatenate([part.values for part, _ in parts]),
            np.concatenate([share * part.probabilities for part, share in parts]),
        ),
        density=MixedDensity(*zip(*spread, strict=True)) if spread else None,
        density_weight=sum(weight for _, weight in spread),
    )


def shifted(loss: Loss, amount: float) -> Loss:
    """The law of X + amount. The amount may be negative, as far as the least loss."""
    _checked("shift", ("amount",), amount=amount)
    amount = float(amount)
    if amount == 0:
        return loss
    if loss.bottom + amount < -1e-14 * abs(amount):
        raise InputError(
            f"A shift of {amount:g} would make losses negative, since {loss} takes values down to {loss.bottom:g}."
        )
    description = f"{loss} shifted by {amount:.10g}"
    values, probabilities = merged(np.maximum(loss.values + amount, 0.0), loss.probabilities)
    density = None
    if loss.density is not None:
        density = _continuous(description, Shifted(loss.density, amount)).density
    return replace(loss, description=description, values=values, probabilities=probabilities, density=density)


def _from_scipy(law: Any) -> Loss:
    name = getattr(getattr(law, "dist", law), "name", None) or type(law).__name__
    given = [*map(repr, getattr(law, "args", ())), *(f"{k}={v!r}" for k, v in getattr(law, "kwds", {}).items())]
    description = f"scipy.stats.{name}({', '.join(given)})"
    try:
        low, high = (float(end) for end in law.support())
    except TypeError:
        raise InputError(f"Give scipy.stats.{name} its parameters, one number each, to freeze it.") from None
    if math.isnan(low):
        raise InputError(f"{description} has invalid parameters.")
    if low < 0:
        raise InputError(f"{description} takes values down to {low:g}, but a loss is never negative. Truncate it at 0.")
    if hasattr(law, "pdf"):
        return _continuous(description, Frozen(law, low, high))
    if hasattr(getattr(law, "dist", law), "xk"):
        values = getattr(law, "dist", law).xk.astype(float)
        values += low - values[0]
    else:
        last = next((end for end in low + 2.0 ** np.arange(24) if end >= high or law.sf(end) < 1e-30), None)
        if last is None:
            raise InputError(f"{description} has too many values to list. Use a continuous law with the same tail.")
        values = np.arange(low, min(last, high) + 1)
    chances = law.pmf(values)
    return Loss(description, *merged(values, chances / chances.sum()))


def as_loss(source: Any) -> Loss:
    """A loss from a distribution, a frozen scipy.stats law, or anything that holds a sample of amounts."""
    if isinstance(source, Loss):
        return source
    if hasattr(source, "support") and hasattr(source, "sf"):
        return _from_scipy(source)
    return sample(source)


LAWS: dict[str, Callable[..., Loss]] = {
    law.__name__: law
    for law in (exponential, gamma, lognormal, weibull, pareto, single_pareto, gpd, burr, uniform, discrete, mixture)
} | {"lomax": lomax}
