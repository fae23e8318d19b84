"""Random models with a chance of ruin on a few amounts, each also solved by trying every set that may ruin."""

import itertools
import warnings

import cvxpy as cp
import numpy as np

import lpdesign as lp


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
