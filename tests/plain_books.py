"""Random small books with every term of a treaty, and a plain ledger that goes through them claim by claim."""

from collections import defaultdict
from math import inf
from typing import NamedTuple

import numpy as np
import pandas as pd

import lpdesign as lp
from tests.plain_programmes import LINES, claim_by_claim

# Each adjustment as a model states it, and as a function of the cover, the premium and the commission.
ADJUSTMENTS = {
    "0.2 * pos(0.95 * premium - commission - cover)": lambda c, p, k: 0.2 * max(0.95 * p - k - c, 0),
    "-layer(cover, 0.1 * premium, 0.8 * premium)": lambda c, p, k: -min(max(c - 0.8 * p, 0), 0.1 * p),
    "premium - min(max(1.25 * cover, 2), 9)": lambda c, p, k: p - min(max(1.25 * c, 2), 9),
    "where(cover > 0, 0, 0.15 * premium)": lambda c, p, k: 0 if c > 0 else 0.15 * p,
}
FLOWS = ("cover", "premium", "reinstatement_premium", "commission", "adjustment")


class Row(NamedTuple):
    year: int
    event: int
    line: str
    kind: str
    loss: float


class Book:
    """A few years, in which an event may hit several risks in several lines, and up to four orders of treaties.

    Those of one order are on different lines, or stand above each other, so that no loss is covered twice.
    """

    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        self.years = int(random.integers(3, 8))
        self.income = {line: random.uniform(60, 120) for line in LINES}
        self.expenses = {line: random.uniform(5, 20) for line in LINES}
        # Attritional rows bear the numbers of events, which must not make them part of those.
        self.rows = [Row(0, 1, line, "small", random.uniform(5, 40)) for line in LINES]
        for year in range(self.years - 1):
            for kind, count, size in (("large", random.poisson(9), 1.5), ("small", random.poisson(2), 3)):
                for _ in range(count):
                    line = str(random.choice(LINES))
                    self.rows.append(Row(year, int(random.integers(1, 4)), line, kind, random.lognormal(size, 0.9)))
        self.treaties = {}
        for order in random.permutation(4)[: random.integers(1, 5)] + 1:
            lines, cut = random.permutation(LINES).tolist(), random.integers(1, 4)
            for own in filter(None, (lines[:cut], lines[cut:][: random.integers(3)])):
                self._add_treaties({"lines": own, "order": int(order)})

    def _add_treaties(self, place):
        random = self.random
        basis = str(random.choice(["risk", "risk", "occurrence", "occurrence", "year"]))
        layers, attachment = [{"terms": "quota share"}], random.uniform(0, 40 if basis == "year" else 6)
        if random.random() < 0.7:
            limits = random.uniform(3, 20, random.integers(1, 3))
            layers = [{"attachment": attachment + limits[:at].sum(), "limit": each} for at, each in enumerate(limits)]
        for layer in layers:
            keys = place | layer | {"basis": basis, "share": float(random.choice([1, random.uniform(0.1, 0.9)]))}
            self.treaties[f"t{len(self.treaties)}"] = keys | self._terms(basis, "limit" in layer)

    def _terms(self, basis, is_layer):
        random = self.random
        prices = [{"price": random.uniform(1, 4)}, {"rate_on_income": random.uniform(0.01, 0.08)}]
        prices.append({"rate_on_line": random.uniform(0.02, 0.2)} if is_layer else {})
        keys = prices[random.integers(3)]
        if not keys:  # a whole quota share would leave no income for the later orders
            keys["share"] = random.uniform(0.1, 0.6)
        scale = np.column_stack([np.sort(random.uniform(0.05, 2, 3)), np.sort(random.uniform(0, 0.4, 3))[::-1]])
        optional = {
            "minimum_premium": random.uniform(1, 5),
            "commission": [random.uniform(0, 0.4), scale[:2].tolist(), scale.tolist()][random.integers(3)],
            "adjustment": str(random.choice(list(ADJUSTMENTS))),
            "annual_deductible": random.uniform(0.5, 2.5),
            "annual_limit": random.uniform(5, 40),
        }
        if basis == "risk":
            optional["event_limit"] = random.uniform(2, 20)
        if is_layer and basis != "year":
            optional["reinstatements"] = random.choice([0, 0.5, 1], random.integers(3)).tolist()
        return keys | {key: value for key, value in optional.items() if random.random() < 0.45}

    def model(self, **keys):
        loss = {"file": pd.DataFrame(self.rows), "column": "loss", "period": "year", "periods": self.years}
        loss |= {"line": "line", "event": "event", "attritional": {"kind": "small"}}
        lines = {line: {"income": self.income[line], "expenses": self.expenses[line]} for line in LINES}
        return lp.ProgrammeModel(loss, lines=lines, treaties=self.treaties, **keys)

    def figures(self, year):
        """One year's words, by the way that a formula spells them."""
        rows = [row for row in self.rows if row.year == year]
        left, kept = [row.loss for row in rows], [row.loss for row in rows]
        income, found = dict(self.income), {}
        for order in sorted({keys["order"] for keys in self.treaties.values()}):
            seen, seen_income = list(left), dict(income)
            for name, keys in ((name, keys) for name, keys in self.treaties.items() if keys["order"] == order):
                subject_income = sum(seen_income[line] for line in keys["lines"])
                flows, paid = treaty_year(keys, rows, seen, subject_income)
                found |= {f"{name}.{word}": keys["share"] * flows[word] for word in FLOWS}
                for line in keys["lines"]:
                    income[line] -= keys["share"] * flows["premium"] * seen_income[line] / subject_income
                for position, amount in paid.items():
                    left[position] -= keys["share"] * amount
                    kept[position] -= keys["share"] * amount * (keys["basis"] != "year")
        cover, premium, charges, commission, adjustment = (
            sum(found[f"{name}.{word}"] for name in self.treaties) for word in FLOWS
        )
        net = sum(row.loss for row in rows) - cover + premium + charges - commission - adjustment
        found |= {"net": net, "result": sum(self.income.values()) - sum(self.expenses.values()) - net}
        for word, amounts in (("loss", [row.loss for row in rows]), ("retained", kept)):
            by_event = defaultdict(float)
            for row, amount in zip(rows, amounts, strict=True):
                by_event[row.event] += amount * (row.kind == "large")
            found[f"largest({word})"] = max(by_event.values(), default=0.0)
        return found


