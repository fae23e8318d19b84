"""A programme without inuring, written so that every payment is linear in what is chosen.

A cover with no moral hazard is a share of each thin layer between two amounts of its loss (`thin_layers`, `ladder`),
within what its own conditions allow (`shape`). Its yearly recoveries are linear in those shares, as a quote's cash
flows are in its one share (`linear`, `affine_map`). `occurrences` does the same for what depends on single occurrences.
`convex_form` turns the objective and the constraints into a graph of convex nodes.
"""
