"""The two LPs of ruin on a lattice. HiGHS solves them, to certify what marching found."""

from collections.abc import Sequence

import numpy as np

from lpdesign.arrays import Array
from lpdesign.contracts.surplus import Course, Rates, closing_rates, rates_at
from lpdesign.solvers.backends.solving import DenseSolver
from lpdesign.solvers.dynamic.marching import Marcher


def _rates(marcher: Marcher, edges: Array, state: int, settings: Array) -> Rates:
    if state == len(edges) - 1:
        return closing_rates(marcher.business, settings, edges)
    return rates_at(marcher.business, settings, edges[: state + 1], (edges[state] + edges[state + 1]) / 2)


def bellman_optimum(marcher: Marcher, seed: Course) -> Course:
    """Maximise the rise of f, with a row for every state and setting: up * slope <= ruin + down @ slopes below.

    Only the marched rows are given at first. Each variable is divided by its marched value, so that the tail keeps its
    digits; then every row left out is priced, and those that are broken join.
    """
    edges, solver = seed.edges, DenseSolver()
    sizes = np.maximum(np.append(seed.slopes, seed.tail), 1e-280)
    rows: list[Array] = []

    def add(state: int, setting: Array) -> None:
        rates, row = _rates(marcher, edges, state, setting[None]), np.zeros(len(sizes) + 1)
        row[:state], row[-1] = -rates.down[0] * sizes[:state], rates.ruin[0]
        row /= rates.up[0] * sizes[state]
        row[state] = 1.0
        rows.append(row)

    for state, setting in enumerate(seed.settings):
        add(state, setting)
    for _ in range(4):
        matrix, known = np.array(rows), len(rows)
        values = solver.solve(-np.ones(len(sizes)), matrix[:, :-1], np.full(known, -np.inf), matrix[:, -1])[0] * sizes
        for state in range(len(sizes)):
            search = marcher.search_at(
                edges[state] if state == len(sizes) - 1 else (edges[state] + edges[state + 1]) / 2
            )
            settings = search.settings(search.grid(68 if search.dimensions == 1 else 12))
            slopes = _rates(marcher, edges, state, settings).slope(values[:state])
            if slopes.min() < values[state] * (1 - 1e-7) and sizes[state] > 1e-250:
                add(state, settings[slopes.argmin()])
        if len(rows) == known:
            break
    return Course(edges, seed.settings, values[:-1], float(values[-1]))


def occupation_optimum(marcher: Marcher, courses: Sequence[Course], surplus: float, cap: float) -> float:
    """The greatest chance of survival over the expected times spent in each state under each course's setting.

    The flow up through each edge, less the flow down, is the chance of survival, less 1 below the start.
    """
    edges, columns = courses[0].edges, []
    widths, count = np.append(np.diff(edges), 1.0), len(edges)
    for state in range(count):
        settings = np.unique([course.settings[state] for course in courses], axis=0)
        rates = _rates(marcher, edges, state, settings)
        block = np.zeros((len(settings), count + 2))
        block[:, :state], block[:, state] = -rates.down / widths[:state], rates.up / widths[state]
        block[:, count], block[:, count + 1] = rates.ruin, rates.spend / (cap or 1.0)
        columns.append(block / block[:, [state]])
    survival = np.concatenate([-np.ones(count), [1.0, 0.0]])
    matrix = np.vstack([*columns, survival]).T
    sides = np.concatenate([-1.0 * (edges < surplus), [1.0, 1.0 * (cap > 0)]])
    costs = np.append(np.zeros(matrix.shape[1] - 1), -1.0)
    return float(DenseSolver().solve(costs, matrix, np.append(sides[:-1], -np.inf), sides)[0][-1])
