"""From a solver's payments to the simplest contract that does as well on the true loss.

In: a `ContractProblem`, and payments at some losses or a rough contract. Out: a `Candidate`, judged on the true loss.

`Recovery` (`simplifying`) fits a few straight segments to the payments, preferring the lines that the problem names,
and clips them to the limits. It then moves the few numbers that the shape leaves free (`parameters`): by Newton's
method until the constraints hold exactly, or by SQP to the nearest local optimum (`polishing`). Of candidates that
tie, `simplest` picks the one of least `complexity`.
"""
