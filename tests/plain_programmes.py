"""Random small programmes, and what plain code makes of them: a claim-by-claim ledger, and a variable per amount."""

import itertools
import warnings
from collections import defaultdict

import cvxpy as cp
import numpy as np
import pandas as pd
from scipy.optimize import linprog
from scipy.stats import norm

import lpdesign as lp

LINES = ("a", "b", "c")


class Table:
    """A few years of losses, with ties, loss-free years, and perhaps weights or occurrences that hit several lines."""

    def __init__(self, random, years=None, shared=False):
        self.years = years or int(random.integers(6, 25))
        self.unit = 10.0 ** random.choice([-3, 0, 0, 3, 7])
        weights = random.dirichlet(np.full(self.years, 4.0)) if random.random() < 0.3 else None
        self.weights = np.full(self.years, 1 / self.years) if weights is None else weights
        self.rows = [(0, 0, line, 1.0 + position) for position, line in enumerate(LINES)]
        self.rows = self.rows if shared else [(0, event, *row[2:]) for event, row in enumerate(self.rows)]
        for year, event in itertools.product(range(self.years - 1), range(3, 7)):
            hit = [line for line in LINES if random.random() < 0.4] if shared else [random.choice(LINES)]
            if random.random() < 0.55:
                self.rows += [(year, event, line, np.round(random.lognormal(1.5, 1), 1) + 0.1) for line in hit]
        frame = pd.DataFrame(self.rows, columns=["year", "event", "line", "loss"])
        frame["loss"] *= self.unit
        self.keys = {"file": frame, "column": "loss", "period": "year", "periods": self.years, "line": "line"}
        self.keys |= {"event": "event", "rows": [1, len(frame)]}
        if weights is not None:
            frame["chance"] = weights[frame["year"]]
            self.keys["weight"] = "chance"

    def amounts(self, lines, basis="occurrence"):
        """The year and the size of each occurrence, or of each year, on these lines."""
        totals = defaultdict(float)
        for year, event, line, amount in self.rows:
            if line in lines:
                totals[year, event * (basis == "occurrence")] += amount
        return np.array([year for year, _ in totals]), np.round(list(totals.values()), 9)

    def annual(self, year, values):
        return (np.arange(self.years)[:, None] == year) * 1.0 @ values

    @property
    def gross(self):
        return self.annual(*self.amounts(LINES))


def random_quote(random, unit, basis="occurrence", least=0.0):
    """A quote's keys, and the same terms in units of 1."""
    terms = {"attachment": 0.0, "limit": np.inf, "price": float(random.uniform(2, 12))}
    keys = {"terms": "quota share", "basis": basis}
    if random.random() < 0.8:
        terms |= {"attachment": least + float(random.integers(0, 12)), "limit": float(random.integers(1, 15))}
        terms["price"] = float(random.uniform(0.03, 0.4)) * terms["limit"]
        keys["terms"] = f"{terms['limit'] * unit:.12g} xs {terms['attachment'] * unit:.12g}"
        if basis == "occurrence" and random.random() < 0.6:
            terms["reinstatements"] = keys["reinstatements"] = random.choice([0, 0.5, 1], random.integers(3)).tolist()
    for key in ("annual_deductible", "annual_limit"):
        if random.random() < 0.25:
            terms[key] = min(float(random.integers(1, 12)), terms["limit"] / 2 if basis == "year" else np.inf)
            keys[key] = terms[key] * unit
    return keys | {"price": terms["price"] * unit}, terms


def claim_by_claim(losses, terms):
    """One year's recovery and reinstatement premium at 100%, eroding the terms one claim after another."""
    limit, costs = terms["limit"], list(terms.get("reinstatements", []))
    deductible = terms.get("annual_deductible", 0.0)
    left = terms.get("annual_limit", np.inf)
    if "reinstatements" in terms:
        left = min(left, limit * (1 + len(costs)))
    recovered, charged, to_reinstate = 0.0, 0.0, [limit] * len(costs)
    for loss in losses:
        in_layer = min(max(loss - terms["attachment"], 0.0), limit)
        kept = min(in_layer, deductible)
        paid = min(in_layer - kept, left)
        deductible, left, recovered = deductible - kept, left - paid, recovered + paid
        for position, cost in enumerate(costs):
            used = min(paid, to_reinstate[position])
            to_reinstate[position] -= used
            paid -= used
            charged += cost * terms["price"] * used / limit
    return recovered, charged


