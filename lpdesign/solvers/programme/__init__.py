"""Reinsurance programmes: many treaties, each on every occurrence or on the year, judged on the year's result.

In goes a `Renewal`. Out comes an `Answer`: a design that the ledger has valued, and a bound.

A cover with no moral hazard is a share of each thin layer between two amounts (`ladder`), so its yearly recoveries are
linear in those shares, as a quote's are in its one share (`stage`). The formulas become the convex method's graph
(`form`). A small master problem (`outer`) sees the thin layers in `bands`, and the years in groups (`pooling`), by
tangents (`cuts`) or one by one (`single_years`). Its multipliers price every thin layer in one pass, which gives a
bound over all contracts and shows which bands to split (`refinement`). `methods` reduces what is not convex to this.
"""

from lpdesign.solvers.programme.break_even import optional_quotes, price_by_solving_again, price_from_multipliers
from lpdesign.solvers.programme.few_layers import most_layers, of_any_shape
from lpdesign.solvers.programme.methods import solve
from lpdesign.solvers.programme.renewal import Answer, Renewal, Source, or_none

__all__ = [
    "Answer",
    "Renewal",
    "Source",
    "most_layers",
    "of_any_shape",
    "optional_quotes",
    "or_none",
    "price_by_solving_again",
    "price_from_multipliers",
    "solve",
]
