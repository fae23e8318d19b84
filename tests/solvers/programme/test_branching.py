"""Branch and bound, against an enumeration of every programme on small random books."""

import os
from itertools import product

import numpy as np
import pandas as pd
import pytest

import lpdesign as lp
from lpdesign.contracts.contract import Contract
from lpdesign.contracts.treaties import Layer
from lpdesign.solvers.programme.branching import incumbent
from tests.plain_books import ADJUSTMENTS

DRAWS = int(os.environ.get("LPDESIGN_DRAWS", 30))
FIRST = int(os.environ.get("LPDESIGN_FIRST_SEED", 0))
MOST_PROGRAMMES = 100
# The ledger forgives a breach of 1e-7, but a programme that does break a limit need not be found.
ROUNDING = 1e-9
CAPITAL = "(value_at_risk(net, {level}) - mean(net))"
MEASURES = [
    "value_at_risk(net, {level})",
    "value_at_risk(-result, {level})",
    "-value_at_risk(result, 1 - {level})",
    CAPITAL,
    "mean(net) + 0.2 * " + CAPITAL,
    "-mean(result) / (5 + " + CAPITAL + " ** 2)",
    "-mean(result) / (1 + tvar(net, {level}) - mean(net))",
    "tvar(net, {level})",
    "tvar(net, {level}) + value_at_risk(net, 0.5)",
    "prob(net > {usual})",
    "prob(result <= 0)",
    "-prob(retained < {usual})",
    "value_at_risk(largest(retained), {level}) + 0.5 * mean(net)",
    "mean(largest(retained)) + premium",
    "mean(net) + 0.5 * std(net)",
    "wang(net, 0.5)",
    "expectile(net, 0.9)",
    "esscher(net, 0.02)",
    "mean(exp(0.05 * net))",
    "-mean(result)",
    "mean(net) + 0.3 * bought - 0.2 * mean(commission)",
    "premium",
]


