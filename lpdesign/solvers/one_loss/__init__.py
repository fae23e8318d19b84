"""The best contract on one loss. In goes a `ContractProblem`, and out comes a `Solution`.

`rules` sorts its constraints, `structure` answers what the methods ask about it, and `methods` lists those in order.
`diagnosis` says why there is no answer.
"""
