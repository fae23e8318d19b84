"""Branch and bound on the terms of a programme: attachments, limits, annual deductibles and shares.

A real programme has few decisions and many years, so the search branches on the decisions. It needs no convexity.

`layers` states every choice as a quote with ranges. `cells` covers each treaty's ranges with boxes, and keeps limits on
what each box pays in each year. A `Region` (`regions`) has some cells of every treaty. `rows` writes the constraints,
and the objective held below a level, as sums over the treaties. `pruning` drops the cells that cannot meet those rows,
and `tree` splits what is left until nothing is. `incumbent` keeps the best design that `local_search` or a tree
finds. `search` shares the work among them, and each tree that comes to an end makes its level a bound.
"""
