"""Every summary on a small weighted sample: its value against plain NumPy, and each property that it declares."""

import numpy as np
import pytest
from scipy import optimize, stats

import lpdesign as lp
from lpdesign.formulas.expression import as_expr
from lpdesign.formulas.summaries import SUMMARY_WORDS, summary_of
from lpdesign.formulas.valuation import Valuation

X = np.array([0.0, 2, 5, 7, 10, 24])
P = np.array([0.3, 0.25, 0.15, 0.1, 0.15, 0.05])
VALUATION = Valuation(lp.discrete(X, P))
number = VALUATION.number

# Each serves for the formula and for the amounts. The folded one has ties and both signs; two lie far from zero.
TERMS = {
    "rising": lambda x: x,
    "folded": lambda x: 1.5 * abs(x - 6) - 4,
    "falling": lambda x: -100 - x,
    "level": lambda x: 0 * x + 50,
}


def quantile(z, level):
    return min(each for each in z if P[z <= each].sum() >= level - 1e-12)


def by_rank(z, g):
    """Each value weighs what g gains over its probability, from the largest value down."""
    falling = np.argsort(-z)
    chances = np.append(0, np.cumsum(P[falling])).clip(0, 1)
    return z[falling] @ np.diff(g(chances))


def tail_mean(z, level):
    """The mean of the quantiles above the level. Every probability is a whole number of percents."""
    return np.mean([quantile(z, u) for u in np.arange(level + 0.005, 1, 0.01)])


def expectile(z, level):
    return optimize.brentq(lambda e: P @ (np.where(z > e, level, 1 - level) * (z - e)), z.min() - 1, z.max() + 1)


def dual_power(s):
    return 1 - (1 - s) ** 3


# For each word, the second arguments to try, and its value on the amounts z. A level of 0.8 lies on a step of X's law.
PLAIN = {
    "mean": ([None], lambda z, _: P @ z),
    "prob": ([None], lambda z, _: P[z > 2].sum()),
    "variance": ([None], lambda z, _: P @ (z - P @ z) ** 2),
    "std": ([None], lambda z, _: np.sqrt(P @ (z - P @ z) ** 2)),
    "semivariance": ([None], lambda z, _: P @ np.maximum(z - P @ z, 0) ** 2),
    "value_at_risk": ([0.1, 0.8, 0.81, 0.99], quantile),
    "tvar": ([0, 0.62, 0.8, 0.99], tail_mean),
    "expectile": ([0.5, 0.9], expectile),
    "wang": ([-0.4, 0.7], lambda z, shift: by_rank(z, lambda s: stats.norm.cdf(stats.norm.ppf(s) + shift))),
    "proportional_hazard": ([0.5, 2], lambda z, power: by_rank(z, lambda s: s**power)),
    "distortion": ([dual_power], by_rank),
    "esscher": ([-0.2, 0, 0.1], lambda z, a: P @ (z * np.exp(a * z)) / (P @ np.exp(a * z))),
    "entropic": ([-0.2, 0.1], lambda z, a: np.log(P @ np.exp(a * z)) / a),
}


def formula(word, term, second):
    first = term > 2 if word == "prob" else term
    return SUMMARY_WORDS[word](first, *([] if second is None else [second]))


def cases(declares=lambda summary: True):
    """Runs a test on every term, for each summary and second argument of which this is declared."""
    found = [
        pytest.param(word, second, id=f"{word}-{getattr(second, '__name__', second)}")
        for word, (seconds, _) in PLAIN.items()
        for second in seconds
        if declares(summary_of(formula(word, lp.loss, second)))
    ]
    return pytest.mark.parametrize(("word", "second"), found)


def instances(word, second):
    """For each term: what is declared of its summary, the term's amounts, and the summary's plain value."""
    for term in TERMS.values():
        yield summary_of(formula(word, term(lp.loss), second)), term(X), PLAIN[word][1](term(X), second)


def close(expected):
    return pytest.approx(expected, rel=1e-9, abs=1e-9)


def test_every_summary_has_a_plain_form_here():
    """`under` and `worst` have no value of their own, and are tested with the views."""
    assert PLAIN.keys() == SUMMARY_WORDS.keys() - {"under", "worst"}


@cases()
def test_the_value(word, second):
    for summary, _, value in instances(word, second):
        assert summary.value(VALUATION) == close(value)


@cases(lambda summary: summary.translation is not None)
def test_a_constant_adds_its_declared_multiple(word, second):
    for summary, z, value in instances(word, second):
        assert PLAIN[word][1](z + 7, second) == close(value + 7 * summary.translation)


@cases(lambda summary: summary.is_internal)
def test_an_internal_summary_lies_among_the_values(word, second):
    for _, z, value in instances(word, second):
        assert z.min() - 1e-9 <= value <= z.max() + 1e-9