def quote_by_year(table, lines, terms, basis="occurrence"):
    year, amounts = table.amounts(lines, basis)
    return np.array([claim_by_claim(amounts[year == each], terms) for each in range(table.years)]).T


def tail_mean(z, p, level):
    t = cp.Variable()
    return t + p @ cp.pos(z - t) / (1 - level)


def spread(z, p):
    return cp.norm(cp.multiply(np.sqrt(p), z - p @ z))


def wang(z, p, shift):
    """For equal weights: a mixture of the means of the largest."""
    weights = np.diff(norm.cdf(norm.ppf(np.linspace(0, 1, len(p) + 1)) + shift))
    return cp.dotsort(z, weights)


def expectile(z, p, held):
    t = cp.Variable()
    held.append(p @ z + 8 * (p @ cp.pos(z - t)) <= t)
    return t


class Draw:
    """A random convex programme of designed treaties and quotes, written out for both solvers."""

    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        self.table = table = Table(random, shared=random.random() < 0.3)
        self.p, self.treaties, self.held, self.texts = table.weights, {}, [], []
        self.covers, self.charges, self.premiums, self.layers = [], [], [], defaultdict(list)
        groups = [[LINES], [LINES[:1], LINES[1:]], [LINES[:1], LINES[1:2]]][random.integers(3)]
        basis = "year" if random.random() < 0.15 else "occurrence"
        for lines in groups:
            for _ in range(random.integers(1, 3)):
                (self._designed if random.random() < 0.7 else self._quoted)(lines, basis)
            self._share_room(lines)
        self.retained = table.gross - sum(self.covers)
        self.premium = sum(self.premiums)
        self.net = self.retained + self.premium + sum(self.charges)
        self._constraints()
        self.objective_text, self.objective = self._objective()

    def _designed(self, lines, basis):
        random, table, unit = self.random, self.table, self.table.unit
        year, amounts = table.amounts(lines, basis)
        # Whole numbers are knots too, since limits, quotes and rounding have their ends there.
        x = np.union1d(amounts, np.arange(1, amounts.max()))
        step = 2.0 * (random.random() < 0.15)
        x = np.arange(step, amounts.max() + step, step) if step else x
        widths, slopes = np.diff(x, prepend=0), cp.Variable(len(x))
        paid = np.clip(amounts[:, None] - (x - widths), 0, widths)
        cover = table.annual(year, paid) @ slopes
        keys = {"lines": list(lines), "basis": basis} | ({"round_to": step * unit} if step else {})
        rates = self.p @ table.annual(year, paid) / widths
        loading = float(np.round(random.uniform(1.05, 1.8), 2))
        prices = [
            ({"price": f"{loading} * mean(cover)"}, lambda: loading * self.p @ cover),
            ({"price": "mean(cover) + 0.2 * std(cover)"}, lambda: self.p @ cover + 0.2 * spread(cover, self.p)),
            (
                {"price": "mean(cover) + 0.1 * tvar(cover, 0.8)"},
                lambda: self.p @ cover + 0.1 * tail_mean(cover, self.p, 0.8),
            ),
            ({"rate_on_line": "rate + 0.2 * sqrt(rate)"}, lambda: (widths * (rates + 0.2 * rates**0.5)) @ slopes),
        ]
        price, premium = prices[random.choice(3 if step else 4)]
        running = np.tril(np.ones((len(x), len(x)))) * widths @ slopes
        conditions = [
            (f"cover <= {8 * unit}", running <= 8),
            ("slope(cover) <= 0.7", slopes <= 0.7),
            ("cover <= 0.5 * loss", running <= 0.5 * x),
            (f"cover <= pos(loss - {4 * unit})", running <= np.maximum(x - 4, 0)),
            ("convex(cover)", cp.diff(slopes) >= 0 if len(x) > 1 else slopes >= 0),
            (f"mean(cover) <= {1.5 * unit}", self.p @ cover <= 1.5),
        ]
        chosen = [conditions[each] for each in random.choice(len(conditions), random.integers(2))]
        self.held += [slopes >= 0, slopes <= 1, *(row for _, row in chosen)]
        self.treaties[f"t{len(self.treaties)}"] = keys | price | {"subject_to": [text for text, _ in chosen]}
        self.covers.append(cover)
        self.premiums.append(premium())
        self.layers[lines].append((np.append(0, x), slopes))

    def _quoted(self, lines, basis):
        keys, terms = random_quote(self.random, self.table.unit, basis)
        recovered, charged = quote_by_year(self.table, lines, terms, basis)
        share, most = cp.Variable(1), float(self.random.choice([0.6, 1.0]))
        self.held += [share >= 0, share <= most]
        self.treaties[f"q{len(self.treaties)}"] = keys | {"lines": list(lines), "share": [0, most]}
        self.covers.append(share[0] * recovered)
        self.charges.append(share[0] * charged)
        self.premiums.append(share[0] * terms["price"])
        self.layers[lines].append((np.array([terms["attachment"], terms["attachment"] + terms["limit"]]), share))

    def _share_room(self, lines):
        edges = np.unique(np.concatenate([own for own, _ in self.layers[lines]]).clip(max=1e6))
        middles = (edges[1:] + edges[:-1])[:, None] / 2
        self.held.append(
            sum(((middles > own[:-1]) & (middles < own[1:])) * 1.0 @ s for own, s in self.layers[lines]) <= 1
        )

    def _constraints(self):
        random, p, unit, gross = self.random, self.p, self.table.unit, self.table.gross
        budget, cap = (
            float(np.round(each, 3))
            for each in (random.uniform(0.05, 0.5) * p @ gross, random.uniform(0.5, 1) * gross.max())
        )
        rows = [
            (f"premium <= {budget * unit}", self.premium <= budget),
            (f"tvar(retained, 0.7) <= {0.8 * cap * unit}", tail_mean(self.retained, p, 0.7) <= 0.8 * cap),
            (f"retained <= {cap * unit}", self.retained <= cap),
            (f"std(retained) <= {cap / 3 * unit}", spread(self.retained, p) <= cap / 3),
        ]
        for position, (text, row) in enumerate(rows):
            if random.random() < (0.2 if position else 0.8):
                self.texts.append(text)
                self.held.append(row)

    def _objective(self):
        p, unit, kept = self.p, self.table.unit, self.retained + sum(self.charges)
        level = float(np.round(self.random.uniform(0.5, 0.95), 2))
        objectives = [
            (f"tvar(net, {level})", lambda: tail_mean(self.net, p, level)),
            (f"mean(net) + 0.3 * tvar(net, {level})", lambda: p @ self.net + 0.3 * tail_mean(self.net, p, level)),
            (f"variance(retained) / {unit} + premium", lambda: cp.square(spread(self.retained, p)) + self.premium),
            ("mean(net) + std(net)", lambda: p @ self.net + spread(kept, p)),
            (f"entropic(net, {0.1 / unit})", lambda: 10 * cp.log_sum_exp(0.1 * self.net + np.log(p))),
            (
                f"mean(pos(net - {12 * unit}) ** 2) / {unit} + premium",
                lambda: p @ cp.square(cp.pos(self.net - 12)) + self.premium,
            ),
            ("expectile(net, 0.9)", lambda: expectile(self.net, p, self.held)),
            ("wang(net, 0.8)", lambda: wang(kept, p, 0.8) + self.premium),
        ]
        text, objective = objectives[self.random.integers(len(objectives) - (np.ptp(p) > 0))]
        return text, objective()

    def model(self):
        return lp.ProgrammeModel(
            self.table.keys, treaties=self.treaties, minimize=self.objective_text, subject_to=self.texts
        )

    def solve_plainly(self):
        return optimum(self.objective, self.held)


