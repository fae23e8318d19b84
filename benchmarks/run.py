"""lpdesign beside a textbook cvxpy model with one variable per claim. Run it as: python benchmarks/run.py [NAME...]

Times cover everything from the array to the result, imports aside. The textbook time is that of the faster of HiGHS
and Clarabel; a solver that passes its time limit counts as taking that long, which understates the ratio. Where the
textbook model does not finish, the objectives are compared on fewer claims.
"""

import compileall
import platform
import resource
import subprocess
import sys
import time
import warnings
from pathlib import Path

import cvxpy as cp
import numpy as np

import lpdesign as lp

TAIL = {
    "minimize": "tvar(retained, 0.99) + 1.3 * mean(cover)",
    "subject_to": ["1.3 * mean(cover) <= 0.3", "no_moral_hazard()"],
}
VARIANCE = {"minimize": "variance(retained)", "subject_to": ["1.3 * mean(cover) <= 0.3"]}


def claims(count):
    return np.random.default_rng(7).lognormal(1.5, 1.0, count)


def timed(work, repeats=5):
    """The shortest time, and the answer."""
    runs = []
    for _ in range(repeats):
        start = time.perf_counter()
        answer = work()
        runs.append(time.perf_counter() - start)
    return min(runs), answer


def textbook(build, solvers, limit=30.0):
    """The time and objective of the faster solver. The second gets no more time than the first took."""
    best = limit, np.nan
    for solver in solvers:
        start, problem = time.perf_counter(), build()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                problem.solve(solver=solver, time_limit=best[0])
            except cp.SolverError:
                continue
        if problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE) and time.perf_counter() - start < best[0]:
            best = time.perf_counter() - start, problem.value
    return best


def without_moral_hazard(cover, x):
    rises = cp.diff(cp.hstack([np.zeros(1), cover]))
    return [rises >= 0, rises <= np.diff(x, prepend=0)]


