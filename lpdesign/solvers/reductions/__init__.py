"""A problem restated as simpler ones, for one loss and for programmes alike.

Each reduction is a row of both tables of methods. It is given a `Case` and the table's `solve`, and carries the design,
the bound and the shadow prices of the simpler problems back to the one that was stated.

`rising_functions` minimises f(g) by minimising g. `ratios` is Dinkelbach's method. `products` takes logarithms. `cases`
solves each side of a where(...) on its own. `poles` keeps a divisor positive, and is applied when a model is read.
"""