def optimum(objective, held):
    """The least value: infinite if there is none, and NaN if the solver is unsure."""
    problem = cp.Problem(cp.Minimize(objective), held)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            problem.solve(solver="HIGHS" if problem.is_lp() else "CLARABEL")
        except cp.SolverError:
            return np.nan
    return problem.value if problem.status in ("optimal", "infeasible") else np.nan


def assert_agrees_with_plain_model(seed):
    draw = Draw(seed)
    plain = draw.solve_plainly()
    try:
        result = draw.model().solve()
    except lp.InfeasibleError:
        assert not plain < np.inf
        return
    objective, bound = result.objective / draw.table.unit, result.bound / draw.table.unit
    assert not bound > plain * (1 + 1e-6)
    assert not objective < plain * (1 - 1e-6)
    assert result.status == "optimal"
    assert not objective > plain * (1 + 2e-6)


def subsets(count):
    return (np.array(each) for each in itertools.product([False, True], repeat=count))


class Choice:
    """Random quotes with least shares and a count, and a VaR or a probability. Each setting of them all is an LP."""

    TAIL = 0.27

    def __init__(self, seed):
        random = np.random.default_rng(seed)
        self.table = table = Table(random, years=int(random.integers(4, 7)))
        count, unit = int(random.integers(2, 5)), table.unit
        quotes = [(LINES[each % 3], *random_quote(random, unit)) for each in range(count)]
        self.terms = [terms for *_, terms in quotes]
        self.least = random.choice([0, 0.3, 0.7], count)
        self.most_bought, self.budget = int(random.integers(1, 3)), random.uniform(1, 8)
        self.prices = np.array([terms["price"] for terms in self.terms])
        gains = [np.subtract(*quote_by_year(table, [line], terms)) for line, _, terms in quotes]
        self.effects = self.prices - np.array(gains).T
        self.kind = random.choice(["tvar", "value_at_risk", "prob", "cap"])
        self.threshold = np.quantile(table.gross, 0.7) + 0.013
        ruin = f"prob(net > {self.threshold * unit})"
        aims = {"prob": f"{unit} * {ruin} + 0.01 * premium", "cap": "mean(net)"}
        limits = [f"premium <= {self.budget * unit}", f"bought <= {self.most_bought}"]
        self.keys = {
            "treaties": {
                f"q{n}": keys | {"lines": [line], "least_share": self.least[n]}
                for n, (line, keys, _) in enumerate(quotes)
            },
            "minimize": aims.get(self.kind, f"{self.kind}(net, {1 - self.TAIL})"),
            "subject_to": limits + [f"{ruin} <= {self.TAIL}"] * int(self.kind == "cap"),
        }

    def by_enumeration(self):
        p = self.table.weights
        excusable = [each for each in subsets(len(p)) if self.kind == "prob" or p @ each <= self.TAIL]
        settings = (each for each in subsets(len(self.prices)) if each.sum() <= self.most_bought)
        return min(
            self._lp(*each) for each in itertools.product(settings, excusable[: 1 if self.kind == "tvar" else None])
        )

    def _lp(self, is_bought, is_excused):
        """In the shares, a level, and each year's excess over it."""
        p, gross, count = self.table.weights, self.table.gross, len(self.prices)
        rows = np.hstack([self.effects, -np.ones((len(p), 1)), -np.eye(len(p))])
        first, last = self.terms[0], self.terms[-1]
        ends = [each["attachment"] + each["limit"] for each in (first, last)]
        overlap = count == 4 and max(first["attachment"], last["attachment"]) < min(ends)
        limits = np.pad([self.prices, overlap * np.isin(np.arange(count), (0, 3))], ((0, 0), (0, 1 + len(p))))
        level = (None, None) if self.kind in ("tvar", "value_at_risk") else (self.threshold, self.threshold)
        excesses = [(0, None if each or self.kind == "tvar" else 0) for each in is_excused]
        of_shares, of_level, of_excesses, constant = {
            "tvar": (0 * self.prices, 1, p / self.TAIL, 0),
            "value_at_risk": (0 * self.prices, 1, 0 * p, 0),
            "prob": (0.01 * self.prices, 0, 0 * p, p @ is_excused),
            "cap": (p @ self.effects, 0, 0 * p, p @ gross),
        }[self.kind]
        bounds = [*zip(self.least * is_bought, 1.0 * is_bought, strict=True), level, *excesses]
        found = linprog(
            [*of_shares, of_level, *of_excesses], np.vstack([rows, limits]), [*-gross, self.budget, 1], bounds=bounds
        )
        return found.fun + constant if found.success else np.inf


def assert_agrees_with_enumeration(seed):
    choice = Choice(seed)
    best = choice.by_enumeration()
    try:
        result = lp.ProgrammeModel(choice.table.keys, **choice.keys).solve()
    except lp.InfeasibleError:
        assert best == np.inf
        return
    assert abs(result.objective / choice.table.unit - best) <= 1e-6 * best + 1e-9
    assert result.status == "optimal"
