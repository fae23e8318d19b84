"""Programmes beside plain cvxpy models on HiGHS. Run it as: python benchmarks/programmes.py [NAME...]

Times are processor seconds from the data frame to the result, imports aside. Those of lpdesign are the best of three
runs. A plain model that passes its time limit counts as taking that long, which understates the ratio.
"""

import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import combinations

import cvxpy as cp
import numpy as np
import pandas as pd
from scipy import sparse

import lpdesign as lp

LEVEL, BUDGET, FIXED_LAYERS, TIME_LIMIT = 0.99, 0.15, 200, 120
LOADINGS = (1.5, 1.25, 1.6, 1.35, 1.45)


def events(years, lines, per_year=8):
    """Pareto and lognormal lines in turn."""
    random, frames = np.random.default_rng(7), []
    for line in range(lines):
        year = np.repeat(np.arange(years, dtype=np.int32), random.poisson(per_year / lines, years))
        loss = random.lognormal(5.5, 1.3, len(year)) if line % 2 else 800 * random.pareto(2 + 0.2 * line, len(year))
        frames.append(pd.DataFrame({"year": year, "line": np.int8(line), "loss": loss}))
    return pd.concat(frames, ignore_index=True)


def timed(work, repeats=3):
    runs = []
    for _ in range(repeats):
        start = time.process_time()
        answer = work()
        runs.append(time.process_time() - start)
    return min(runs), answer


def solved(frame, years, treaties, more=()):
    loss = {"file": frame, "column": "loss", "period": "year", "periods": years, "line": "line"}
    limits = [f"premium <= {BUDGET * frame['loss'].sum() / years}", *more]
    return lp.ProgrammeModel(loss, treaties=treaties, minimize=f"tvar(net, {LEVEL})", subject_to=limits).solve()


def designed(frame, years):
    lines = frame["line"].unique()
    treaties = {f"xl{n}": {"lines": [str(n)], "price": f"{LOADINGS[n]} * mean(cover)"} for n in lines}
    return solved(frame, years, treaties)


def in_layer(frame, years, attachment, limit):
    hit = frame[frame["loss"] > attachment]
    return np.bincount(hit["year"], np.minimum(hit["loss"] - attachment, limit), years)


def plain_lp(frame, years, columns, prices, room=None):
    """The least TVaR over shares of the columns, with a row for every year."""
    gross = np.bincount(frame["year"], frame["loss"], years)
    shares, quantile, excess = cp.Variable(len(prices), bounds=[0, 1]), cp.Variable(), cp.Variable(years, nonneg=True)
    held = [
        excess >= gross - sparse.hstack(columns).tocsr() @ shares - quantile,
        prices @ shares <= BUDGET * gross.mean(),
    ]
    held += [] if room is None else [room @ shares <= 1]
    problem = cp.Problem(cp.Minimize(quantile + cp.sum(excess) / (years * (1 - LEVEL)) + prices @ shares), held)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        problem.solve(solver="HIGHS", time_limit=TIME_LIMIT)
    return problem.value if problem.status == cp.OPTIMAL else np.nan


def with_fixed_layers(frame, years):
    columns, prices = [], []
    for line, own in frame.groupby("line"):
        falling = np.sort(own["loss"])[::-1]
        ranks = np.geomspace(1, len(falling) - FIXED_LAYERS, FIXED_LAYERS).astype(int) + np.arange(FIXED_LAYERS) - 1
        edges = np.append(0, falling[ranks][::-1])
        for attachment, limit in zip(edges, np.diff(edges), strict=False):
            recovered = in_layer(own, years, attachment, limit)
            columns.append(sparse.csc_array(recovered[:, None]))
            prices.append(LOADINGS[line] * recovered.mean())
    return plain_lp(frame, years, columns, np.array(prices))


def compare(name, own, plain):
    (own_time, result), (plain_time, value) = timed(own), timed(plain, 1)
    print(
        f"{name}: {own_time:.2f} s, {result.status}, {result.objective:.3f}; "
        f"plain {plain_time:.1f} s, {value:.3f}; {plain_time / own_time:.1f} times faster"
    )
    return plain_time


def small():
    frame = events(10_000, 5)
    compare("10,000 years, 5 lines", lambda: designed(frame, 10_000), lambda: with_fixed_layers(frame, 10_000))


def medium():
    frame = events(100_000, 1)
    compare("100,000 years, 1 line", lambda: designed(frame, 100_000), lambda: with_fixed_layers(frame, 100_000))


