"""Random models, each also written out the plain way: a variable for every amount, in cvxpy.

Nothing here uses lpdesign's formulas or solvers. Money is in units of `unit`, so the plain form is well scaled.
"""

import itertools
import warnings
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy import stats

import lpdesign as lp


@dataclass
class Term:
    """A summary of the cover, in text and as a function of a cvxpy expression; `degree` is its power of money."""

    text: str
    plain: object
    degree: int = 1


def tail_mean(z, p, level):
    if z.is_constant():
        return cp.Constant(min(t + p @ np.maximum(z.value - t, 0) / (1 - level) for t in z.value))
    t = cp.Variable()
    return t + p @ cp.pos(z - t) / (1 - level)


def distorted(z, p, g):
    """For a term that rises with the loss."""
    tails = np.clip(np.append(np.cumsum(p[::-1])[::-1], 0), 0, 1)
    return -np.diff(g(tails)) @ z


def random_law(random, unit, cells):
    """A loss table, and the middles and probabilities of its cells in that unit."""
    text, law = [
        (f"exponential({unit})", stats.expon()),
        (f"gamma(0.6, {2 * unit})", stats.gamma(0.6, scale=2)),
        (f"gamma(4, {unit / 4})", stats.gamma(4, scale=0.25)),
        (f"lognormal({np.log(unit)}, 0.8)", stats.lognorm(0.8)),
        (f"pareto(4.5, {3 * unit})", stats.lomax(4.5, scale=3)),
        (f"single_pareto(5, {unit})", stats.pareto(5)),
        (f"weibull(1.5, {unit})", stats.weibull_min(1.5)),
        (f"uniform({unit / 2}, {3 * unit})", stats.uniform(0.5, 2.5)),
        (f"gpd(-0.2, {unit})", stats.genpareto(-0.2)),
        (f"burr(2.5, 2, {2 * unit})", stats.burr12(2, 2.5, scale=2)),
    ][random.integers(10)]
    nothing = float(random.choice([0, 0, 0.4]))
    loss = {"distribution": text, "zero_probability": nothing}
    tails = np.concatenate([np.linspace(1, 0.1, cells // 2), np.geomspace(0.1, 1e-7, cells // 2)[1:]])
    x, p = law.isf((tails[1:] + tails[:-1]) / 2), -np.diff(tails) * (1 - nothing) / (1 - 1e-7)
    if nothing:
        x, p = np.append(0, x), np.append(nothing, p)
    return loss, x, p


class Draw:
    def __init__(self, seed, continuous=False):
        self.random = random = np.random.default_rng(seed)
        self.unit = float(random.choice([1, 1, 1e-6, 1e3, 1e6, 1e12]))
        if continuous:
            self.loss, self.x, self.p = random_law(random, self.unit, 300)
        else:
            self._sample()
        self.shape = str(random.choice(["free", "free", "monotone", "monotone", "rising", "kept", "half", "convex"]))
        self.is_monotone = self.shape in ("monotone", "half", "convex")
        self.aims = [(self._risk(), 1.0)]
        if random.random() < 0.6:
            self.aims.append((self._price(), float(random.choice([0.3, 1.0]))))
        self.rows = [self._row(first=k == 0) for k in range(random.integers(1, 4))]

    def _sample(self):
        random = self.random
        count = int(random.choice([1, 2, 3, 6, 15, 60, 300]))
        amounts = random.lognormal(0, random.choice([0.3, 1, 1.5]), count)
        amounts = np.round(amounts, 1) if random.random() < 0.4 else amounts
        amounts[random.random(count) < random.choice([0, 0, 0.3])] = 0
        weights = random.random(count) + 0.02 if random.random() < 0.4 else np.ones(count)
        self.loss = lp.sample(amounts * self.unit, weights)
        self.x, index = np.unique(amounts, return_inverse=True)
        self.p = np.bincount(index, weights) / weights.sum()

    def _pick(self, plain, monotone):
        terms = plain + monotone * self.is_monotone
        return terms[self.random.integers(len(terms))]

    def _risk(self):
        x, p, u, level = self.x, self.p, self.unit, float(self.random.choice([0.5, 0.9, 0.99]))
        at = min(int(np.searchsorted(np.cumsum(p), level - 1e-12)), len(x) - 1)
        inside = (x > 0.55) & (x < 2.05)
        plain = [
            Term("variance(retained)", lambda c: p @ cp.square(x - c - p @ (x - c)), 2),
            Term("mean(retained**2)", lambda c: p @ cp.square(x - c), 2),
            Term(
                "mean(retained) + std(retained)",
                lambda c: p @ (x - c) + cp.norm(cp.multiply(p**0.5, x - c - p @ (x - c))),
            ),
            Term("semivariance(retained)", lambda c: p @ cp.square(cp.pos(x - c - p @ (x - c))), 2),
            Term(f"tvar(retained, {level})", lambda c: tail_mean(x - c, p, level)),
            Term(f"mean(pos(retained - {u}))", lambda c: p @ cp.pos(x - c - 1)),
            Term(f"mean(retained * min(loss, {2 * u}))", lambda c: (p * np.minimum(x, 2)) @ (x - c), 2),
            Term(f"mean(abs(retained - {u / 2}))", lambda c: p @ cp.abs(x - c - 0.5)),
            Term(f"mean((retained / {u})**1.5)", lambda c: p @ cp.power(cp.pos(x - c), 1.5), 0),
            Term("sqrt(mean(retained^2))", lambda c: cp.norm(cp.multiply(p**0.5, x - c))),
            Term(
                f"max(2 * mean(retained), cvar(retained, {level}))",
                lambda c: cp.maximum(2 * p @ (x - c), tail_mean(x - c, p, level)),
            ),
            Term(
                f"mean(where(loss > {0.55 * u} and loss < {2.05 * u}, retained**2, {u} * retained))",
                lambda c: (p * inside) @ cp.square(x - c) + (p * ~inside) @ (x - c),
                2,
            ),
            Term(f"mean(loss - {u} * log(1 + cover / {u}))", lambda c: p @ (x - cp.log(1 + c))),
            Term(f"mean(loss - min(cover, {1.5 * u}))", lambda c: p @ (x - cp.minimum(c, 1.5))),
        ]
        if not isinstance(self.loss, dict) or self.loss["distribution"][:3] in ("exp", "gam", "wei", "uni"):
            plain += [
                Term(f"entropic(retained, {0.2 / u})", lambda c: 5 * cp.log_sum_exp(0.2 * (x - c) + np.log(p))),
                Term(
                    f"mean(exp({0.2 / u} * (retained + 1.2 * mean(cover))))",
                    lambda c: p @ cp.exp(0.2 * (x - c + 1.2 * p @ c)),
                    0,
                ),
            ]
        monotone = [
            Term(f"value_at_risk(retained, {level})", lambda c: (x - c)[at]),
            Term("distortion(retained, dual_power)", lambda c: distorted(x - c, p, lambda s: 1 - (1 - s) ** 3)),
            Term(
                "wang(retained, 0.7)", lambda c: distorted(x - c, p, lambda s: stats.norm.cdf(stats.norm.ppf(s) + 0.7))
            ),
        ]
        return self._pick(plain, monotone * 2)

    def _price(self):
        x, p, u = self.x, self.p, self.unit
        plain = [
            *[Term("1.25 * mean(cover)", lambda c: 1.25 * p @ c)] * 3,
            Term(f"mean(cover) + {0.3 / u} * variance(cover)", lambda c: p @ c + 0.3 * p @ cp.square(c - p @ c)),
            Term("mean(cover) + 0.3 * std(cover)", lambda c: p @ c + 0.3 * cp.norm(cp.multiply(p**0.5, c - p @ c))),
            Term(f"mean(cover * where(loss > {1.55 * u}, 1.6, 1.1))", lambda c: (p * np.where(x > 1.55, 1.6, 1.1)) @ c),
            Term(f"mean(cover * (1 + sqrt(loss / {u})))", lambda c: (p * (1 + x**0.5)) @ c),
            Term(f"mean(cover + 0.2 * cover**2 / {u})", lambda c: p @ (c + 0.2 * cp.square(c))),
            Term(f"mean(cover * (1 + normal_cdf(loss / {u} - 1)))", lambda c: (p * (1 + stats.norm.cdf(x - 1))) @ c),
            Term("0.9 * mean(cover) + 0.1 * tvar(cover, 0.8)", lambda c: 0.9 * p @ c + 0.1 * tail_mean(c, p, 0.8)),
        ]
        return self._pick(
            plain, [Term("proportional_hazard(cover, 0.7)", lambda c: distorted(c, p, lambda s: s**0.7))] * 2
        )

    def _row(self, first):
        """A constraint's text, and a function that gives its excess."""
        x, p, u, random = self.x, self.p, self.unit, self.random
        share = float(np.round(random.uniform(0.05, 0.9), 2))
        if first or random.random() < 0.3:
            term = self._price() if first else self._risk()
            cap = float(f"{term.plain(cp.Constant(share * x)).value:.3g}") * 1.013 + 1e-3
            return f"{term.text} <= {cap * u**term.degree}", lambda c: term.plain(c) - cap
        top, floor = float(np.round(3 * share, 2)) + 0.003, share / 3 * float(p @ x)
        return [
            (f"cover <= {top * u}", lambda c: c - top),
            (f"cover <= {share} * loss", lambda c: c - share * x),
            (f"cover >= {share / 5} * loss", lambda c: share / 5 * x - c),
            (f"retained <= {4 * top * u}", lambda c: x - c - 4 * top),
            (f"mean(cover) >= {floor * u}", lambda c: floor - p @ c),
            (f"mean(cover) == {floor * u}", lambda c: cp.abs(floor - p @ c)),
            (f"retained + 1.2 * mean(cover) <= {5 * top * u}", lambda c: x - c + 1.2 * p @ c - 5 * top),
            (f"where(loss < {1.05 * u}, cover, 0) <= 0", lambda c: cp.multiply(1.0 * (x < 1.05), c)),
            (f"cover <= layer(loss, {3 * top * u}, {0.2 * u})", lambda c: c - np.clip(x - 0.2, 0, 3 * top)),
            (f"loss > {2.05 * u} or cover <= {share} * loss", lambda c: cp.multiply(1.0 * (x < 2.05), c - share * x)),
            (f"cover <= sqrt({top * u} * loss)", lambda c: c - np.sqrt(top * x)),
        ][random.integers(11)]

    def model(self):
        shapes = {
            "free": [],
            "monotone": ["no_moral_hazard()"],
            "rising": ["slope(cover) >= 0"],
            "kept": ["slope(retained) >= 0"],
            "half": ["0 <= slope(cover) <= 0.6"],
            "convex": ["convex(cover)"],
        }
        objective = " + ".join(f"{factor / self.unit**term.degree} * ({term.text})" for term, factor in self.aims)
        constraints = [text for text, _ in self.rows] + shapes[self.shape]
        return lp.Model(
            self.loss, minimize=objective, subject_to=constraints, define={"dual_power(s)": "1 - (1 - s)^3"}
        )

    def objective(self, cover):
        return sum(factor * term.plain(cover) for term, factor in self.aims)

    def excesses(self, cover):
        found = [-cover, cover - self.x, *(excess(cover) for _, excess in self.rows)]
        widths = np.diff(self.x, prepend=0)
        rises = cp.diff(cp.hstack([np.zeros(1), cover]))
        found += [-rises] * (self.shape not in ("free", "kept"))
        found += [rises - widths * (0.6 if self.shape == "half" else 1)] * (self.shape not in ("free", "rising"))
        if self.shape == "convex" and np.count_nonzero(widths) > 1:
            slopes = rises[widths > 0] / widths[widths > 0]
            found.append(-cp.diff(slopes))
        return found

    def solve_plainly(self, allowance=0.0):
        """The optimum, infinite if there is none, or NaN if the solver cannot tell."""
        cover = cp.Variable(len(self.x))
        problem = cp.Problem(cp.Minimize(self.objective(cover)), [each <= allowance for each in self.excesses(cover)])
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                problem.solve(solver="CLARABEL")
        except cp.SolverError:
            return np.nan
        return problem.value if problem.status in ("optimal", "infeasible") else np.nan


def assert_agrees_on_sample(seed):
    draw = Draw(seed)
    plain = draw.solve_plainly()
    try:
        result = draw.model().solve()
    except lp.InfeasibleError:
        assert not draw.solve_plainly(-1e-6) < np.inf and not draw.solve_plainly() < np.inf
        return
    cover = cp.Constant(result.contract(draw.x * draw.unit) / draw.unit)
    assert max(np.max(each.value) for each in draw.excesses(cover)) <= 1e-6 * (1 + draw.x[-1])
    assert abs(draw.objective(cover).value - result.objective) <= 1e-8 * (1 + result.objective)
    assert result.status == "optimal"
    if np.isfinite(plain):
        assert result.objective <= plain + 3e-6 * plain + 3e-7
        assert result.bound <= plain + 1e-6 * plain + 3e-7


def assert_agrees_on_law(seed):
    """The plain form has 300 cells and no far tail, so it agrees only roughly, and can be met where the law cannot."""
    draw = Draw(seed, continuous=True)
    plain = draw.solve_plainly()
    try:
        result = draw.model().solve()
    except lp.InfeasibleError as error:
        is_in_tail = any("retained <=" in text or "retained +" in text or "convex" in text for text in error.conflict)
        assert is_in_tail or not draw.solve_plainly(-0.01) < np.inf
        return
    assert result.status == "optimal"
    cover = cp.Constant(result.contract(draw.x * draw.unit) / draw.unit)
    assert abs(draw.objective(cover).value - result.objective) <= 0.03 * result.objective + 0.01
    if np.isfinite(plain) and not any(text.startswith("retained") or draw.shape == "convex" for text, _ in draw.rows):
        assert result.objective <= 1.03 * plain + 0.01


def by_enumeration(x, p, threshold, aim, rows, monotone):
    """The best over every set of amounts whose retained part may exceed the threshold, each a convex problem."""
    best = np.inf
    for ruined in itertools.product([False, True], repeat=len(x)):
        cover, ruined = cp.Variable(len(x)), np.array(ruined)
        ruin = p @ ruined
        held = [
            cover >= 0,
            cover <= x,
            cp.multiply(1.0 * ~ruined, x - cover - threshold) <= 0,
            *rows(cover, cp.Constant(ruin)),
        ]
        rises = cp.diff(cp.hstack([np.zeros(1), cover]))
        held += {"": [], "rising": [rises >= 0], "both": [rises >= 0, rises <= np.diff(x, prepend=0)]}[monotone]
        if not np.any(ruined & (x <= threshold)):
            problem = cp.Problem(cp.Minimize(aim(cover, ruin) + 0 * cp.sum(cover)), held)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                problem.solve(solver="CLARABEL")
            best = min(best, problem.value) if problem.status == "optimal" else best
    return best


def assert_agrees_with_enumeration(seed):
    random = np.random.default_rng(seed)
    x = np.unique(np.round(random.uniform(0.5, 20, random.integers(2, 7)), 1))
    p = random.dirichlet(np.ones(len(x)) * 2) if random.random() < 0.7 else np.full(len(x), 1 / len(x))
    threshold, budget, chance = (
        float(np.round(random.uniform(2, 9), 2)) + 0.003,
        random.uniform(0.1, 0.5) * p @ x,
        random.uniform(0.1, 0.6),
    )
    ruin, monotone = f"prob(retained > {threshold})", str(random.choice(["", "", "", "rising", "both"]))
    spread = lambda z: p @ cp.square(z - p @ z)  # noqa: E731
    text, aim, capped = [
        (ruin, lambda c, r: r, False),
        (f"{ruin} + 0.05 * mean(cover)", lambda c, r: r + 0.05 * p @ c, False),
        ("mean(cover)", lambda c, r: p @ c, True),
        ("mean(retained**2) + 3 * mean(cover)", lambda c, r: p @ cp.square(x - c) + 3 * p @ c, True),
        ("variance(retained)", lambda c, r: spread(x - c), True),
    ][random.integers(5)]
    price_text, price = [
        ("mean(cover)", lambda c: p @ c),
        ("mean(cover)", lambda c: p @ c),
        ("mean(cover + 0.1 * cover**2)", lambda c: p @ (c + 0.1 * cp.square(c))),
        ("mean(cover) + 0.1 * variance(cover)", lambda c: p @ c + 0.1 * spread(c)),
    ][random.integers(4)]
    texts = [f"{price_text} <= {budget}", *[f"{ruin} <= {chance}"] * capped]
    texts += {"": [], "rising": ["slope(cover) >= 0"], "both": ["no_moral_hazard()"]}[monotone]
    best = by_enumeration(x, p, threshold, aim, lambda c, r: [price(c) <= budget, *[r <= chance] * capped], monotone)
    try:
        result = lp.Model(lp.discrete(x, p), minimize=text, subject_to=texts).solve()
    except lp.InfeasibleError:
        assert best == np.inf
        return
    assert abs(result.objective - best) <= 3e-6 * best + 1e-7
    assert result.status == "optimal"
