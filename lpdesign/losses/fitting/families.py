"""The families whose likelihood is smooth: log f(x), log S(x), and where a search for the maximum starts."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
from scipy import special

from lpdesign.arrays import Array


class Role(Enum):
    """How a parameter may vary, and how it changes with the unit of money."""

    SHAPE = auto()  # positive, and free of the unit
    SIGNED_SHAPE = auto()
    SCALE = auto()  # positive, and an amount
    LOG_SCALE = auto()  # the logarithm of an amount


@dataclass(frozen=True)
class LawFamily:
    """The functions take the amounts and then the parameters.

    `starts` are for amounts whose logarithms have the mean 0 and the given standard deviation.
    """

    roles: Mapping[str, Role]
    log_density: Callable[..., Array]
    log_survival: Callable[..., Array]
    starts: Callable[[float], Sequence[Sequence[float]]]


def _gpd_log_survival(x: Array, shape: float, scale: float) -> Array:
    return -np.log1p(shape * x / scale) / shape if shape else -x / scale


def _gpd_log_density(x: Array, shape: float, scale: float) -> Array:
    if shape <= -1:
        # There the density has a pole at its upper end, so every sample's likelihood is unbounded.
        return np.full(len(x), -np.inf)
    return (1 + shape) * _gpd_log_survival(x, shape, scale) - np.log(scale)


def _burr_log_survival(x: Array, shape1: float, shape2: float, scale: float) -> Array:
    return -shape1 * np.logaddexp(0, shape2 * np.log(x / scale))


def _burr_log_density(x: Array, shape1: float, shape2: float, scale: float) -> Array:
    log_hazard = np.log(shape1 * shape2 / x) + special.log_expit(shape2 * np.log(x / scale))
    return log_hazard + _burr_log_survival(x, shape1, shape2, scale)


def _gamma_log_density(x: Array, shape: float, scale: float) -> Array:
    return shape * np.log(x / scale) - x / scale - special.gammaln(shape) - np.log(x)


def _lognormal_log_density(x: Array, mu: float, sigma: float) -> Array:
    return -0.5 * ((np.log(x) - mu) / sigma) ** 2 - np.log(x * sigma * np.sqrt(2 * np.pi))


def _weibull_log_density(x: Array, shape: float, scale: float) -> Array:
    return np.log(shape / x) + shape * np.log(x / scale) - (x / scale) ** shape


SMOOTH_FAMILIES = {
    "exponential": LawFamily(
        {"mean": Role.SCALE},
        log_density=lambda x, mean: -x / mean - np.log(mean),
        log_survival=lambda x, mean: -x / mean,
        starts=lambda spread: [(1.0,)],
    ),
    "gamma": LawFamily(
        {"shape": Role.SHAPE, "scale": Role.SCALE},
        log_density=_gamma_log_density,
        log_survival=lambda x, shape, scale: np.log(special.gammaincc(shape, x / scale)),
        starts=lambda spread: [(spread**-2, spread**2)],
    ),
    "lognormal": LawFamily(
        {"mu": Role.LOG_SCALE, "sigma": Role.SHAPE},
        log_density=_lognormal_log_density,
        log_survival=lambda x, mu, sigma: special.log_ndtr((mu - np.log(x)) / sigma),
        starts=lambda spread: [(0.0, spread)],
    ),
    "weibull": LawFamily(
        {"shape": Role.SHAPE, "scale": Role.SCALE},
        log_density=_weibull_log_density,
        log_survival=lambda x, shape, scale: -((x / scale) ** shape),
        starts=lambda spread: [(1 / spread, 1.0)],
    ),
    "pareto": LawFamily(
        {"shape": Role.SHAPE, "scale": Role.SCALE},
        log_density=lambda x, shape, scale: _gpd_log_density(x, 1 / shape, scale / shape),
        log_survival=lambda x, shape, scale: -shape * np.log1p(x / scale),
        starts=lambda spread: [(2.0, 2.0)],
    ),
    "gpd": LawFamily(
        {"shape": Role.SIGNED_SHAPE, "scale": Role.SCALE},
        log_density=_gpd_log_density,
        log_survival=_gpd_log_survival,
        starts=lambda spread: [(0.3, 1.5)],
    ),
    "burr": LawFamily(
        {"shape1": Role.SHAPE, "shape2": Role.SHAPE, "scale": Role.SCALE},
        log_density=_burr_log_density,
        log_survival=_burr_log_survival,
        starts=lambda spread: [(1.0, 2 / spread, 1.0), (0.3, 4 / spread, 0.5), (4.0, 1 / spread, 3.0)],
    ),
}
