import numpy as np
import pytest

import lpdesign as lp
from lpdesign.contracts.notation import parse_terms
from lpdesign.contracts.offers import Offer, labelled
from lpdesign.problems.pages.parts import plain_terms
from lpdesign.text import about


@pytest.mark.parametrize("seed", range(20))
def test_each_part_after_then_applies_to_what_is_left(seed):
    rng = np.random.default_rng(seed)
    losses = np.linspace(0, 60, 601)
    left, texts = losses, []
    for _ in range(3):
        share, limit, attachment = rng.choice([25, 60, 100]), rng.choice([2, 5, np.inf]), rng.integers(0, 8)
        texts.append(f"{share}% po {limit:g} xs {attachment}")
        left = left - share / 100 * np.clip(left - attachment, 0, limit)
    assert parse_terms(" then ".join(texts))(losses) == pytest.approx(losses - left, abs=1e-11)


@pytest.mark.parametrize(
    ("text", "premium"),
    [
        ("5m xs 5m", None),
        ("5m xs 5m @ 12%", 600e3),
        ("50% po 5m xs 5m @ 12%", 300e3),
        ("5m xs 5m and 10m xs 10m for 900k", 900e3),
        ("5m xs 5m and 10m xs 10m @ 10%", 1.5e6),
        ("5m xs 5m @ 12% and 10m xs 10m @ 5%", 1.1e6),
        ("30% quota share for 2m THEN 5m xs 5m @ 12%", 2.6e6),
    ],
)
def test_prices(text, premium):
    label, rest = labelled(f"broker A: {text}")
    offer = Offer.of(rest)
    assert (label, offer.premium(parse_terms(offer.terms))) == ("broker A", pytest.approx(premium))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("5m xs 5m @ 12", "is 1,200%"),
        ("5m xs 5m for a song", "no price that can be read"),
        ("5m xs 5m @ 12% and 10m xs 10m", "needs a price too"),
        ("30% quota share then 5m xs 5m @ 12%", "no limit for a rate on line"),
        ("30% quota share and 5m xs 5m", 'join them with "then"'),
        ("5m xs 5m then", "not a treaty"),
    ],
)
def test_what_cannot_be_read_is_refused(text, message):
    with pytest.raises(lp.InputError, match=message):
        offer = Offer.of(text)
        offer.premium(parse_terms(offer.terms))


def test_the_digits_of_a_person():
    assert plain_terms(parse_terms("99.92622% po 5,966.402 xs 4,167.705")) == "99.93% po 5,966 xs 4,168"
    assert plain_terms(parse_terms("750k xs 12,030,224")) == "750k xs 12.03m"
    assert [about(each) for each in (0.99996123, -2.5e9, np.inf)] == ["0.999961", "-2.5bn", "infinite"]
