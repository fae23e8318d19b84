"""Branch and bound beside a big-M MILP and differential evolution. Run it as: python benchmarks/placing.py [NAME...]

Times are processor seconds in one run, once the years are there. The objective is the VaR at 99.5%, within a budget.
"""

import sys
import time
import tomllib
from pathlib import Path

import cvxpy as cp
import numpy as np
from programmes import events, in_layer, solved, timed
from scipy.optimize import differential_evolution

import lpdesign as lp

LEVEL, YEARS, STEP, TIME_LIMIT = 0.995, 100_000, 500, 120
VAR, RATE_ON_LINE = f"value_at_risk(net, {LEVEL})", "1.3 * rate + 0.01"
RENEWAL = Path(__file__).parents[1] / "models" / "examples" / "renewal"


def renewal(name, **each_treaty):
    keys = tomllib.loads((RENEWAL / name).read_text()) | {"minimize": VAR}
    for treaty in keys["treaties"].values() if each_treaty else ():
        treaty |= each_treaty
    del keys["kind"]
    return lp.ProgrammeModel(**lp.ProgrammeModel.with_files_in(RENEWAL, keys))


def five_quotes():
    """The MILP has a binary only for the years that could pass the level, each with its least big-M."""
    model = renewal("quotes.toml")
    seconds, result = timed(model.solve, 1)
    problem = model.problem()
    alone = [problem.valuation(dict.fromkeys(result.treaties, 0.0) | {name: 1.0}) for name in result.treaties]
    gross, prices = (
        model.years.gross,
        np.array([each.whole_premium(name) for each, name in zip(alone, result.treaties, strict=True)]),
    )
    columns = np.column_stack([each.values(model.scope.formula("net"))[1] - gross for each in alone]) / 1e6
    gross, places = gross / 1e6, round(len(gross) * (1 - LEVEL))
    floor, most = np.sort(gross + columns.clip(max=0).sum(axis=1))[-places - 1], gross + columns.clip(min=0).sum(axis=1)
    kept = most > floor
    shares, level, excused = (
        cp.Variable(len(prices), bounds=[0, 1]),
        cp.Variable(),
        cp.Variable(kept.sum(), boolean=True),
    )
    held = [gross[kept] + columns[kept] @ shares - level <= cp.multiply(most[kept] - floor, excused), level >= floor]
    milp = cp.Problem(cp.Minimize(level), [*held, cp.sum(excused) <= places, prices / 1e6 @ shares <= 3])
    plain_seconds, value = timed(lambda: milp.solve(solver="HIGHS", mip_rel_gap=1e-6, time_limit=TIME_LIMIT), 1)
    print(f"Five quotes: {seconds:.1f} s, {result.status}, {result.objective:.0f}")
    print(
        f"  MILP: {plain_seconds:.1f} s, {milp.status}, {1e6 * value:.0f}; {plain_seconds / seconds:.1f} times as long"
    )


def two_lines():
    seconds, result = timed(renewal("design.toml", round_to=1e6, subject_to="layers(cover) <= 1").solve, 1)
    print(f"One layer a line: {seconds:.1f} s, {result.status}, {result.objective:.0f}, gap {result.gap:.2%}")