@cases(lambda summary: summary.is_never_negative)
def test_a_summary_that_is_never_negative(word, second):
    assert all(value >= 0 for _, _, value in instances(word, second))


@cases(lambda summary: summary.is_quantile)
def test_a_limit_on_a_quantile_is_one_on_a_probability(word, second):
    for _, z, value in instances(word, second):
        for limit in (*z, *(z - 0.01)):
            assert (value <= limit) == (P[z > limit].sum() <= 1 - second + 1e-12)


@cases(lambda summary: summary.has_confidence_level)
def test_a_confidence_level_is_a_chance_that_leads_to_the_worst_value(word, second):
    for summary, z, _ in instances(word, second):
        assert not summary.takes.test(1) and not summary.takes.test(-0.1)
        assert PLAIN[word][1](z, 0.96) == close(z.max())


@cases(lambda summary: summary.integrand is not None)
def test_the_mean_of_the_integrand(word, second):
    for summary, _, value in instances(word, second):
        assert np.sum(P * VALUATION.at(X)(summary.integrand)) == close(value)


@cases(lambda summary: summary.in_simpler() is not None)
def test_the_simpler_form_is_equal(word, second):
    for summary, _, value in instances(word, second):
        assert number(summary.in_simpler()) == close(value)


@cases(lambda summary: summary.is_rank_dependent)
def test_the_distortion_gives_the_value_and_its_mirror_that_of_the_opposite(word, second):
    for summary, z, value in instances(word, second):
        distortion = summary.distortion(VALUATION.lookup)
        assert by_rank(z, distortion.g) == close(value)
        assert -by_rank(-z, distortion.mirrored().g) == close(value)


@cases(lambda summary: summary.is_rank_dependent)
def test_a_distortion_is_smooth_away_from_its_corners(word, second):
    distortion = summary_of(formula(word, lp.loss, second)).distortion(VALUATION.lookup)
    chances, step = np.linspace(0.005, 0.995, 99_001, retstep=True)
    turns = np.abs(np.diff(distortion.g(chances), 2)) / step
    for chance in chances[1:-1][turns > 0.1]:
        assert np.abs(distortion.corners - chance).min(initial=1) <= 2 * step


@cases(lambda summary: summary.as_threshold(as_expr(0)) is not None)
def test_the_threshold_form_is_least_where_it_says(word, second):
    for summary, z, value in instances(word, second):
        form = summary.as_threshold(as_expr(0))
        # A TVaR at the level 0 is attained at any threshold below the values, and has no VaR.
        best = number(form.attained_at) if second else z.min()
        trials = [summary.as_threshold(as_expr(t)) for t in (best, best - 0.01, best + 0.01, *z, z.min() - 5)]
        allowed = [each for each in trials if each.condition is None or number(each.condition)]
        assert allowed[0] is trials[0] and number(trials[0].value) == close(value)
        assert min(number(each.value) for each in allowed) == close(value)
        if form.tail is not None:
            assert P[z > best].sum() - 1e-12 <= number(form.tail) <= P[z >= best].sum() + 1e-12


@cases()
def test_the_interval_holds_every_term_between_its_limits(word, second):
    random, nodes = np.random.default_rng(0), VALUATION.values(lp.loss)[0]
    assert nodes.x.tolist() == X.tolist()
    for summary, z, _ in instances(word, second):
        for width in (0, 3, 200):
            low, high = summary.interval(nodes, z - width, z + width)
            shifts = [-1, 1, *random.choice([-1, 0.3, 1], (5, len(X)))]
            values = [PLAIN[word][1](z + width * shift, second) for shift in shifts]
            assert low - 1e-9 <= min(values) and max(values) <= high + 1e-9


@pytest.mark.parametrize(
    ("word", "refused"),
    [
        ("value_at_risk", [0, 1]),
        ("tvar", [-0.1, 1]),
        ("expectile", [0.49, 1]),
        ("wang", [-11, 11]),
        ("proportional_hazard", [0, np.inf]),
        ("esscher", [np.inf]),
        ("entropic", [0, -np.inf]),
    ],
)
def test_a_second_argument_must_be_a_number_in_its_range(word, refused):
    for second in (*refused, lp.loss, lp.mean(lp.cover)):
        with pytest.raises(lp.InputError, match=f"{word}: .* must be"):
            formula(word, lp.loss, second)


@cases()
def test_a_summary_takes_a_condition_or_an_amount_and_not_both(word, second):
    takes_condition = summary_of(formula(word, lp.loss, second)).takes_condition
    wrong = lp.loss if takes_condition else lp.loss > 2
    with pytest.raises(lp.InputError, match="condition"):
        SUMMARY_WORDS[word](wrong, *([] if second is None else [second]))
