"""Disciplined convex programming (Grant, Boyd and Ye, 2006): rules of composition under which convexity is certain.

`composition` turns a formula into a `graph` of convex and concave nodes, or names the term that is neither. The graph
can be valued, differentiated and written into a matrix form. `rewriting` finds equivalent forms of a row that is not
convex as it stands, and `monotonicity` says whether a formula rises with one of its summaries.
"""
