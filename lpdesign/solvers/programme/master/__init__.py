"""The convex method for programmes: column generation, with a small master problem.

The master (`restricted`) has one variable for each band of thin layers (`columns`). It sees the years in groups
(`pooling`), through cutting planes (`cuts`), or one by one as they are needed (`lazy_rows`). `approximation` keeps all
that it knows. Its multipliers price every thin layer in one pass, which gives a Lagrangian bound over all contracts
and shows which bands to split (`column_generation`). `integers` adds the choices that are whole numbers.
"""
