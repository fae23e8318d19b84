"""What the header of a column on a quote sheet means.

A header is known by its set of words, so "Agg. limit (USD)", "limit_aggregate" and "AnnualLimit" are one header.
"""

import difflib
import re
from dataclasses import dataclass
from enum import Enum, auto

from lpdesign.losses.files.cells import is_currency, is_scale, plain


class Holds(Enum):
    """What the cells of a column hold."""

    MONEY = auto()
    RATE = auto()
    NOTATION = auto()  # read by a rule of its own
    LABEL = auto()  # a part of the treaty's name
    CONTEXT = auto()  # no term, as long as every row says the same
    REMARK = auto()  # never a term


# Each key, with what its cells hold and its other headers. A key that a treaty lacks is restated in `sheet_rows`.
_TERMS = {
    "name": (Holds.LABEL, "treaty, layer, contract, quote, programme, section, option, id, reference, number"),
    "reinsurer": (Holds.LABEL, "reinsurer name, market, lead reinsurer, lead market, leader, carrier, broker"),
    "lines": (Holds.NOTATION, "lob, line of business, class, class of business, lines covered"),
    "basis": (Holds.NOTATION, "loss basis"),
    "type": (Holds.NOTATION, "kind, cover type, reinsurance type"),
    "order": (Holds.NOTATION, "inuring, inuring order, inuring priority, inuring level"),
    "terms": (
        Holds.NOTATION,
        "structure, limit xs attachment, limit xs retention, limit xs deductible, limit xs priority",
    ),
    "limit": (Holds.MONEY, "cover, cover limit, loss limit, indemnity limit, width"),
    "event_limit": (Holds.MONEY, "occurrence limit, loss occurrence limit, limit any one event"),
    "risk_limit": (Holds.MONEY, "risk cover, limit any one risk"),
    "risk_attachment": (Holds.MONEY, "risk retention, risk excess, risk deductible, risk priority"),
    "above": (Holds.NOTATION, ""),
    "attachment": (
        Holds.MONEY,
        "retention, excess, deductible, priority, occurrence attachment, occurrence retention, occurrence deductible, "
        "occurrence excess, event attachment, event retention, event deductible",
    ),
    "exhaustion": (Holds.MONEY, "detachment"),
    "annual_deductible": (Holds.MONEY, "aad, annual retention, annual attachment, annual excess"),
    "annual_limit": (Holds.MONEY, "annual cap, annual cover"),
    "round_to": (Holds.MONEY, ""),
    "price": (Holds.MONEY, "premium, cost, annual premium, flat premium, upfront premium, reinsurance premium"),
    "deposit_premium": (Holds.MONEY, "minimum & deposit premium, m&d premium, m&d, mdp"),
    "minimum_premium": (Holds.MONEY, ""),
    "rate_on_line": (Holds.RATE, "rol"),
    "rate_on_income": (
        Holds.RATE,
        "rate on gnpi, rate on gnepi, rate on gwp, rate on epi, rate on spi, rate on subject premium, "
        "rate on premium income, adjustable rate",
    ),
    "commission": (
        Holds.NOTATION,
        "ceding commission, flat commission, reinsurance commission, commission rate, ceding commission rate, "
        "sliding scale, sliding commission, sliding scale commission",
    ),
    "adjustment": (Holds.NOTATION, ""),
    "share": (Holds.NOTATION, "placed, placed share, placement, participation, signed line, signed share, cession"),
    "least_share": (Holds.RATE, "minimum share, minimum line"),
    "share_step": (Holds.RATE, "line step, share increment"),
    "greatest_share": (Holds.RATE, "maximum share, maximum line, written line, offered line, offered share, line size"),
    "reinstatements": (Holds.NOTATION, "reinstatement terms, reinstatement provisions"),
    "reinstatement_count": (Holds.NOTATION, "number of reinstatements"),
    "reinstatement_cost": (
        Holds.NOTATION,
        "reinstatement premium, reinstatement rate, reinstatement premium rate, reinstatement charge, "
        "reinstatement price, rp",
    ),
    "subject_to": (Holds.NOTATION, ""),
    "currency": (Holds.CONTEXT, "ccy"),
    "perils": (Holds.CONTEXT, "perils covered"),
    "territory": (Holds.CONTEXT, "region, country"),
    "context": (
        Holds.CONTEXT,
        "inception, inception date, effective date, expiry, expiry date, year, underwriting year, status, cedant",
    ),
    "notes": (
        Holds.REMARK,
        "comments, remarks, description, underwriter, contact, rating, quote date, expected loss, el, "
        "average annual loss, expected recovery, loss on line, lol, standard deviation, multiple, payback, "
        "attachment probability, exhaustion probability, return period",
    ),
}
# Headers with two meanings in the market, which only their cells tell apart. Each starts with the first meaning.
AAL, ORDER = "aal", "order"
_TWO_MEANINGS = {AAL: "annual_limit", ORDER: "order"}

