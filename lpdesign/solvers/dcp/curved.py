"""The curved nodes of the graph. Each is written as a cone, or as its quadratic model at a contract."""

from collections.abc import Sequence

import numpy as np

from lpdesign.arrays import Array, Numbers, weighted
from lpdesign.solvers.backends.matrix_form import Affine, Cone
from lpdesign.solvers.dcp.graph import Assembly, Larger, Node, Trace, Weighing, in_order

# A root or a logarithm has no finite slope at zero, so it is expanded at least this share of its usual size away.
_NEAR_ZERO = 1e-9
# A step in a quadratic model keeps this share of its distance from the edge of a function's domain.
_KEPT_FROM_EDGE = 0.01
# A likelihood ratio below this is the rounding of a weight that is zero.
_NEGLIGIBLE = 1e-100
# A norm below this share of its largest entry is at the tip of its cone, where it has no quadratic model.
AT_TIP = 1e-6


class Smooth(Node):
    """exp(z), log(z) or |z|^power."""

    def __init__(self, child: Node, kind: str, power: float = 0.0) -> None:
        super().__init__((child,), -1 if kind == "log" or 0 < power < 1 else 1)
        self.kind, self.power = kind, power

    @property
    def has_edge(self) -> bool:
        """Whether it is defined above zero only, and infinitely steep there."""
        return self.kind == "log" or (self.kind == "power" and self.power < 1)

    def expansion(self, z: Numbers) -> tuple[Numbers, Numbers, Numbers]:
        """The value and the first two derivatives."""
        with np.errstate(all="ignore"):
            if self.kind == "exp":
                return (np.exp(z),) * 3
            if self.kind == "log":
                return np.log(z), 1 / z, -1 / (z * z)
            p = self.power
            if p == 2:
                return z * z, 2 * z, 2.0
            size = np.abs(z) if p > 1 else np.maximum(z, 0.0)
            return size**p, p * size ** (p - 1) * (np.sign(z) if p > 1 else 1), p * (p - 1) * size ** (p - 2)

    def value(self, trace: Trace, *inner: Numbers) -> Numbers:
        return inner[0] * inner[0] if self.power == 2 else self.expansion(inner[0])[0]

    def slopes(self, trace: Trace) -> Sequence[Numbers]:
        z = trace.values[self.children[0]]
        return [2 * z if self.power == 2 else self.expansion(z)[1]]

    def write(self, into: Assembly, *inner: Affine) -> Affine:
        z = inner[0]
        centre = into.trace.values[self.children[0]] * np.ones(len(z))
        return self._locally(into, z, centre) if into.is_local else self._as_cone(into, z, centre)

    def _locally(self, into: Assembly, z: Affine, centre: Array) -> Affine:
        if self.kind == "log" or (self.kind == "power" and self.power < 2):
            floor = _NEAR_ZERO * (into.typical(np.abs(centre)) or z.norms.min())
            centre = np.where(np.abs(centre) < floor, floor, centre)
            if self.has_edge:
                can_approach = z.factors.any(axis=1) & (centre > 2 * floor)
                into.matrix_form.hold((-z + _KEPT_FROM_EDGE * centre)[can_approach])
        value, slope, curvature = self.expansion(centre)
        into.curve(z - centre, into.trace.adjoints[self] * curvature)
        return (z - centre) * slope + value

    def _as_cone(self, into: Assembly, z: Affine, centre: Array) -> Affine:
        result = into.matrix_form.variables(np.ones(len(z)))
        if self.kind == "exp":
            middle = into.typical(centre)
            into.matrix_form.cones.append(Cone("exp", (result, z - middle)))
            return result * np.exp(middle)
        size = np.maximum(z.norms, np.abs(z.offset))
        scaled = z * (1 / size)
        if self.kind == "log":
            into.matrix_form.cones.append(Cone("exp", (scaled, result)))
            return result + np.log(size)
        into.matrix_form.cones.append(_power_cone(result, scaled, self.power))
        return result * size**self.power