def side_by_side(name, count, keys, build, solvers):
    def plain(amounts):
        return textbook(lambda: build(np.sort(amounts), cp.Variable(len(amounts))), solvers)

    amounts = claims(count)
    own, result = timed(lambda: lp.Model(amounts, **keys).solve())
    other, value = plain(amounts)
    more = "" if np.isfinite(value) else "more than "
    print(
        f"{name}, {count:,} claims: {own:.3f} s, {result.status}, against {more}{other:.1f} s: "
        f"{more}{other / own:.0f} times"
    )
    while not np.isfinite(value):
        amounts = amounts[: len(amounts) // 5]
        result, value = lp.Model(amounts, **keys).solve(), plain(amounts)[1]
    difference = abs(result.objective / value - 1)
    print(f"  on {len(amounts):,} claims the objectives differ by {difference:.0e}")
    if difference > 1e-5:
        raise AssertionError(f"{name}: the objectives are {result.objective} and {value}")


def tail():
    def build(x, cover):
        # With no moral hazard the largest claims keep the most. This solves faster than Rockafellar and Uryasev's form.
        risk, premium = cp.mean((x - cover)[-len(x) // 100 :]), 1.3 * cp.mean(cover)
        return cp.Problem(cp.Minimize(risk + premium), [premium <= 0.3, *without_moral_hazard(cover, x)])

    side_by_side("TVaR", 100_000, TAIL, build, ["CLARABEL", "HIGHS"])


def variance():
    def build(x, cover):
        spread = cp.sum_squares(x - cover - cp.Variable()) / len(x)
        return cp.Problem(cp.Minimize(spread), [1.3 * cp.mean(cover) <= 0.3, cover >= 0, cover <= x])

    side_by_side("variance", 100_000, VARIANCE, build, ["CLARABEL", "HIGHS"])


def ruin():
    def build(x, cover):
        ruined = cp.Variable(len(x), boolean=True)
        rescued = x - cover - 15 <= cp.multiply(np.maximum(x - 15, 0), ruined)
        return cp.Problem(
            cp.Minimize(cp.mean(ruined)), [rescued, 1.3 * cp.mean(cover) <= 0.3, *without_moral_hazard(cover, x)]
        )

    side_by_side("ruin", 10_000, TAIL | {"minimize": "prob(retained > 15)"}, build, ["HIGHS"])


def table():
    """Table 2 of Golubin and Gridin, whose retention has a closed form in Lambert's function."""
    from scipy.special import lambertw

    caps = np.array([4, 8, 12, 16, 20])
    exact = 10 * (1 + lambertw(np.expm1(-caps / 10) / np.e).real)
    edges = np.linspace(0, 200, 10_001)
    chances = -np.diff(np.exp(-edges / 10))
    x = 10 - np.diff(edges * np.exp(-edges / 10)) / chances

    def own():
        return [
            lp.Model(
                lp.exponential(10), minimize="mean(cover**2) / (0.5 * mean(cover))", subject_to=f"retained <= {q}"
            ).solve()
            for q in caps
        ]

    def on_even_cells(q):
        """Dinkelbach's iteration, until the ratio moves by less than 1e-6."""
        paid, ratio = x, np.inf
        while abs(ratio / (new := chances @ paid**2 / (chances @ paid)) - 1) > 1e-6:
            scaled, ratio, roots = cp.Variable(len(x)), new, np.sqrt(chances)
            limits = [scaled >= roots * np.maximum(x - q, 0), scaled <= roots * x]
            cp.Problem(cp.Minimize(cp.sum_squares(scaled) - ratio * roots @ scaled), limits).solve(solver="CLARABEL")
            paid = scaled.value / roots
        return new / 2

    (mine, results), (theirs, retentions) = timed(own, 3), timed(lambda: [on_even_cells(q) for q in caps], 1)
    error = max(abs(result.contract.breakpoints[0] / k - 1) for result, k in zip(results, exact, strict=True))
    far = max(abs(result.contract(1000) - (1000 - q)) for result, q in zip(results, caps, strict=True))
    print(
        f"Table 2: {mine:.2f} s, retention to {error:.0e}, tail to {far:.0e}; even cells "
        f"{theirs:.2f} s, to {np.max(np.abs(retentions / exact - 1)):.0e}"
    )


def large():
    """It runs first, so that the peak memory is its own. That includes Python, the libraries and the claims."""
    amounts = claims(10**7)
    own, status = timed(lambda: lp.Model(amounts, **TAIL).solve().status, 3)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    other = timed(lambda: np.sort(amounts).size, 3)[0]
    print(
        f"TVaR, 10 million claims: {own:.2f} s, {status}, against {other:.2f} s for numpy.sort: "
        f"{own / other:.1f} times as long, with a peak of {peak:.0f} MB"
    )


def growth():
    for name, keys in (("TVaR", TAIL), ("variance", VARIANCE)):
        times = []
        for count in (10**5, 10**6, 10**7):
            amounts = claims(count)
            times.append(timed(lambda x=amounts, keys=keys: lp.Model(x, **keys).solve(), 3)[0])
        print(
            f"{name}, 1e5, 1e6 and 1e7 claims: {', '.join(f'{each:.2f}' for each in times)} "
            f"s; {times[1] / times[0]:.1f} and {times[2] / times[1]:.1f} times"
        )


def start_up():
    model = Path(__file__).parents[1] / "models" / "papers" / "classical" / "borch.toml"
    commands = ["-m", "lpdesign", "solve", model], ["-c", "import cvxpy"]
    # An installed package has its bytecode compiled, as cvxpy has.
    compileall.compile_dir(Path(lp.__file__).parent, quiet=1)
    own, other = (
        timed(lambda each=each: subprocess.run([sys.executable, *each], check=True, capture_output=True), 9)[0]
        for each in commands
    )
    print(f"a small model as a process: {own:.2f} s against {other:.2f} s to import cvxpy, {own / other:.2f} times")


def insureds():
    keys = {"insurer_loading": 0.2, "reinsurer_loading": 0.5, "utility": "-exp(-0.2 * wealth)"}
    keys |= {"insurance": ["retained <= 2"], "reinsurance": ["cover <= 35"]}
    few, many = (timed(lp.JointModel("exponential(1)", insureds=n, **keys).solve, 2)[0] for n in (20, 2000))
    print(f"joint model: {few:.2f} s for 20 insureds and {many:.2f} s for 2,000, {many / few:.1f} times")


if __name__ == "__main__":
    print(f"{platform.machine()}, Python {platform.python_version()}, cvxpy {cp.__version__}")
    for benchmark in (large, growth, tail, variance, ruin, table, start_up, insureds):
        if benchmark.__name__ in sys.argv[1:] or not sys.argv[1:]:
            benchmark()