class Book:
    """A layer to choose on each of some lines, and quotes in steps of 5% on more, with a ledger in plain NumPy."""

    def __init__(self, layers, quoted_lines=0):
        self.frame = events(YEARS, layers + quoted_lines, per_year=2 * (layers + quoted_lines))
        self.gross = np.bincount(self.frame["year"], self.frame["loss"], YEARS)
        self.budget = 0.12 * self.gross.mean()
        lines = [own[own["loss"] > 2 * STEP] for _, own in self.frame.groupby("line")]
        self.lines, self.quotes = lines[:layers], []
        ranges = {"attachment": [2 * STEP, 20 * STEP], "limit": [0, 40 * STEP], "round_to": STEP}
        self.treaties = {f"xl{n}": {"lines": [str(n)], "rate_on_line": RATE_ON_LINE} | ranges for n in range(layers)}
        for line in range(layers, layers + quoted_lines):
            for size in 2 * STEP * 2 ** np.arange(5):
                self.quotes.append(self._net_cost(lines[line], size, size))
                keys = {"lines": [str(line)], "terms": f"{size} xs {size}", "rate_on_line": RATE_ON_LINE}
                self.treaties[f"q{line}_{size}"] = keys | {"share_step": 0.05}

    @staticmethod
    def _net_cost(line, attachment, limit):
        recovered = in_layer(line, YEARS, attachment, limit)
        return 1.3 * recovered.mean() + 0.01 * limit, recovered

    def objective(self, steps):
        layers = STEP * np.reshape(steps[: 2 * len(self.lines)], (-1, 2))
        parts = [(1.0, *self._net_cost(line, *layer)) for line, layer in zip(self.lines, layers, strict=True)]
        parts += [(0.05 * count, *quote) for count, quote in zip(steps[layers.size :], self.quotes, strict=True)]
        premium = sum(share * price for share, price, _ in parts)
        net = self.gross + premium - sum(share * recovered for share, _, recovered in parts)
        rank = round(YEARS * LEVEL) - 1
        return np.partition(net, rank)[rank] + 100 * max(premium - self.budget, 0)

    def evolved(self):
        """The time and the best objective after each generation."""
        bounds = [(2, 20), (0, 40)] * len(self.lines) + [(0, 20)] * len(self.quotes)
        start, history = time.process_time(), []

        def record(intermediate_result):
            history.append((time.process_time() - start, intermediate_result.fun))
            return history[-1][0] > TIME_LIMIT / 2

        differential_evolution(
            self.objective, bounds, integrality=True, seed=1, tol=1e-4, polish=False, callback=record
        )
        return history

    def branched(self):
        """The result, and the time and the objective at each report of progress."""
        loss = {"file": self.frame, "column": "loss", "period": "year", "periods": YEARS, "line": "line"}
        model = lp.ProgrammeModel(loss, treaties=self.treaties, minimize=VAR, subject_to=f"premium <= {self.budget}")
        start, history = time.process_time(), []

        def record(line):
            if "objective" in line:
                history.append(
                    (time.process_time() - start, float(line.split("objective ")[1].split(", ")[0].replace(",", "")))
                )

        result = model.solve(progress=record)
        return result, [*history, (time.process_time() - start, result.objective)]


def race(name, book):
    (result, own), evolved = book.branched(), book.evolved()
    as_good = min((seconds for seconds, value in own if value <= evolved[-1][1] * (1 + 1e-6)), default=np.inf)
    behind = [at for at, value in evolved if value * (1 + 1e-6) < min((v for t, v in own if t <= at), default=np.inf)]
    print(f"{name}: {own[-1][0]:.1f} s, {result.status}, {result.objective:.2f}, gap {result.gap:.2%}")
    print(f"  evolution: {evolved[-1][0]:.1f} s, {evolved[-1][1]:.2f}, which lpdesign matched in {as_good:.1f} s")
    print(
        f"  it was ahead after {len(behind)} of its {len(evolved)} generations, last at {max(behind, default=0):.1f} s"
    )


def three_layers():
    race("One layer on each of 3 lines", Book(3))


def many_decisions():
    race("15 quotes and 6 layers", Book(6, quoted_lines=3))


def many_treaties():
    """The least TVaR, with every other treaty priced by its standard deviation."""
    times = []
    for count in (6, 20):
        frame = events(20_000, count, per_year=count)
        prices = ["1.3 * mean(cover)", "mean(cover) + 0.1 * std(cover)"]
        treaties = {f"xl{n}": {"lines": [str(n)], "price": prices[n % 2]} for n in range(count)}
        seconds, result = timed(lambda: solved(frame, 20_000, treaties), 1)  # noqa: B023
        times.append(seconds)
        print(f"{count} designed treaties: {seconds:.1f} s, {result.status}")
    print(f"{times[1] / times[0]:.1f} times as long")


if __name__ == "__main__":
    benchmarks = {each.__name__: each for each in (five_quotes, two_lines, three_layers, many_decisions, many_treaties)}
    for name in sys.argv[1:] or benchmarks:
        benchmarks[name]()