def _power_cone(result: Affine, z: Affine, power: float) -> Cone:
    """`result` is at least z^power where that is convex, and at most it where it is concave."""
    ones = Affine.constant(np.ones(len(z)))
    if power == 2:
        return Cone("square", (result, z))
    if power > 1:
        return Cone("power", (result, ones, z), 1 / power)
    if power > 0:
        return Cone("power", (z, ones, result), power)
    return Cone("power", (result, z, ones), 1 / (1 - power))


class Norm(Node):
    """The root of the mean square."""

    def __init__(self, child: Node, weighing: Weighing | None = None) -> None:
        super().__init__((child,), 1, per_loss=False)
        self.weighing = weighing

    def value(self, trace: Trace, *inner: Numbers) -> Numbers:
        return np.sqrt(trace.law(self).mean(inner[0] ** 2))

    def slopes(self, trace: Trace) -> Sequence[Numbers]:
        size = trace.values[self]
        unit = trace.choices.get(self, trace.values[self.children[0]] / size if size > 0 else 0.0)
        return [weighted(trace.law(self).weights, unit)]

    def write(self, into: Assembly, *inner: Affine) -> Affine:
        weights, size = self.weights_in(into), float(into.trace.values[self])
        rooted = inner[0] * np.sqrt(weights)
        scale = float(rooted.norms.max())
        if into.is_local and size > AT_TIP * scale:
            unit = into.trace.values[self.children[0]] / size
            along = into.matrix_form.total(inner[0] * (weights * unit))
            into.curve(inner[0] - along * unit, into.trace.adjoints[self] * weights / size)
            return along
        result = into.matrix_form.variables(1.0)
        into.norms[self] = Cone("norm", (result, rooted * (1 / scale)))
        into.matrix_form.cones.append(into.norms[self])
        return result * scale


class LogMeanExp(Node):
    """log E[exp(child)], which is convex though the logarithm is not."""

    def __init__(self, child: Node, weighing: Weighing | None = None) -> None:
        super().__init__((child,), 1, per_loss=False)
        self.weighing = weighing

    def value(self, trace: Trace, *inner: Numbers) -> Numbers:
        law = trace.law(self)
        exponents = np.where(law.weights > 0, inner[0] + np.log(law.weights), -np.inf)
        return exponents.max() + np.log(law.total(np.exp(exponents - exponents.max())))

    def slopes(self, trace: Trace) -> Sequence[Numbers]:
        return [weighted(trace.law(self).weights, np.exp(trace.values[self.children[0]] - trace.values[self]))]

    def write(self, into: Assembly, *inner: Affine) -> Affine:
        z, matrix_form = inner[0], into.matrix_form
        if into.is_local:
            tilted, step = self.slopes(into.trace)[0], z - into.trace.values[self.children[0]]
            along = matrix_form.total(step * tilted)
            into.curve(step - along, into.trace.adjoints[self] * tilted)
            return along + into.trace.values[self]
        result = matrix_form.variables(1.0) + into.typical(into.trace.values[self.children[0]])
        # Where a view gives a loss next to no weight the exponent may be huge, so the likelihood ratio joins it.
        weights = self.weights_in(into)
        counts = (weights > _NEGLIGIBLE * into.weights) | (self.weighing is None)
        scales = np.maximum(weights, into.weights)[counts]
        ratios = np.divide(weights[counts], scales, out=np.ones(len(scales)), where=scales > 0)
        exponentials = matrix_form.variables(np.ones(len(scales)))
        matrix_form.cones.append(Cone("exp", (exponentials, (z - result)[counts] + np.log(ratios))))
        matrix_form.hold((exponentials * scales).total() - 1.0)
        return result


CURVED = (Smooth, Norm, LogMeanExp)


def is_quadratic(objective: Node, rows: Sequence[Node], kinked: tuple[type[Node], ...] = (Larger,)) -> bool:
    """Whether the only curved nodes are squares that enter the objective linearly, and so within no `kinked` node."""
    bent = [node for node in in_order(objective, *rows) if isinstance(node, (*CURVED, *kinked))]
    buried = in_order(*rows, *(child for node in bent for child in node.children))
    curved = [node for node in bent if isinstance(node, CURVED)]
    return all(isinstance(node, Smooth) and node.power == 2 and node not in buried for node in curved)
