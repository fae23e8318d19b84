"""Random models, each also written out the plain way: a variable for every amount, in cvxpy.

Nothing here uses lpdesign's formulas or solvers. Money is in units of `unit`, so the plain form is well scaled.
"""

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
        return cp.Constant(np.min(z.value + np.maximum(z.value - z.value[:, None], 0) @ p / (1 - level)))
    t = cp.Variable()
    return t + p @ cp.pos(z - t) / (1 - level)


def wang(shift):
    return lambda s: stats.norm.cdf(stats.norm.ppf(s) + shift)


def named_law(index, unit):
    """A law in text with this unit of money, and as scipy has it with a unit of 1."""
    return [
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
    ][index]


# Where the terms below have their steps and kinks, and the levels of their quantiles.
STEPS = np.array([0.2, 0.55, 1.05, 1.55, 2, 2.05])
LEVELS = np.array([0.5, 0.8, 0.9, 0.99])


def nodes_of(law, nothing):
    """Losses, their weights and their chances of being exceeded, by Gauss's rule on panels of probability.

    Nodes of next to no weight stand on each quantile and beside each step, where constraints must hold too.
    """
    rarity = np.concatenate([np.arange(2.3, 8, 0.06), np.arange(8, 12, 0.25), np.arange(12, 29, 1.0)])
    body = np.concatenate([1 - np.geomspace(1e-6, 0.008, 8), np.linspace(1, 0.1, 80)[:-1]])
    marked = np.concatenate([law.sf(STEPS), (1 - LEVELS) / (1 - nothing)])
    edges = -np.log(np.unique(np.concatenate([body, np.exp(-rarity), marked[(marked > 1e-12) & (marked < 1)]])))[::-1]
    edges = edges[np.diff(edges, prepend=-1) > 1e-9]
    points, weights = np.polynomial.legendre.leggauss(3)
    tails = np.exp(-(edges[:-1, None] + np.diff(edges)[:, None] * (points + 1) / 2)).ravel()
    x, p = law.isf(tails), (np.diff(edges)[:, None] * weights / 2).ravel() * tails * (1 - nothing)
    probes = np.concatenate([STEPS * (1 - 1e-5), STEPS * (1 + 1e-5), law.isf((1 - LEVELS) / (1 - nothing))])
    probes = probes[(probes > x[0]) & (probes < x[-1])]
    x, p = np.append(x, probes), np.append(p, np.full(len(probes), 1e-14))
    if nothing:
        x, p = np.append(x, 0), np.append(p, nothing)
    x, index = np.unique(x, return_inverse=True)
    return x, np.bincount(index, p), law.sf(x) * (1 - nothing)


