"""The arithmetic of a script that checks a verdict. Its source is copied there, so it imports nothing of lpdesign."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

Amounts = NDArray[np.float64]


class Law:
    """A law as weighted losses: its atoms, and Gauss's two-point rule on 10,000 cells of each smooth part.

    The cells are spaced in z = log(F / S), out to S = exp(-300), and close in on the `cuts`, where terms may jump.
    """

    def __init__(
        self, atoms: Mapping[float, float], smooth: Sequence[tuple[float, Any]], cuts: Sequence[float]
    ) -> None:
        losses, weights = [np.array(list(atoms), float)], [np.array(list(atoms.values()), float)]
        steps = np.geomspace(1e-10, 1e-2, 30)
        for weight, part in smooth:
            at_cuts = np.log(part.cdf(cuts)) - np.log(part.sf(cuts))
            edges = np.append(np.sinh(np.linspace(-4.2, 6.4, 10_001)), np.add.outer(at_cuts, [0, *steps, *-steps]))
            edges = np.unique(edges[(edges > -34) & (edges < 301)])
            halves = np.diff(edges) / 2
            z = ((edges[:-1] + halves)[:, None] + np.outer(halves, [-1, 1]) / np.sqrt(3)).ravel()
            below, above = special.expit(z), special.expit(-z)
            losses.append(np.where(z < 0, part.ppf(below), part.isf(above)))
            weights.append(weight * np.repeat(halves, 2) * below * above)
        self.loss, self.weights = np.concatenate(losses), np.concatenate(weights)
        # Slopes are taken between these losses.
        top = self.loss.max()
        grid = [0, top, *np.geomspace(1e-9 * min(top, np.median(self.loss) or top), top, 2000)]
        self.grid = np.unique([*grid, *(cut * side for cut in cuts for side in (1 - 1e-7, 1 + 1e-7) if cut < top)])
        self.grid = self.grid[np.append(True, np.diff(self.grid) > 5e-8 * self.grid[1:])]

    def slope(self, on_grid: Amounts) -> Amounts:
        return np.nan_to_num(np.diff(on_grid) / np.diff(self.grid))

    def mean(self, x: Any) -> float:
        return float(np.sum(self.weights * x))

    def prob(self, condition: Any) -> float:
        return self.mean(condition)

    def variance(self, x: Amounts) -> float:
        return self.mean((x - self.mean(x)) ** 2)

    def std(self, x: Amounts) -> float:
        return float(np.sqrt(self.variance(x)))

    def semivariance(self, x: Amounts) -> float:
        return self.mean(pos(x - self.mean(x)) ** 2)

    def distortion(self, x: Amounts, g: Callable[[Amounts], Any]) -> float:
        """The integral of g(P(x > t)) over t."""
        x = np.broadcast_to(x, self.loss.shape)
        falling = np.argsort(-x)
        chances = np.minimum(np.cumsum(self.weights[falling])[:-1], 1)
        return float(x.min() - np.diff(x[falling]) @ g(chances))

    def value_at_risk(self, x: Amounts, level: float) -> float:
        return self.distortion(x, lambda s: s > (1 - level) * (1 + 1e-10) + 2e-16)

    def tvar(self, x: Amounts, level: float) -> float:
        return self.distortion(x, lambda s: np.minimum(s / (1 - level), 1))

    def wang(self, x: Amounts, shift: float) -> float:
        return self.distortion(x, lambda s: special.ndtr(special.ndtri(s) + shift))

    def proportional_hazard(self, x: Amounts, power: float) -> float:
        return self.distortion(x, lambda s: s**power)

    def entropic(self, x: Amounts, a: float) -> float:
        return float(special.logsumexp(a * x + np.log(self.weights))) / a

    def esscher(self, x: Amounts, a: float) -> float:
        return float(np.sum(x * special.softmax(a * x + np.log(self.weights))))

    def expectile(self, x: Amounts, level: float) -> float:
        """By Newton's method, in which each step is a weighted mean."""
        guess = self.mean(x)
        for _ in range(100):
            tilt = np.where(x > guess, level, 1 - level)
            guess = self.mean(tilt * x) / self.mean(tilt)
        return guess

    def least_mean(self, cost: Callable[[Amounts], Any], start: Amounts) -> float:
        """The mean of the least cost at each loss, over payments from 0 to the loss.

        Besides `start`, each eighth of that range is searched on a grid that closes in on its best point.
        """
        least = cost(start)
        for eighth in range(8):
            best, reach = self.loss * (eighth + 0.5) / 8, self.loss / 16
            for _ in range(12):
                payments = np.clip(best + np.outer(np.linspace(-1, 1, 9), reach), 0, self.loss)
                costs = np.nan_to_num([cost(each) for each in payments], nan=np.inf)
                best, reach = np.choose(costs.argmin(axis=0), payments), reach / 4
                least = np.minimum(least, costs.min(axis=0))
        return self.mean(least)


def pos(x: Any) -> Any:
    return np.maximum(x, 0)


def exceeds(a: Any, b: Any, size: Any = 0) -> Any:
    """a > b, where values that differ only by rounding are equal."""
    return a - b > np.nan_to_num(1e-12 * (np.abs(a) + np.abs(b) + size), posinf=0)


def at_most(a: Any, b: Any, within: Any) -> Any:
    """a <= b, to the accuracy of the integrals."""
    return a - b <= np.nan_to_num(within + 1e-7 * (np.abs(a) + np.abs(b)), posinf=0)


def equal(a: Any, b: Any, within: Any) -> Any:
    return at_most(a, b, within) & at_most(b, a, within)


def never_falls(slopes: Amounts) -> Any:
    return np.maximum.accumulate(slopes) - slopes <= 1e-6


def broken(conditions: Mapping[str, Any]) -> list[str]:
    return [text for text, holds in conditions.items() if not np.all(holds)]


def all_pass(checks: Iterable[tuple[str, Any]]) -> bool:
    passed = True
    for text, holds in checks:
        print("ok    " if holds else "FAILED", ascii(text)[1:-1])
        passed = passed and bool(holds)
    print("The verdict holds, as far as it is checked here." if passed else "The verdict does NOT hold.")
    return passed
