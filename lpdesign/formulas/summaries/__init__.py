"""The summaries: the words that turn a term that varies from loss to loss into one number.

Each file here holds all that is true of a summary, as a subclass of `base.Summary`, and is found by being here.
Valuation, solvers and reports ask for those properties through `summary_of`, never for a summary's name.
"""

import pkgutil
from collections.abc import Callable, Iterator
from importlib import import_module

from lpdesign.formulas.expression import Expr
from lpdesign.formulas.summaries.base import Distortion, JointLaw, Summary, Threshold
from lpdesign.formulas.summaries.views import summaries_within, view_of, viewed

__all__ = [
    "SUMMARY_WORDS",
    "Distortion",
    "JointLaw",
    "Summary",
    "Threshold",
    "is_expectation",
    "is_probability",
    "is_quantile",
    "summaries_within",
    "summary_of",
    "view_of",
    "viewed",
]


def _declared() -> Iterator[tuple[type[Summary], Callable[..., Expr]]]:
    """Each summary in this folder, with the function beside it that bears its word."""
    for file in pkgutil.iter_modules(__path__):
        module = import_module(f"{__name__}.{file.name}")
        for kind in Summary.__subclasses__():
            if kind.__module__ == module.__name__:
                yield kind, getattr(module, kind.word)


_DECLARED = dict(_declared())
_KINDS = {kind.word: kind for kind in _DECLARED}
SUMMARY_WORDS = {kind.word: function for kind, function in _DECLARED.items()}


def summary_of(node: Expr) -> Summary:
    """What is declared of the summary at this node."""
    if node.op not in _KINDS:
        raise NotImplementedError(f"'{node.op}' is not a summary: no file under formulas/summaries declares it.")
    return _KINDS[node.op](*node.args)


def is_expectation(node: Expr) -> bool:
    """Whether the node is the mean of a term, or the probability of a condition."""
    return node.is_summary and summary_of(node).integrand is not None


def is_probability(node: Expr) -> bool:
    """Whether the node is the probability of a condition."""
    return node.is_summary and summary_of(node).takes_condition


def is_quantile(node: Expr) -> bool:
    """Whether the node is a quantile, so that a limit on it is one on a probability."""
    return node.is_summary and summary_of(node).is_quantile
