"""Random non-convex models and plain contracts that try to beat the bound.

No dense programme is exact for these, so thousands of layers, cut off or not, are valued in NumPy alone.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

import lpdesign as lp
from tests.textbook import named_law


@dataclass
class Measure:
    """A formula, and its value for each row of payments. Money is in units of `unit` to the power `degree`."""

    text: str
    value: object
    degree: int = 0


class Contest:
    def __init__(self, seed, continuous=False):
        self.random = random = np.random.default_rng(seed)
        self.unit = float(random.choice([1, 1, 1e-6, 1e6, 1e12]))
        if continuous:
            self._law()
        else:
            self._sample()
        self.tie = 1e-9  # within which a retention counts as on a threshold
        self.is_monotone = random.random() < 0.35
        self.most_layers = 1 if self.is_monotone and random.random() < 0.3 else None
        self.aim = self._aim()
        reference = np.clip(self.x - random.uniform(0.5, 1.5), 0, random.uniform(1, 3))[None]
        self.caps = [
            (each, float(f"{each.value(reference)[0]:.3g}") * 1.013 + 1e-3)
            for each in (self._price(), *[self._other()] * (random.random() < 0.4))
        ]

    def _law(self, cells=1500):
        """A named law, with the middles and probabilities of its cells."""
        text, law = named_law(self.random.integers(10), self.unit)
        nothing = float(self.random.choice([0, 0, 0.4]))
        self.loss = {"distribution": text, "zero_probability": nothing}
        tails = np.concatenate([np.linspace(1, 0.1, cells // 2), np.geomspace(0.1, 1e-7, cells // 2)[1:]])
        self.x, self.p = law.isf((tails[1:] + tails[:-1]) / 2), -np.diff(tails) * (1 - nothing) / (1 - 1e-7)
        if nothing:
            self.x, self.p = np.append(0, self.x), np.append(nothing, self.p)

    def _sample(self):
        random = self.random
        amounts = random.lognormal(0, random.choice([0.6, 1]), random.choice([8, 40, 500, 3000]))
        amounts = np.round(amounts, 1) if random.random() < 0.3 else amounts
        amounts[random.random(len(amounts)) < random.choice([0, 0, 0.3])] = 0
        self.loss = amounts * self.unit
        self.x, counts = np.unique(amounts, return_counts=True)
        self.p = counts / len(amounts)

    def _pick(self, *measures):
        return measures[self.random.integers(len(measures))]

    def _variance(self, z):
        return (z - (z @ self.p)[:, None]) ** 2 @ self.p

    def _quantile(self, z, level):
        order = np.argsort(z, axis=1)
        at = np.sum(np.cumsum(self.p[order], axis=1) < level - 1e-12, axis=1)
        return np.take_along_axis(z, order, axis=1)[np.arange(len(z)), at]

    def _aim(self):
        x, p, u, w = self.x, self.p, self.unit, float(np.round(self.random.uniform(1, 2.5), 2)) + 0.003
        return self._pick(
            Measure(f"prob(retained > {w * u})", lambda c: (x - c > w + self.tie) @ p),
            Measure(
                f"prob(retained + 1.2 * mean(cover) > {w * u})",
                lambda c: (x - c + 1.2 * (c @ p)[:, None] > w + self.tie) @ p,
            ),
            Measure(
                f"prob(retained > {w * u}) + 2 * prob(retained > {2 * w * u})",
                lambda c: (x - c > w + self.tie) @ p + 2 * ((x - c > 2 * w + self.tie) @ p),
            ),
            Measure(
                "value_at_risk(retained, 0.9) + 1.2 * mean(cover)",
                lambda c: self._quantile(x - c, 0.9) + 1.2 * c @ p,
                1,
            ),
            Measure(f"mean(sqrt(1 + retained / {u}))", lambda c: np.sqrt(1 + x - c) @ p),
            Measure(f"mean(normal_cdf(retained / {u} - {w}))", lambda c: ndtr(x - c - w) @ p),
            Measure(f"mean(layer(retained, {u}, {w * u}))", lambda c: np.clip(x - c - w, 0, 1) @ p, 1),
            Measure("-mean(cover**2)", lambda c: -(c**2) @ p, 2),
            Measure("std(retained) / mean(retained)", lambda c: self._variance(x - c) ** 0.5 / ((x - c) @ p + 1e-300)),
            Measure("variance(retained)", lambda c: self._variance(x - c), 2),
        )

    def _price(self):
        x, p, u = self.x, self.p, self.unit
        return self._pick(
            *[Measure("1.2 * mean(cover)", lambda c: 1.2 * c @ p, 1)] * 4,
            Measure(f"mean(cover * (1 + loss / {5 * u}))", lambda c: c @ (p * (1 + x / 5)), 1),
            Measure("mean(cover) + 0.2 * std(cover)", lambda c: c @ p + 0.2 * self._variance(c) ** 0.5, 1),
            Measure(f"esscher(cover, {0.1 / u})", lambda c: (c * np.exp(0.1 * c)) @ p / (np.exp(0.1 * c) @ p), 1),
            Measure(f"mean(cover) + {0.1 * u} * prob(cover > 0)", lambda c: c @ p + 0.1 * ((c > 1e-11) @ p), 1),
        )

    def _other(self):
        x, p, u = self.x, self.p, self.unit
        return self._pick(
            Measure("cover", lambda c: c.max(axis=1), 1),
            Measure(f"prob(retained > {1.703 * u})", lambda c: (x - c > 1.703 + self.tie) @ p),
            Measure("value_at_risk(retained, 0.8)", lambda c: self._quantile(x - c, 0.8), 1),
            Measure("mean(retained**2)", lambda c: (x - c) ** 2 @ p, 2),
        )

    def model(self):
        constraints = [f"{each.text} <= {cap * self.unit**each.degree}" for each, cap in self.caps]
        constraints += ["no_moral_hazard()"] * self.is_monotone + ["layers(cover) <= 1"] * bool(self.most_layers)
        return lp.Model(self.loss, minimize=f"({self.aim.text}) / {self.unit**self.aim.degree}", subject_to=constraints)

    def breach(self, covers):
        return np.max([each.value(covers) / cap - 1 for each, cap in self.caps], axis=0)

    def best_challenger(self):
        """The least objective of an admissible share of a layer, which may pay nothing on some losses."""
        top = np.log1p(self.x[-1])
        best, least = np.full(5, 0.5), np.inf
        for reach in np.repeat([3, 1, 0.3, 0.1, 0.03, 0.01, 0.001], 3):
            trials = (best + reach * self.random.normal(size=(150, 5)) * (self.random.random((150, 5)) < 0.6)).clip(
                0, 1
            )
            attachment, limit, first, last = (np.expm1(top * trials[:, [k]]) for k in range(4))
            covers = trials[:, [4]] * np.clip(self.x - attachment, 0, limit)
            covers *= self.is_monotone | ((self.x > first) & (self.x <= last * (1 + 1e-9)))
            values = np.where(self.breach(covers) <= 0, self.aim.value(covers), np.inf)
            best, least = (trials[values.argmin()], values.min()) if values.min() < least else (best, least)
        return least


def was_stopped(result):
    return any("time limit" in warning for warning in result.warnings)


def assert_withstands_challengers(seed):
    contest = Contest(seed)
    result, challenger = contest.model().solve(time_limit=20), contest.best_challenger()
    cover = result.contract(contest.x * contest.unit)[None] / contest.unit
    assert contest.breach(cover)[0] <= 1e-6
    assert abs(contest.aim.value(cover)[0] - result.objective) <= 1e-7 * (1 + abs(result.objective))
    allowance = 1e-6 * abs(challenger) + 1e-9
    assert result.bound_for != "distribution" or result.bound <= challenger + allowance
    assert result.objective <= challenger + allowance or was_stopped(result)


def assert_withstands_challengers_on_law(seed):
    """The challengers are valued on 1,500 cells, so they count only to a few parts in a hundred."""
    contest = Contest(seed, continuous=True)
    result = contest.model().solve(time_limit=20)
    cover = result.contract(contest.x * contest.unit)[None] / contest.unit
    allowance, challenger = 0.03 * abs(result.objective) + 0.003, contest.best_challenger()
    contest.tie = 3e-3
    assert contest.breach(cover)[0] <= 0.05
    assert abs(contest.aim.value(cover)[0] - result.objective) <= allowance
    assert result.objective <= challenger + allowance or was_stopped(result)