class Draw:
    shapes = ("free", "free", "monotone", "monotone", "rising", "kept", "half", "convex")
    tails = None  # of a law: the chance with which each node is exceeded
    views = None

    def __init__(self, seed, continuous=False):
        self.random = random = np.random.default_rng(seed)
        self.unit = float(random.choice([1, 1, 1e-6, 1e3, 1e6, 1e12]))
        if continuous:
            self._law()
        else:
            self._sample()
        self.shape = str(random.choice(self.shapes))
        self.is_monotone = self.shape in ("monotone", "half", "convex", "share")
        self.aims = [(self._risk(), 1.0)]
        if random.random() < 0.6:
            self.aims.append((self._price(), float(random.choice([0.3, 1.0]))))
        self.rows = [self._row(first=k == 0) for k in range(random.integers(1, 4))]

    def _law(self):
        self.family = self.random.integers(10)
        text, self.law = named_law(self.family, self.unit)
        nothing = float(self.random.choice([0, 0, 0.4]))
        self.loss = {"distribution": text, "zero_probability": nothing}
        self.x, self.p, self.tails = nodes_of(self.law, nothing)

    def _mean(self, z, weights):
        """A mean as a variable of its own, since one written out in every row would make the matrix dense."""
        if z.is_constant():
            return weights @ z
        mean = cp.Variable()
        self.ties.append(mean == weights @ z)
        return mean

    def _centred(self, z, weights):
        return z - self._mean(z, weights)

    def _distorted(self, g):
        """The weights of a distortion measure, for a term that rises with the loss from 0."""
        if self.tails is None:
            return -np.diff(g(np.clip(np.append(np.cumsum(self.p[::-1])[::-1], 0), 0, 1)))
        step = 1e-4 * np.minimum(self.tails, 1 - self.tails)
        return self.p * (self.x > 0) * (g(self.tails + step) - g(self.tails - step)) / (2 * step)

    def _quantile(self, level):
        """The index of the lower quantile."""
        if self.tails is None:
            return min(int(np.searchsorted(np.cumsum(self.p), level - 1e-12)), len(self.x) - 1)
        return int(np.argmax(self.tails <= (1 - level) * (1 + 1e-9)))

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
        at = self._quantile(level)
        inside = (x > 0.55) & (x < 2.05)
        plain = [
            Term("variance(retained)", lambda c: p @ cp.square(self._centred(x - c, p)), 2),
            Term("mean(retained**2)", lambda c: p @ cp.square(x - c), 2),
            Term(
                "mean(retained) + std(retained)",
                lambda c: p @ (x - c) + cp.norm(cp.multiply(p**0.5, self._centred(x - c, p))),
            ),
            Term("semivariance(retained)", lambda c: p @ cp.square(cp.pos(self._centred(x - c, p))), 2),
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
                    lambda c: p @ cp.exp(0.2 * (x - c + 1.2 * self._mean(c, p))),
                    0,
                ),
            ]
        monotone = [
            Term(f"value_at_risk(retained, {level})", lambda c: (x - c)[at]),
            Term("distortion(retained, dual_power)", lambda c: self._distorted(lambda s: 1 - (1 - s) ** 3) @ (x - c)),
            Term("wang(retained, 0.7)", lambda c: self._distorted(wang(0.7)) @ (x - c)),
        ]
        return self._pick(plain, monotone * 2)

    def _price(self):
        x, p, u = self.x, self.p, self.unit
        plain = [
            *[Term("1.25 * mean(cover)", lambda c: 1.25 * p @ c)] * 3,
            Term(
                f"mean(cover) + {0.3 / u} * variance(cover)", lambda c: p @ c + 0.3 * p @ cp.square(self._centred(c, p))
            ),
            Term(
                "mean(cover) + 0.3 * std(cover)",
                lambda c: p @ c + 0.3 * cp.norm(cp.multiply(p**0.5, self._centred(c, p))),
            ),
            Term(f"mean(cover * where(loss > {1.55 * u}, 1.6, 1.1))", lambda c: (p * np.where(x > 1.55, 1.6, 1.1)) @ c),
            Term(f"mean(cover * (1 + sqrt(loss / {u})))", lambda c: (p * (1 + x**0.5)) @ c),
            Term(f"mean(cover + 0.2 * cover**2 / {u})", lambda c: p @ (c + 0.2 * cp.square(c))),
            Term(f"mean(cover * (1 + normal_cdf(loss / {u} - 1)))", lambda c: (p * (1 + stats.norm.cdf(x - 1))) @ c),
            Term("0.9 * mean(cover) + 0.1 * tvar(cover, 0.8)", lambda c: 0.9 * p @ c + 0.1 * tail_mean(c, p, 0.8)),
        ]
        return self._pick(
            plain, [Term("proportional_hazard(cover, 0.7)", lambda c: self._distorted(lambda s: s**0.7) @ c)] * 2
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
            (f"retained + 1.2 * mean(cover) <= {5 * top * u}", lambda c: x - c + 1.2 * self._mean(c, p) - 5 * top),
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
            "share": ["slope(cover / loss) >= 0", "no_moral_hazard()"],
        }
        objective = " + ".join(f"{factor / self.unit**term.degree} * ({term.text})" for term, factor in self.aims)
        constraints = [text for text, _ in self.rows] + shapes[self.shape]
        return lp.Model(
            self.loss,
            minimize=objective,
            subject_to=constraints,
            define={"dual_power(s)": "1 - (1 - s)^3"},
            views=self.views,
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
        if self.shape == "share" and np.count_nonzero(self.x) > 1:
            x, paid = self.x[self.x > 0], cover[self.x > 0]
            found.append(cp.multiply(x[1:] / x[:-1], paid[:-1]) - paid[1:])
        return found

    def solve_plainly(self, allowance=0.0):
        """The optimum, infinite if there is none, or NaN if the solver cannot tell."""
        cover, self.ties = cp.Variable(len(self.x)), []
        objective, held = self.objective(cover), [each <= allowance for each in self.excesses(cover)]
        problem = cp.Problem(cp.Minimize(objective), held + self.ties)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                problem.solve(solver="CLARABEL")
        except cp.SolverError:
            return np.nan
        return problem.value if problem.status in ("optimal", "infeasible") else np.nan


class WiderDraw(Draw):
    """Its risk is of the wider literature: a utility with a pole, a rank-dependent one, a default, or two views."""

    shapes = ("free", "monotone", "monotone", "half", "share")

    def _view(self):
        """The weights of the nodes under another view: other weights on a sample, or a law with a smaller unit."""
        if self.tails is None:
            weights = self.random.random(len(self.x)) + 0.05
            self.views = {"other": lp.sample(self.loss.values, weights)}
            return weights / weights.sum()
        # The nodes of a law hold all of the other's mass only if both start at 0.
        shrunk = 0.8 if self.law.support()[0] == 0 else 1.0
        self.views = {"other": self.loss | {"distribution": named_law(self.family, shrunk * self.unit)[0]}}
        positive = np.where(self.x > 0, self.x, self.x[1])
        return self.p * np.where(self.x > 0, self.law.pdf(positive / shrunk) / shrunk / self.law.pdf(positive), 1)

    def _risk(self):
        if hasattr(self, "aims"):  # the objective is drawn, and a constraint takes a usual risk
            return super()._risk()
        x, p, u, q, at = self.x, self.p, self.unit, self._view(), self._quantile(0.9)
        is_late, wealth = np.arange(len(x)) > at, float(np.round(x[-1] + 1.2 * p @ x + 0.5, 2))
        plain = [
            Term("under(other, variance(retained))", lambda c: q @ cp.square(self._centred(x - c, q)), 2),
            Term("under(other, std(retained))", lambda c: cp.norm(cp.multiply(q**0.5, self._centred(x - c, q)))),
            Term(
                "max(tvar(retained, 0.8), under(other, tvar(retained, 0.9)))",
                lambda c: cp.maximum(tail_mean(x - c, p, 0.8), tail_mean(x - c, q, 0.9)),
            ),
        ]
        if self.tails is None:
            # Keeping the largest loss and paying for it twice over would pass the pole.
            text = f"mean({u} / ({wealth * u} - retained - 2.4 * mean(cover)))"
            plain += [Term(text, lambda c: p @ cp.inv_pos(wealth - x + c - 2.4 * self._mean(c, p)), 0)] * 2
        monotone = [
            Term("wang(retained**2, 0.3)", lambda c: self._distorted(wang(0.3)) @ cp.square(x - c), 2),
            Term(
                "tvar(retained + 0.6 * pos(cover - value_at_risk(cover, 0.9)), 0.8)",
                lambda c: tail_mean(x - c + 0.6 * cp.multiply(is_late, c - c[at]), p, 0.8),
            ),
        ]
        return self._pick(plain, monotone * 2)


def assert_agrees_on_sample(seed, kind=Draw):
    draw = kind(seed)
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


def assert_agrees_on_law(seed, kind=Draw):
    """To 1e-4. The plain form ends at a chance of 1e-12, so a limit on the far tail binds it less than the law."""
    draw = kind(seed, continuous=True)
    plain = draw.solve_plainly()
    try:
        result = draw.model().solve()
    except lp.InfeasibleError as error:
        is_in_tail = any("retained <=" in text or "retained +" in text or "convex" in text for text in error.conflict)
        assert is_in_tail or not draw.solve_plainly(-1e-4) < np.inf
        return
    cover = cp.Constant(result.contract(draw.x * draw.unit) / draw.unit)
    allowed = 1e-4 * result.objective + 1e-5
    assert max(np.max(each.value) for each in draw.excesses(cover)) <= 1e-4 * (1 + draw.p @ draw.x**2)
    assert abs(draw.objective(cover).value - result.objective) <= allowed
    caps_tail = any(text.startswith(("cover <=", "retained")) for text, _ in draw.rows)
    if np.isfinite(plain) and not (caps_tail and draw.shape in ("convex", "share")):
        assert result.bound <= plain + allowed
    assert result.status == "optimal"