def large():
    times = []
    for years in (100_000, 1_000_000):
        frame = events(years, 5)
        seconds, result = timed(lambda: designed(frame, years), 3 if years < 1e6 else 1)  # noqa: B023
        times.append(seconds)
        print(f"{years:,} years, {len(frame):,} occurrences: {seconds:.2f} s, {result.status}, gap {result.gap:.0e}")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"{times[1] / times[0]:.1f} times as long; memory peaks at {peak:.2f} GB, the data frame included")


def quote_sheet(frame, years):
    """Ten layers on each of five lines, some of which overlap, with one reinstatement at 100%."""
    random, quotes = np.random.default_rng(3), {}
    for line, own in frame.groupby("line"):
        levels = np.round(np.quantile(own["loss"], 1 - np.geomspace(0.2, 2e-4, 11)), -1)
        for number in range(10):
            attachment, limit = levels[number], levels[min(number + 1 + number % 2, 10)] - levels[number]
            expected = in_layer(own, years, attachment, limit).mean()
            price = random.uniform(1.1, 1.6) * expected / (1 + expected / limit)
            quotes[f"q{line}_{number}"] = line, attachment, limit, price
    return quotes


def with_a_row_a_year(frame, years, quotes):
    columns, by_line = [], dict(list(frame.groupby("line")))
    for line, attachment, limit, price in quotes.values():
        recovered = np.minimum(in_layer(by_line[line], years, attachment, limit), 2 * limit)
        columns.append(sparse.csc_array((recovered - price * np.minimum(recovered, limit) / limit)[:, None]))
    lines, attachments, limits, prices = np.array(list(quotes.values())).T
    above = attachments[:, None] - attachments
    return plain_lp(frame, years, columns, prices, 1.0 * ((lines[:, None] == lines) & (above >= 0) & (above < limits)))


def quotes():
    years = 100_000
    frame = events(years, 5)
    sheet = quote_sheet(frame, years)
    treaties = {
        name: {"lines": [str(line)], "terms": f"{limit} xs {attachment}", "price": price, "reinstatements": [1]}
        for name, (line, attachment, limit, price) in sheet.items()
    }
    name = "50 quotes, 100,000 years"
    plain_time = compare(name, lambda: solved(frame, years, treaties), lambda: with_a_row_a_year(frame, years, sheet))
    whole = {name: keys | {"least_share": 0.5} for name, keys in treaties.items()}
    seconds, result = timed(lambda: solved(frame, years, whole, ["bought <= 8"]), 1)
    print(f"With least shares, 8 bought: {seconds:.1f} s, {result.status}; the plain LP took {plain_time:.1f} s")


def book_of_five(is_dependent):
    """The processor seconds and the peak of memory, in GB, to simulate a million years and choose five layers."""
    line = {"attritional": "gamma(mean=60, cv=0.1)", "distribution": "lognormal(mean=5, cv=2)", "income": 100}
    lines = dict.fromkeys("abcde", line | {"count": "poisson(mean=1)", "policy_limit": 200})
    treaties = {name: {"lines": name, "terms": "80 xs 20", "rate_on_income": 0.015} for name in lines}
    dependence = {"copula": "t(df=5)", "correlation": [[*pair, 0.3] for pair in combinations(lines, 2)]}
    keys = {"lines": lines, "treaties": treaties, "dependence": dependence if is_dependent else None}
    keys |= {"years": 1_000_000, "minimize": f"tvar(-result, {LEVEL})", "subject_to": "premium <= 5"}
    model = lp.ProgrammeModel  # imported before the clock starts
    seconds, result = timed(lambda: model(**keys).solve().to_dict(), 1)
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20, result["status"]


def dependent():
    """Each book has a process of its own, so that the peak of memory is its own."""
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        apart, joined = pool.map(book_of_five, (False, True))
    for name, (seconds, peak, status) in (("independent", apart), ("dependent", joined)):
        print(f"1,000,000 years and as many fresh ones, 5 {name} lines: {seconds:.1f} s, {peak:.2f} GB, {status}")
    print(f"{joined[0] / apart[0]:.2f} times the time, and {joined[1] / apart[1]:.2f} times the memory")


if __name__ == "__main__":
    # Those that measure memory go first, so that its peak is their own.
    benchmarks = {each.__name__: each for each in (dependent, large, small, medium, quotes)}
    for name in sys.argv[1:] or benchmarks:
        benchmarks[name]()
