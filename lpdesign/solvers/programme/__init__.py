"""Reinsurance programmes: many treaties, each on every occurrence or on the year, judged on the year's result.

In goes a `ProgrammeProblem`. Out comes an `Solution`: a design that the ledger has valued, and a bound.

A cover with no moral hazard is a share of each thin layer between two amounts (`ladder`), so its yearly recoveries are
linear in those shares, as a quote's are in its one share (`formulation`). The formulas become the convex method's graph
(`form`). A small master problem (`outer`) sees the thin layers in `bands`, and the years in groups (`pooling`), by
tangents (`cuts`) or one by one (`single_years`). Its multipliers price every thin layer in one pass, which gives a
bound over all contracts and shows which bands to split (`generation`). `methods` reduces what is not convex to this.
"""
