"""The outer approximation of a convex problem: all that one master knows, and what its solution teaches."""

import numpy as np

from lpdesign.arrays import Array
from lpdesign.formulas.algebra import summands
from lpdesign.formulas.expression import Expr
from lpdesign.solvers.backends.direct import quick_optimum
from lpdesign.solvers.backends.matrix_form import Affine, Held
from lpdesign.solvers.dcp.graph import Event, Larger, Leaf, Linear, Node, Scalar, Trace, WeightedSum
from lpdesign.solvers.programme.formulation.convex_form import ConvexRow, TrialPoint, YearlyForm
from lpdesign.solvers.programme.master.columns import AllColumns, ShareColumns
from lpdesign.solvers.programme.master.cuts import Cuts, Sample
from lpdesign.solvers.programme.master.lazy_rows import EveryYear, Exceedances
from lpdesign.solvers.programme.master.limits import Caps, Room, caps_of, rooms_of
from lpdesign.solvers.programme.master.pooling import Pool, can_pool
from lpdesign.solvers.programme.master.restricted import AffineBound, Iterate, MasterProblem
from lpdesign.solvers.programme.master.tangents import Plane, of_leaf, tangent_at


class OuterApproximation:
    """Each node is written in the way that suits it: exactly, on groups of years, by tangents, or with switches."""

    def __init__(self, form: YearlyForm, columns: AllColumns, first: TrialPoint) -> None:
        self.form, self.columns = form, columns
        self._constants = first.trace
        self._nodes = [node for node in form.order if not node.per_loss and not isinstance(node, Scalar)]
        # A breach is relative to its row's constant, or else to the size of its terms.
        self._sizes = {
            row: abs(summands(row.row.excess)[0]) or form.size_of(row.node, first) or 1.0 for row in form.rows
        }
        self._pool, sample = Pool(form, first), Sample(form)
        weights = form.formulation.years.weights
        linear = (node for node in self._nodes if isinstance(node, Linear))
        self._linear: dict[Node, Plane] = {node: of_leaf(node, weights, form) for node in linear}
        self.events = {node: Exceedances(node, form, first) for node in self._nodes if isinstance(node, Event)}
        curved = (node for node in self._nodes if not isinstance(node, Leaf | Linear | WeightedSum | Larger | Event))
        self._cuts = {node: Cuts(node, form, sample, first) for node in curved if not can_pool(node)}
        self._every_year = {
            each: EveryYear(each.node, self._sizes[each], form, first) for each in form.rows if each.node.per_loss
        }
        self._caps = list(caps_of(form, columns))
        # The room is charged last, since it is spread by what the thin layers gain after all else.
        self._limits: list[Caps | Room] = [*self._caps, *rooms_of(form, columns)]
        self._held: dict[ConvexRow, Held] = {}

    def solved(self, box: Array, breach: float | None, most_nodes: int = 0) -> Iterate:
        """Solve a master with its scalars in the box. A `breach` of None is minimised. Given nodes, it is a MILP."""
        master = MasterProblem(self.form, self.columns, self._pool.groups, box, breach, most_nodes > 0)
        self._pool.begin()
        for node in self._nodes:
            master.written[node] = self._written(node, master)
        for rows in self._every_year.values():
            rows.hold(master)
        for limit in self._limits:
            limit.hold(master)
        self._held = {
            row: master.matrix_form.hold(master.written[row.node] - master.breach * size)
            for row, size in self._sizes.items()
            if not row.node.per_loss
        }
        master.matrix_form.objective = master.written[self.form.objective]
        if breach is None:
            master.matrix_form.objective, master.matrix_form.squares = master.breach, []
        optimum = quick_optimum(master.matrix_form, self.form.formulation.problem.deadline.seconds_left, most_nodes)
        shares = {columns: own.at(optimum.variables).clip(0, 1) for columns, own in master.shares.items()}
        scalars = master.scalars.at(optimum.variables).clip(*box)
        paid = {word: columns.annual(word, shares[columns]) for word, columns in self.columns.of.items()}
        edges = {bands: bands.edges for bands in self.columns.bands.values()}
        return Iterate(optimum, shares, edges, scalars, self.form.valued(scalars, paid), breach is None)

    def _written(self, node: Node, master: MasterProblem) -> Affine:
        if isinstance(node, Leaf):
            return Affine.constant(self._constants.values[node])
        if node in self._linear:
            return master.matrix_form.total(master.of_tangent(self._linear[node]))
        if isinstance(node, WeightedSum):
            total = master.of_tangent(tangent_at(node, self._constants, self.form))
            return master.matrix_form.total(total)
        if isinstance(node, Larger):
            first, second = (master.written[child] for child in node.children)
            return self._pool.larger(node, first, second, master)
        if isinstance(node, Event):
            return self.events[node].write(master)
        return self._cuts[node].write(master) if node in self._cuts else self._pool.mean(node, master)

    def breach(self, iterate: Iterate) -> float:
        """The iterate's worst excess over any row, as a share of the row's size."""
        excesses = [np.max(iterate.trial.trace.values[row.node]) / size for row, size in self._sizes.items()]
        excesses += [caps.breaches(iterate).max(initial=0.0) for caps in self._caps]
        return np.inf if iterate.is_drawn_back else float(np.max([0.0, *excesses]))

    def lagrangians(self, iterate: Iterate) -> list[AffineBound]:
        """Affine bounds from the master's multipliers: with the tangents that it used, and with those at its trial."""
        trace = self._pool.with_subgradients(iterate.trial.trace)
        totals = [self._total(iterate, trace, {node: cuts.blend() for node, cuts in self._cuts.items()})]
        if iterate.optimum.kind != "LP":
            totals.append(self._total(iterate, trace, {}))
        return [self._over_thin_layers(total) for total in totals]

    def _total(self, iterate: Iterate, trace: Trace, blends: dict[Node, Plane]) -> Plane:
        """The objective plus the rows times their multipliers, as one tangent."""
        form, total = self.form, Plane.nil(self.form)
        multipliers = self._multipliers()
        total.inputs[form.objective] = 0.0 if iterate.seeks_feasibility else 1.0
        for row in self._held:
            total.inputs[row.node] = total.inputs.get(row.node, 0.0) + multipliers[row]
        for rows in self._every_year.values():
            total.add(rows.tangent())
        for node in reversed(self._nodes):
            adjoint = total.inputs.pop(node, 0.0)
            if node in self._cuts:
                self._cuts[node].adjoint = 0.0 if iterate.seeks_feasibility else adjoint
            if isinstance(node, Leaf):
                total.constant += adjoint * float(trace.values[node])
            elif adjoint:
                total.add(self._linear.get(node) or blends.get(node) or tangent_at(node, trace, form), adjoint)
        total.scalars += [total.inputs.get(node, 0.0) for node in form.scalars]
        return total

    def _over_thin_layers(self, total: Plane) -> AffineBound:
        multipliers = self._multipliers()
        eased = sum(multipliers[row] * size for row, size in self._sizes.items())
        thin: dict[ShareColumns, Array] = {
            each: np.zeros(len(each.thin_layers.ladder.levels)) for each in self.columns.bands.values()
        }
        for word, year_weights in total.year_weights.items():
            columns = self.columns.of[word]
            thin[columns] = thin.get(columns, 0.0) + columns.thin_totals(word, year_weights)
        lagrangian = AffineBound(total.constant, total.scalars, thin, eased)
        for word, thin_layers in self.form.formulation.rated.items():
            position = self.form.positions[word.value]
            thin[self.columns.bands_of(thin_layers)] += lagrangian.scalars[position] * thin_layers.premiums
            lagrangian.scalars[position] = 0.0
        for limit in self._limits:
            limit.charge(lagrangian)
        return lagrangian

    def _multipliers(self) -> dict[ConvexRow, float]:
        found = {row: max(float(held.duals[0]), 0.0) for row, held in self._held.items()}
        return found | {row: rows.multiplier for row, rows in self._every_year.items()}

    def prices(self) -> dict[Expr, float]:
        """The change in the objective per unit rise of each condition's right-hand side, where that is linear."""
        priced = [(row.stated, row.row.rate, multiplier) for row, multiplier in self._multipliers().items()]
        priced += [(*caps.source, float(caps.multipliers.sum())) for caps in self._caps if caps.source]
        found: dict[Expr, float] = {}
        for condition, rate, multiplier in priced:
            if condition is not None and rate.is_number:
                found[condition] = found.get(condition, 0.0) + multiplier * rate.value
        return found

    def refine(self, iterate: Iterate) -> bool:
        """Mend the approximation wherever the trial shows it to be loose. It says whether anything changed."""
        trial = iterate.trial
        for cuts in self._cuts.values():
            cuts.age()
            cuts.add(trial)
        changes = [bool(self._cuts), self._pool.refine(trial)]
        changes += [rows.refine(trial) for rows in self._every_year.values()]
        changes += [caps.refine(caps.breaches(iterate)) for caps in self._caps]
        changes += [each.refine(trial, iterate.optimum.variables) for each in self.events.values()]
        return any(changes)

    def split_free(self, costs: Array) -> bool:
        """Split the groups of years in which the costs of a free payment differ in sign."""
        before = self._pool.groups
        self._pool.groups = before.split(costs)
        return self._pool.groups is not before
