"""The least value of the Lagrangian on the true loss, which by weak duality is a bound on the objective."""

from dataclasses import dataclass, replace

import numpy as np

from lpdesign.arrays import Array, weighted
from lpdesign.contracts.contract import Contract
from lpdesign.formulas.expression import Expr, build
from lpdesign.losses.loss import Nodes
from lpdesign.solvers.one_loss.convex.mesh import AROUND
from lpdesign.solvers.one_loss.problem import ContractProblem
from lpdesign.solvers.one_loss.quadrature import proven_bound
from lpdesign.solvers.one_loss.rules import Rules
from lpdesign.solvers.one_loss.separable.form import SeparableForm
from lpdesign.solvers.one_loss.separable.pricing import Pricing
from lpdesign.tolerances import HUGE

# A contract with more breakpoints than this is a curve, whose breakpoints need no panels around them.
_MOST_PANEL_BREAKPOINTS = 30
# On fewer nodes than this, the bound can afford twice the samples that made the columns.
_FEW_NODES = 20_000
# A limit is moved by this share of a typical loss to find its price, on the losses that are likelier than that.
_EASING, _LEAST_PRICED_WEIGHT = 1e-6, 1e-14


def eased(problem: ContractProblem, inequality: Expr, room: float) -> tuple[ContractProblem, float]:
    """The problem with more room in one of its inequalities, and the change in that one's right-hand side."""
    step = room if inequality.op in ("le", "lt") else -room
    roomier = build(inequality.op, inequality.args[0], inequality.args[1] + step)
    return replace(problem, conditions=tuple(roomier if part is inequality else part for part in problem.parts)), step


@dataclass(frozen=True, eq=False)
class DualBound:
    """The least Lagrangian as quadrature gives it, and what each of the losses `x` adds to a contract's own."""

    value: float
    x: Array
    excess: Array


@dataclass(frozen=True, eq=False)
class Lagrangian:
    """The Lagrangian at given multipliers, integrated on panels that break at the knots and suit the contract."""

    form: SeparableForm
    multipliers: Array
    knots: Array
    contract: Contract | None = None

    def least(self) -> DualBound:
        """The least value, and where the contract lies above it."""
        return self._least_on(self._breaks())

    def proven(self, least: DualBound) -> float:
        """The least value, less an estimate of its error of quadrature."""
        return proven_bound(least.value, self.form.problem.loss, self._breaks(), lambda b: self._least_on(b).value)

    def limit_prices(self) -> dict[Expr, float]:
        """How the least value changes with the right-hand side of each limit on the payments."""
        problem, rules = self.form.problem, self.form.rules
        sources = {row.source for row in rules.limits if row.source.is_inequality}
        if not sources:
            return {}
        nodes = problem.loss.nodes(self.knots)
        is_likely = nodes.weights > _LEAST_PRICED_WEIGHT
        x, weights = nodes.x[is_likely], nodes.weights[is_likely]

        def costs_within(limits: Rules) -> Array:
            return Pricing(self.form.integrands, x, limits.corridor(x)).best(self.multipliers)[1]

        before, prices = costs_within(rules), {}
        for source in sources:
            roomier, step = eased(problem, source, _EASING * problem.loss.scale)
            after = costs_within(Rules(roomier))
            prices[source] = float(weights @ (after - before)) / step
        return prices

    def _breaks(self) -> Array:
        if self.contract is None:
            return self.knots
        points = self.contract.breakpoints
        if len(points) <= _MOST_PANEL_BREAKPOINTS:
            points = np.append(points, np.outer(points, AROUND[::2]))
        return np.concatenate([self.knots, points])

    def _least_on(self, breaks: Array) -> DualBound:
        integrands, nodes = self.form.integrands, self.form.problem.loss.nodes(breaks)
        can_occur = nodes.weights > 0
        nodes = Nodes(nodes.x[can_occur], nodes.weights[can_occur], nodes.far_edges)
        least = Pricing(integrands, nodes.x, care=2 if len(nodes.x) < _FEW_NODES else 1).best(self.multipliers)[1]
        own = least
        if self.contract is not None:
            own = integrands.costs(nodes.x, self.contract.split(nodes.x)[0], self.multipliers)
            least = np.minimum(least, own)
        with np.errstate(invalid="ignore"):
            excess = np.nan_to_num(weighted(nodes.weights, own - least), posinf=HUGE)
        return DualBound(nodes.mean(least), nodes.x, excess)
