"""The whole vocabulary of the language, for Python and for text alike."""

from collections.abc import Callable

from lpdesign.formulas.expression import Expr
from lpdesign.formulas.functions import (
    absolute,
    convex,
    exp,
    layer,
    layers,
    log,
    maximum,
    minimum,
    no_moral_hazard,
    normal_cdf,
    pos,
    slope,
    sqrt,
    where,
)
from lpdesign.formulas.summaries import SUMMARY_WORDS
from lpdesign.formulas.summaries.distortions import distortion, proportional_hazard, wang
from lpdesign.formulas.summaries.expectations import mean, prob
from lpdesign.formulas.summaries.quantiles import tvar, value_at_risk
from lpdesign.formulas.summaries.spreads import semivariance, std, variance
from lpdesign.formulas.summaries.tilted import entropic, esscher

__all__ = [
    "WORDS",
    "absolute",
    "convex",
    "distortion",
    "entropic",
    "esscher",
    "exp",
    "layer",
    "layers",
    "log",
    "maximum",
    "mean",
    "minimum",
    "no_moral_hazard",
    "normal_cdf",
    "pos",
    "prob",
    "proportional_hazard",
    "semivariance",
    "slope",
    "sqrt",
    "std",
    "tvar",
    "value_at_risk",
    "variance",
    "wang",
    "where",
]

_FUNCTIONS: list[Callable[..., Expr]] = [exp, log, sqrt, pos, normal_cdf, where, layer]
_SHAPES: list[Callable[..., Expr]] = [slope, convex, layers, no_moral_hazard]

WORDS: dict[str, Callable[..., Expr]] = {word.__name__: word for word in _FUNCTIONS + _SHAPES}
WORDS |= {"abs": absolute, "min": minimum, "max": maximum, "cvar": tvar}
WORDS |= SUMMARY_WORDS
