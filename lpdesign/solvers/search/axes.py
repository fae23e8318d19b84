"""The values at which a search scans a scalar, and its range mapped through them to shares from 0 to 1."""

from dataclasses import dataclass

import numpy as np

from lpdesign.arrays import Array
from lpdesign.solvers.statement.problem import Problem

# By the number of scalars: the even points of a scan, and the ratio between those that close in on zero.
_SCAN = {1: (15, 3.0), 2: (7, 6.0), 3: (4, 30.0)}


@dataclass(frozen=True, eq=False)
class Axis:
    values: Array

    @classmethod
    def of(cls, problem: Problem, name: str, searched: int) -> "Axis":
        """A user's range may be far too wide, as a way to say that there is no limit, so every size in it is scanned.

        Such a scalar could be money, a share or a rate per unit of money. A frozen summary's range comes from the loss.
        """
        (low, high), (count, ratio) = problem.ranges[name], _SCAN.get(searched, (3, 30.0))
        even = np.linspace(low, high, count)
        if not name.isidentifier():
            return cls(even)
        anchor, step = float(np.clip(0.0, low, high)), even[1] - even[0]
        least = max(0.1 * min(problem.loss.scale, 1 / problem.loss.scale), 1e-12 * abs(anchor))
        closer = step / ratio ** np.arange(1, np.log(step / least) / np.log(ratio))
        if len(closer) == 0:
            return cls(even)
        apart = even[(np.abs(even - anchor) > 0.5 * step) | (even == low) | (even == high)]
        return cls(np.unique(np.concatenate([apart, [anchor], anchor + closer, anchor - closer]).clip(low, high)))

    def at(self, share: float) -> float:
        return float(np.interp(share, np.linspace(0, 1, len(self.values)), self.values))

    def share_of(self, value: float) -> float:
        return float(np.interp(value, self.values, np.linspace(0, 1, len(self.values))))
