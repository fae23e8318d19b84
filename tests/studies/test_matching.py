"""A formula is fitted to a contract that it can give, wherever in wide ranges that lies."""

import os

import numpy as np
import pytest

import lpdesign as lp
from lpdesign.contracts.contract import Contract
from lpdesign.studies.appraisal import as_contract
from lpdesign.studies.claims import Claim
from lpdesign.studies.matching import nearest_member

DRAWS = int(os.environ.get("LPDESIGN_DRAWS", 8))
# Z is a share, and the other unknowns are amounts.
FORMULAS = [
    "where(loss < U, pos(loss - D), 0)",
    "where(loss <= D + M, Z * pos(loss - D), 0)",
    "where(loss > D, min(loss, M), 0)",
    "Z * layer(loss, M, D)",
    "pos(min(loss, U) - Z * U)",
    "max(min(loss, M), loss - D)",
    "min(pos(loss - D), M) + pos(loss - U)",
    "pos(Z * loss - D)",
]


def test_a_member_is_found_from_its_payments():
    """The fit is a search, and misses about 3 in 1,000."""
    missed = [seed for seed in range(DRAWS) if not is_found(seed)]
    assert len(missed) <= DRAWS // 100, missed


def is_found(seed):
    """On atoms the target joins the payments by chords, as an optimiser may, so its terms are not the member's."""
    rng = np.random.default_rng(seed)
    formula, count = FORMULAS[seed % len(FORMULAS)], rng.integers(3, 10)
    atoms = np.append(0.0, np.cumsum(rng.integers(1, 20, count)))
    law = lp.discrete(atoms, rng.dirichlet(np.ones(count + 1))) if rng.random() < 0.7 else lp.lognormal(mean=20, cv=1)
    low, high = np.sort(rng.uniform(0, atoms[-1], 2))
    values = {"D": low, "U": high, "M": high - low, "Z": rng.uniform(0.1, 1)}
    ranges = {
        name: [0, 1 if name == "Z" else atoms[-1] * 10 ** rng.uniform(0, 3)] for name in values if name in formula
    }
    keys = {"cover": formula, "unknowns": {name: {"between": ends} for name, ends in ranges.items()}}
    model = lp.Model(law, minimize="mean(retained)", claim=keys)
    claim = Claim(model, ["cover"])
    target, x = as_contract(claim.formulas["cover"], model.loss, values), np.linspace(0, 60, 61)
    if model.loss.density is None:
        x, paid = atoms, target(atoms)
        slopes = np.diff(paid) / np.diff(x)
        target = Contract.of_lines(x[:-1], paid[:-1] - slopes * x[:-1], slopes)
    match = nearest_member(claim.formulas["cover"], model.loss, target, claim.unknowns, dict.fromkeys(ranges, 0.5))
    return as_contract(claim.formulas["cover"], model.loss, match.values)(x) == pytest.approx(target(x), abs=1e-6)