def treaty_year(keys, rows, amounts, income):
    """A treaty's cash flows in one year at 100%, and what it pays on each row."""
    basis, limit = keys["basis"], keys.get("limit", inf)
    units = defaultdict(list)
    for position, row in enumerate(rows):
        if row.line in keys["lines"] and (row.kind == "large" or basis == "year" or "terms" in keys):
            event = row.event if row.kind == "large" else None
            is_alone = basis == "risk" or event is None
            units[(None, None) if basis == "year" else (event, position if is_alone else None)].append(position)
    sizes = {unit: sum(amounts[each] for each in own) for unit, own in units.items()}
    in_layer = {unit: min(max(size - keys.get("attachment", 0), 0), limit) for unit, size in sizes.items()}
    for event in {event for event, _ in units} - {None}:
        own = [unit for unit in units if unit[0] == event]
        total = sum(in_layer[unit] for unit in own)
        if total > keys.get("event_limit", inf):
            in_layer |= {unit: in_layer[unit] * keys["event_limit"] / total for unit in own}

    premium = keys.get("price", keys.get("rate_on_income", 1) * income)
    premium = keys["rate_on_line"] * limit if "rate_on_line" in keys else premium
    premium = max(premium, keys.get("minimum_premium", 0))
    cover, charges = claim_by_claim(in_layer.values(), keys | {"attachment": 0, "limit": limit, "price": premium})
    rate = keys.get("commission", 0)
    commission = premium * (np.interp(cover / premium, *zip(*rate, strict=True)) if isinstance(rate, list) else rate)
    adjustment = ADJUSTMENTS[keys["adjustment"]](cover, premium, commission) if "adjustment" in keys else 0
    paid = {
        position: cover * in_layer[unit] / sum(in_layer.values()) * amounts[position] / sizes[unit]
        for unit, own in units.items()
        for position in own
        if in_layer[unit]
    }
    return dict(zip(FLOWS, (cover, premium, charges, commission, adjustment), strict=True)), paid
