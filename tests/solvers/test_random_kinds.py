"""Random models with scalars, fixed costs, bargains or round terms, on small samples and in any unit of money.

Each is checked against plain cvxpy models with a payment for each amount, under a scan or an enumeration.
"""

import os
from itertools import combinations, product

import cvxpy as cp
import numpy as np
import pytest
from scipy import optimize

import lpdesign as lp

DRAWS = max(int(os.environ.get("LPDESIGN_DRAWS", "0")) // 10, 1)
# The plain models are solved to about this share.
PLAIN_ERROR = 5e-6


class Draw:
    """A few amounts `x` of mean 1. The model has them in another `unit`, and the plain models as they are."""

    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        x = np.sort(random.lognormal(0, random.uniform(0.5, 1.1), random.integers(5, 10)))
        self.x, self.count = x / x.mean(), len(x)
        self.unit = float(random.choice([1, 1e-3, 1e6]))
        self.is_monotone = bool(random.random() < 0.5)
        self.loading, self.risk_loading = 1 + self.number(0.1, 0.5), self.number(0.05, 0.3)
        self.y = y = cp.Variable(self.count)
        self.limits = [y >= 0, y <= self.x]
        if self.is_monotone:
            self.limits += [cp.diff(y) >= 0, cp.diff(y) <= np.diff(self.x)]
        self.price = self.loading * cp.mean(y) + self.risk_loading * self.variance(y)
        self.premium = f"{self.loading} * mean(cover) + {self.risk_loading / self.unit!r} * variance(cover)"

    def number(self, low, high):
        return round(float(self.random.uniform(low, high)), 3)

    def money(self, amount):
        return repr(float(amount * self.unit))

    def variance(self, z):
        return cp.sum_squares(z - cp.mean(z)) / self.count

    def entropic(self, a):
        return (cp.log_sum_exp(a * (self.x - self.y)) - np.log(self.count)) / a

    def tvar(self, level):
        t = cp.Variable()
        return t + cp.mean(cp.pos(self.x - self.y - t)) / (1 - level)

    def least(self, objective, *rows):
        problem = cp.Problem(cp.Minimize(objective), [*self.limits, *rows])
        return problem.solve(solver="CLARABEL")

    def model(self, *conditions, premium=None, **keys):
        shape = ["no_moral_hazard()"] * self.is_monotone
        define = {"premium": premium or self.premium}
        return lp.Model(self.x * self.unit, subject_to=[*shape, *conditions], define=define, **keys)


def scanned(function, points):
    values = [function(each) for each in points]
    k = int(np.argmin(values))
    ends = points[max(k - 1, 0)], points[min(k + 1, len(points) - 1)]
    return min(values[k], optimize.minimize_scalar(function, bounds=ends, options={"xatol": 1e-9 + 1e-7 * ends[1]}).fun)


def adjustment_coefficient(draw):
    income = 1 + draw.number(0.3, 0.9) * min(draw.loading - 1, draw.x[-1] - 1)

    def excess(r):
        return draw.least(draw.entropic(r) + draw.price) - income

    known = 20.0 if excess(20) <= 0 else optimize.brentq(excess, 1e-3, 20, rtol=1e-9)
    ways = [f"mean(exp(R * (retained + premium - {draw.money(income)}))) {op} 1" for op in ("<=", "==")]
    ways = [ways[0], f"entropic(retained, R) + premium <= {draw.money(income)}", ways[known < 20]]
    model = draw.model(draw.random.choice(ways), maximize="R", choose={"R": [1e-3 / draw.unit, 20 / draw.unit]})
    return model, known / draw.unit


def entropic_value_at_risk(draw):
    tail = draw.number(0.5, 0.95)
    known = scanned(lambda a: draw.least(draw.entropic(a) + draw.price) - np.log(tail) / a, np.geomspace(0.05, 8, 7))
    minimize = f"entropic(retained, a) - log({tail}) / a + premium"
    return draw.model(minimize=minimize, choose={"a": [0.05 / draw.unit, 8 / draw.unit]}), known * draw.unit


def bargain(draw):
    """With money that can change hands, the bargain divides the greatest joint gain in proportion to the powers."""
    a, power = draw.number(1.5, 3), draw.number(0.2, 0.8)
    alone = np.log(np.mean(np.exp(a * draw.x))) / a
    gain = alone - draw.least(draw.entropic(a) + cp.mean(draw.y) + draw.risk_loading * draw.variance(draw.y))
    buyer = f"entropic(loss, {a / draw.unit!r}) - entropic(retained, {a / draw.unit!r}) - P"
    premium = f"mean(cover) + {draw.risk_loading / draw.unit!r} * variance(cover)"
    maximize = f"({buyer})**{power} * (P - premium)**{1 - power!r}"
    model = draw.model(premium=premium, maximize=maximize, choose={"P": [0, 5 * draw.unit]})
    return model, gain * power**power * (1 - power) ** (1 - power) * draw.unit


def defined_premium(draw):
    level = draw.number(0.5, 0.85)
    equality = draw.random.choice(["P == premium", "premium == P", "P - premium == 0"])
    model = draw.model(equality, minimize=f"P + tvar(retained, {level})", choose={"P": [0, 9 * draw.unit]})
    return model, draw.least(draw.price + draw.tvar(level)) * draw.unit


def cost_of_buying(draw):
    level, cost = draw.number(0.5, 0.85), draw.number(0.02, 0.6)
    known = min(cost + draw.least(draw.price + draw.tvar(level)), draw.least(draw.tvar(level), draw.y == 0))
    test = draw.random.choice(["mean(cover) > 0", "prob(cover > 0) > 0", "0 < 2 * mean(cover)"])
    return draw.model(
        minimize=f"tvar(retained, {level}) + premium + where({test}, {draw.money(cost)}, 0)"
    ), known * draw.unit


def cost_for_each_claim(draw):
    """Small claims gain least from cover, so those that go unpaid are the smallest."""
    weight, cost = draw.number(0.3, 1.5), draw.number(0.05, 0.5)
    objective = draw.loading * cp.mean(draw.y) + weight * cp.mean(cp.square(draw.x - draw.y))
    unpaid = (np.arange(draw.count) < k for k in range(draw.count + 1))
    known = min(draw.least(objective, cp.multiply(each, draw.y) == 0) + cost * np.mean(~each) for each in unpaid)
    premium = f"mean({draw.loading} * cover + where(cover > 0, {draw.money(cost)}, 0))"
    return draw.model(
        premium=premium, minimize=f"premium + {weight / draw.unit!r} * mean(retained**2)"
    ), known * draw.unit


def premium_inside_a_probability(draw):
    """One amount may ruin, and each is tried."""
    price = draw.loading * cp.mean(draw.y)
    safe = [np.flatnonzero(np.arange(draw.count) != k) for k in range(draw.count)]
    floor = min(draw.least(cp.max((draw.x - draw.y)[each]) + price) for each in safe[-2:])
    wealth = floor + draw.number(0.2, 0.8) * max(draw.x[-2] - floor, 0.01)
    known = min(draw.least(price + 1, (draw.x - draw.y)[each] + price <= wealth) for each in safe)
    cap = f"prob(retained + premium > {draw.money(wealth)}) <= {1.5 / draw.count!r}"
    model = draw.model(cap, premium=f"{draw.loading} * mean(cover)", minimize=f"premium + {draw.money(1)}")
    return model, known * draw.unit


def chosen_retention(draw):
    a = draw.number(0.5, 2)

    def objective(d):
        paid = np.maximum(draw.x - d, 0)
        kept = np.log(np.mean(np.exp(a * (draw.x - paid)))) / a
        return kept + draw.loading * paid.mean() + draw.risk_loading * paid.var()

    known = scanned(objective, np.union1d(draw.x, np.linspace(0, 10, 2000)))
    form = draw.random.choice(["cover == pos(loss - d)", "retained == min(loss, d)", "max(loss, d) - d == cover"])
    model = draw.model(
        form, minimize=f"entropic(retained, {a / draw.unit!r}) + premium", choose={"d": [0, 10 * draw.unit]}
    )
    return model, known * draw.unit


def round_terms(draw):
    """A share for each band, or each pair of multiples as the ends of one layer."""
    step, level = round(draw.x[-1] / draw.number(2, 4.9), 2), draw.number(0.5, 0.85)
    edges = np.arange(0, draw.x[-1], step)
    bands = np.clip(draw.x[:, None] - edges, 0, step)
    objective = draw.price + draw.tvar(level)
    is_one_layer, draw.is_monotone = draw.random.random() < 0.5, True
    ends = combinations(range(len(edges) + 1), 2)
    bases = [bands[:, low:high].sum(axis=1, keepdims=True) for low, high in ends] if is_one_layer else [bands]
    shares = cp.Variable(bases[0].shape[1], bounds=[0, 1])
    known = min(draw.least(objective, draw.y == basis @ shares) for basis in bases)
    conditions = ["layers(cover) <= 1"] * is_one_layer
    return draw.model(
        *conditions, minimize=f"premium + tvar(retained, {level})", round_to=step * draw.unit
    ), known * draw.unit


KINDS = [
    adjustment_coefficient,
    entropic_value_at_risk,
    bargain,
    defined_premium,
    cost_of_buying,
    cost_for_each_claim,
    premium_inside_a_probability,
    chosen_retention,
    round_terms,
]


def checked(kind, seed):
    """The result, once its objective and its bound are seen to agree with the plain answer."""
    model, known = kind(Draw([seed, KINDS.index(kind)]))
    result = model.solve()
    allowed = PLAIN_ERROR * abs(known)
    assert model.sign * (result.objective - known) >= -allowed
    assert result.bound is None or model.sign * (result.bound - known) <= allowed
    return result


@pytest.mark.parametrize(("kind", "seed"), [*product(KINDS, range(DRAWS)), (chosen_retention, 1017)])
def test_a_random_model_meets_the_plain_optimum(kind, seed):
    assert checked(kind, seed).status == "optimal"