_SPELT_OUT = {
    **dict.fromkeys(("agg", "aggregate", "yearly"), "annual"),
    **dict.fromkeys(("no", "nr", "num", "#"), "number"),
    **dict.fromkeys(("reinst", "reinstmt", "reinstate"), "reinstatement"),
    **dict.fromkeys(("att", "attach"), "attachment"),
    **dict.fromkeys(("pct", "percent", "percentage"), "%"),
    **{"occ": "occurrence", "ded": "deductible", "lim": "limit", "xs": "excess", "prem": "premium"},
    **dict.fromkeys(("comm", "commn"), "commission"),
    **{"min": "minimum", "max": "maximum", "ref": "reference", "program": "programme", "cedent": "cedant"},
}
# Beside other words these add nothing: a "layer limit amount" is a limit.
_FILLERS = {"of", "on", "and", "&", "per", "each", "amount", "point", "quoted", "quote", "layer", "treaty", "contract"}
_AT_100_PERCENT = re.compile(r"[(\[]?(?:\b(?:at|for)\s+|@\s*)?(?<![\d.])100\s?%[)\]]?", re.IGNORECASE)
_LAST_PART = re.compile(r"[\s_,]*(?:[(\[]([^()\[\]]*)[)\]]|(?<=[\s_])(?:in )?([^\s_]+(?: m| k)?))\s*$")
# A word this like another, by difflib's ratio, is a slip of the pen. "Brokerage" and "broker" reach 0.8.
MISSPELT = 0.85
_OF_INCOME = {"rate", "income", "gnpi", "gnepi", "gwp", "epi", "spi"}


@dataclass(frozen=True)
class Heading:
    """A header as it is `written`, and the key that it stands for. `unit` is a currency or a scale, such as USD m."""

    written: str
    key: str
    words: frozenset[str]
    unit: str = ""
    is_percent: bool = False

    @property
    def holds(self) -> Holds:
        """What its cells hold."""
        return _TERMS[self.key][0]


def _words(header: str) -> frozenset[str]:
    """The words that carry a header's meaning, spelt out and in the singular."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", header)
    written = re.findall(r"\w+|[^\w\s.,:/()\[\]'*-]", plain(spaced).replace("#", " # "))
    spelt = (_SPELT_OUT.get(word, word) for word in written)
    words = {re.sub(r"(?<=[^sui])s$", "", word) for word in spelt}
    return frozenset(words - _FILLERS or words)


def _phrases(key: str) -> list[str]:
    return [key, *filter(None, _TERMS[key][1].split(", "))]


_KEY_OF = {_words(phrase): key for key in _TERMS for phrase in _phrases(key)}
_KEY_OF |= {_words(header): key for header, key in _TWO_MEANINGS.items()}
USUAL_HEADERS = (AAL, *(each for key in _TERMS if _TERMS[key][0] is not Holds.REMARK for each in _phrases(key)))


def _without_unit(header: str) -> tuple[str, str]:
    """A header's name, and the currency or the scale that it ends in."""
    match = _LAST_PART.search(header)
    unit = (match[1] or match[2] or "") if match else ""
    if match and (is_currency(unit) or is_scale(unit)):
        return header[: match.start()], unit
    return header, ""


def heading_of(header: str) -> Heading | None:
    """What a header means, if it is known. All terms are at 100%, so a header may say that too."""
    name, unit = _without_unit(_AT_100_PERCENT.sub(" ", header).strip())
    words = _words(name)
    key = _KEY_OF.get(words - {"%"})
    return Heading(header, key, words - {"%"}, unit, "%" in words) if key else None


def key_meant_by(header: str) -> str | None:
    """The key that a header stands for once its spelling is mended. One that only looks like it is another term."""
    vocabulary = sorted(set[str]().union(*_KEY_OF, _FILLERS, _SPELT_OUT))
    words = _words(_without_unit(header)[0]) - {"%"}
    mended = (difflib.get_close_matches(word, vocabulary, 1, MISSPELT) or [word] for word in words)
    key = _KEY_OF.get(_words(" ".join(nearest for (nearest,) in mended)))
    return key if key and _TERMS[key][0] not in (Holds.CONTEXT, Holds.REMARK) else None


def advice_on_rates(header: str) -> str:
    """A sentence for an unknown header that may be a rate, lest it be renamed as the wrong one."""
    words = _words(header)
    if "commission" in words:
        return "Give a flat or sliding commission as commission, and a profit commission as a formula, as adjustment."
    if _OF_INCOME.isdisjoint(words):
        return ""
    return "A rate on premium income is not a rate on line: call it rate_on_income, and give the income under [lines]."
