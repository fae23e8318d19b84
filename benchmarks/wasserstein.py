"""The time to design a cover against a Wasserstein ball, as the number of claims grows.

python benchmarks/wasserstein.py CLAIMS.csv     # with a column called loss, such as the 2,167 Danish fire claims
"""

import sys
import time

import numpy as np
import pandas as pd

import lpdesign as lp


def solved(claims, order):
    """The result and its CPU seconds."""
    start = time.process_time()
    views = {"doubt": {"subject_to": f"wasserstein({order}) <= 0.5"}}
    result = lp.Model(claims, minimize="worst(doubt, tvar(retained, 0.95) + 1.6 * mean(cover))", views=views).solve()
    return result, time.process_time() - start


if __name__ == "__main__":
    claims = np.random.default_rng(1).permutation(pd.read_csv(sys.argv[1])["loss"].to_numpy())
    solved(claims[:10], 1)  # loads the solvers
    for order in (1, 2):
        for count in (len(claims) // 8, len(claims) // 2, len(claims)):
            result, seconds = solved(claims[:count], order)
            print(
                f"order {order}, {count:,} claims: {result.status} {result.objective:.7g} in {seconds:.1f} s",
                flush=True,
            )