class ChosenBook:
    """A book with a few treaties to choose, and the list of each one's options."""

    def __init__(self, seed, is_continuous=False):
        self.random = random = np.random.default_rng(seed)
        self.is_continuous, self.treaties, self.options = is_continuous, {}, {}
        years = int(random.integers(8, 50))
        rows = [(0, 1, line, "large", 1.0) for line in "ab"] + [
            (year, 0, "a", "small", random.gamma(9, 2)) for year in range(years)
        ]
        for year in np.repeat(np.arange(years), random.poisson(4, years)):
            rows.append(
                (
                    year,
                    random.integers(1, 4),
                    random.choice(["a", "b"]),
                    "large",
                    1 + np.round(random.lognormal(1.3, 1)),
                )
            )
        frame = pd.DataFrame(rows, columns=["year", "event", "line", "kind", "loss"])
        self.loss = {
            "file": frame,
            "column": "loss",
            "period": "year",
            "periods": years,
            "line": "line",
            "event": "event",
        }
        self.loss |= {"attritional": {"kind": "small"}, "rows": [1, len(frame)]}
        if random.random() < 0.3:
            frame["chance"] = random.dirichlet(np.full(years, 3.0))[frame["year"]]
            self.loss["weight"] = "chance"
        self.usual = np.round(frame.groupby("year")["loss"].sum().quantile(0.7))
        for _ in range(random.integers(1, 4)):
            self._add_treaty(MOST_PROGRAMMES // np.prod([len(each) for each in self.options.values()], dtype=int))

    def _add_treaty(self, room):
        random, name = self.random, f"t{len(self.treaties)}"
        basis = str(random.choice(["occurrence", "occurrence", "risk", "year"]))
        keys = {
            "lines": [["a"], ["b"], ["a", "b"]][random.integers(3)],
            "basis": basis,
            "order": int(random.choice([1, 1, 2, 3])),
        }
        kind = (
            random.choice(["ranges", "ranges", "above", "quota share", "quote", "designed"]) if room >= 12 else "quote"
        )
        if kind == "designed":
            return self._add_designed(name, keys, room)
        lowest = 30 if basis == "year" else 2 * int(random.integers(3))
        attachments, limits, deductibles = [lowest], [2 * int(random.integers(1, 8))], [0]
        lower = next(
            (each for each in self.treaties if "round_to" in self.treaties[each] and "limit" in self.treaties[each]),
            None,
        )
        if kind == "quota share":
            keys["terms"] = "quota share"
        elif kind == "quote":
            keys |= {"attachment": lowest + 20 * (room < 2), "limit": limits[0]}
        else:
            limits = list(range(4 * int(random.random() < 0.4), 13, 4))
            keys |= {"limit": [limits[0], 12], "round_to": 4}
            if kind == "above" and lower:
                keys |= {"above": lower} | {key: self.treaties[lower][key] for key in ("lines", "basis", "order")}
            else:
                attachments = [32, 36, 40] if basis == "year" else [0, 4, 8]
                keys["attachment"] = [attachments[0], attachments[-1]]
            if room >= 48 and keys["basis"] != "year" and random.random() < 0.3:
                deductibles, keys["annual_deductible"] = [0, 4], [0, 4]
        shares = [float(random.choice([1, 0.5]))]
        keys["share"] = shares[0]
        if room >= 3 * len(attachments) * len(limits) * len(deductibles) and (
            len(limits) == 1 or random.random() < 0.5
        ):
            shares = [0.0, 0.4, 0.8]
            keys |= {"share": [0, 0.8]} | ({"least_share": 0.3} if self.is_continuous else {"share_step": 0.4})
        self.treaties[name] = keys | self._terms(keys, max(limits))
        layers = [Layer(*each) for each in product(attachments, limits, deductibles, shares)]
        self.options[name] = layers if len(limits) > 1 else shares

    def _add_designed(self, name, keys, room):
        """One layer between multiples of a step that leaves four levels at most."""
        frame = self.loss["file"].query("line in @keys['lines']")
        groups = {"year": ["year"], "occurrence": ["year", "event"], "risk": frame.index}[keys["basis"]]
        step = float(np.ceil(frame.groupby(groups)["loss"].sum().max() / 3))
        prices = [
            {"price": "1.2 * mean(cover)"},
            {"price": "mean(cover) + 0.1 * std(cover)"},
            {"rate_on_line": "1.1 * rate"},
        ]
        self.treaties[name] = keys | prices[self.random.integers(3)] | {"round_to": step}
        self.treaties[name]["subject_to"] = ["layers(cover) <= 1", *[f"cover <= {step}"] * (self.random.random() < 0.3)]
        self.treaties[name] |= {} if self.is_continuous else {"share_step": 0.5}
        ends = [(start * step, end * step) for start in range(3) for end in range(start + 1, 4)]
        layers = (Contract.of_slopes([0, *each], [0, share, 0]) for each in ends for share in (0.5, 1))
        self.options[name] = [Contract.line(0), *layers]

    def _terms(self, keys, limit):
        random, is_layer = self.random, "limit" in keys
        prices = [{"price": "1.2 * mean(cover)"}, {"price": "mean(cover) + 0.2 * std(cover)"}, {"price": 0.2 * limit}]
        curves = ["1.2 * rate + 0.02", "where(loss < 6, 1.5, 1.1) * chance + loss / 500", 0.15]
        prices += [{"rate_on_income": 0.05}, *({"rate_on_line": each} for each in curves)] if is_layer else [{}]
        optional = {
            "minimum_premium": 1.5,
            "commission": [0.2, [[0.5, 0.3], [0.9, 0.1]]][random.integers(2)],
            "adjustment": str(random.choice(list(ADJUSTMENTS))),
            "annual_limit": 15,
            "subject_to": "cover <= 8",
        }
        optional |= {"event_limit": 9} if keys["basis"] == "risk" else {}
        terms = {key: value for key, value in optional.items() if random.random() < 0.2}
        if is_layer and keys["basis"] != "year" and random.random() < 0.5:
            terms["reinstatements"] = random.choice([0, 0.5, 1], random.integers(3)).tolist()
        return terms | prices[random.integers(len(prices))]

    def model(self, **keys):
        lines = {"a": {"income": 50, "expenses": 8}, "b": {"income": 25}}
        return lp.ProgrammeModel(self.loss, lines=lines, treaties=self.treaties, **keys)

    def measure(self):
        level = float(self.random.choice([0.5, 0.75, 0.8, 0.9]))
        return str(self.random.choice(MEASURES)).format(level=level, usual=self.usual)

    def designs(self):
        for choices in product(*self.options.values()):
            design = dict(zip(self.options, choices, strict=True))
            for name, keys in self.treaties.items():
                if "above" in keys:
                    design[name] = design[name]._replace(attachment=sum(design[keys["above"]][:2]))
            yield design


def drawn(seed, is_continuous):
    """A model, and the best objective among the listed programmes, which is infinite if none is admissible."""
    book = ChosenBook(seed, is_continuous)
    objective, limited = book.measure(), [book.measure() for _ in range(book.random.integers(3))]
    try:
        book.model(minimize=objective)
    except lp.InputError as error:
        if "cover a loss twice" not in str(error):
            raise
        return drawn(seed + 10**6, is_continuous)
    designs = list(book.designs())
    # Each limit is one that some programme just meets, or just misses.
    measures = [book.model(minimize=each).problem() for each in limited]
    reached = [each.valuation(designs[book.random.integers(len(designs))]).number(each.objective) for each in measures]
    limits = [
        f"{text} <= {value + book.random.choice([0, 0, 1e-3, -1e-3]):.17g}"
        for text, value in zip(limited, reached, strict=True)
    ]
    model = book.model(minimize=objective, subject_to=limits)
    candidates = map(model.problem().judge, designs)
    return model, min((each.objective for each in candidates if each.breach <= ROUNDING), default=np.inf)


def without_local_searches(monkeypatch):
    """A local search mostly finds the optimum, which would hide a tree that rules it out."""
    monkeypatch.setattr(incumbent.Incumbent, "search_from", lambda *_, **__: None)
    monkeypatch.setattr(incumbent.Incumbent, "search_on", lambda *_: None)
    monkeypatch.setattr(incumbent.Incumbent, "consider", lambda *_: None)


# The high seeds are rare kinds: a tree that ends at once, limits that cross by rounding, nothing left to choose, and
# overlapping quotes whose shares are in steps.
@pytest.mark.parametrize("seed", sorted({*range(FIRST, FIRST + DRAWS), 1082, 2108, 2392, 2666}))
def test_a_random_book_agrees_with_enumeration(seed, monkeypatch):
    model, best = drawn(seed, is_continuous=False)
    if seed % 4:
        without_local_searches(monkeypatch)
    if best == np.inf:
        with pytest.raises(lp.InfeasibleError):
            model.solve()
        return
    result = model.solve()
    assert result.status == "optimal"
    assert result.objective == pytest.approx(best, rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("seed", range(FIRST, FIRST + DRAWS // 5))
def test_no_listed_programme_beats_the_bound_with_free_shares(seed, short_search):
    model, best = drawn(seed, is_continuous=True)
    try:
        result = model.solve()
    except (lp.InfeasibleError, lp.SolverError) as error:
        assert best == np.inf or isinstance(error, lp.SolverError)
        return
    assert result.bound is None or result.bound <= best + 1e-6 * abs(best) + 1e-9
