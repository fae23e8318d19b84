"""Laws fitted to a sample by maximum likelihood.

In goes a sample's law with its observations, and a `Recipe`. Out comes the loss in which a fitted density stands for
the positive amounts, or for those above a threshold, with the `Fit` in its reading. An amount x adds log f(x) to the
log-likelihood, a capped one adds log S(cap), and each takes off log S(t) if losses below t were never reported.
"""

from lpdesign.losses.fitting.diagnostics import Diagnostics
from lpdesign.losses.fitting.estimates import FAMILY_NAMES
from lpdesign.losses.fitting.fitted import AUTO, TAILS, fitted

__all__ = ["AUTO", "FAMILY_NAMES", "TAILS", "Diagnostics", "fitted"]
