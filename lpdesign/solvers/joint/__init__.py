"""Insurance and reinsurance chosen together, both free in shape, for the insurer's greatest expected utility.

In: a `Market`, the conditions on each indemnity as a `ContractProblem`, and those on the treaty, written `in_means`.
Out: a `Pair`, which holds both contracts and a bound on the certainty equivalent.

Each round (`alternating`) moves the indemnity by a QP (`indemnity_step`), from what one more unit of payment would
gain (`payment_gains`), and then solves the treaty afresh by QPs on the law of the sum (`treaty_step`). The expected
utility is concave in the indemnity and in a cession that may depend on every claim, so its tangent at the last pair
bounds what any pair can gain (`tangent`), provided that the treaty's constraints are convex (`treaty_terms`).
"""
