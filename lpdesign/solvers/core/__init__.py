"""What every method is given and what it returns, whether it designs a contract on one loss or a programme.

A `Problem` is a minimum to find. It judges a design, which makes a `Candidate`. A method returns a `Solution`: its best
candidate and a lower bound. `Problem.relative` is the one rule for the gap between the two.
"""
