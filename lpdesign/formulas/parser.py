"""Text to syntax. Nothing here gives a name a meaning, and nothing is ever run as Python."""

import re
from dataclasses import dataclass
from typing import Any

from lpdesign.errors import InputError
from lpdesign.formulas.operations import COMPARISONS

LONGEST = 100_000
DEEPEST_BRACKETS = 50

NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+(?:_[0-9]+)*(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>{NAME})"
    r"|(?P<symbol>\*\*|[<>=!]=|[-+*/^<>=(),\[\]&|])|(?P<other>\S)"
)
# Word processors put these in for the signs that were typed; each replacement keeps the length.
_TYPESET = str.maketrans({"\u2212": "-", "\u2013": "-", "\u00d7": "*", "\n": " ", "\r": " ", "\t": " "})
_SPELLINGS = {"^": "**", "&": "and", "|": "or", "\u2264": "<=", "\u2265": ">="}
_COMPARISON_OF = {symbol: op for op, symbol in COMPARISONS.items()}
_LEVELS = ({"or": "or"}, {"and": "and"}, _COMPARISON_OF, {"+": "add", "-": "sub"}, {"*": "mul", "/": "div"})
_HINTS = {
    "=": "Write == for equality.",
    "%": "Write a percentage as a fraction: 0.99 for 99%.",
    ",": "Write numbers with a decimal point and without thousands marks.",
}


@dataclass(frozen=True)
class Syntax:
    """`kind` is number, name, call, keyword, list, or an operation on `parts`."""

    kind: str
    position: int
    value: Any = None
    parts: tuple["Syntax", ...] = ()


def pointing(text: str, position: int, message: str) -> str:
    """The message, with the formula below it and a mark under the place."""
    start = max(0, position - 60)
    shown = text.translate(_TYPESET)[start : position + 40]
    return f"{message}\n    {shown}\n    {' ' * (position - start)}^"


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = [
            ("symbol", _SPELLINGS.get(word, word), match.start())
            if (word := match.group()) in (*_SPELLINGS, "and", "or")
            else (str(match.lastgroup), word, match.start())
            for match in _TOKEN.finditer(text.translate(_TYPESET))
        ] + [("end", "", len(text))] * 2
        self.index = 0
        self.depth = 0

    @property
    def word(self) -> str:
        return self.tokens[self.index][1]

    def take(self) -> tuple[str, str, int]:
        self.index += 1
        return self.tokens[self.index - 1]

    def unexpected(self, wanted: str) -> InputError:
        kind, word, position = self.tokens[self.index]
        found = "the formula ends" if kind == "end" else f"found '{word}'"
        hint = _HINTS.get(word, "")
        if self.index and self.tokens[self.index - 1][0] == "number" and (kind == "name" or word == "("):
            hint = "Write * for a product, and amounts in full, such as 5e6."
        return InputError(pointing(self.text, position, f"Expected {wanted}, but {found}. {hint}".strip()))

    def expect(self, word: str) -> None:
        if self.word != word:
            raise self.unexpected(f"'{word}'" if word else "an operator or the end")
        self.take()

    def formula(self, level: int = 0) -> Syntax:
        if level == len(_LEVELS):
            return self.signed()
        left = self.formula(level + 1)
        compared = None
        while self.word in _LEVELS[level]:
            _, symbol, position = self.take()
            right = self.formula(level + 1)
            joined = Syntax(_LEVELS[level][symbol], position, parts=(compared or left, right))
            left = Syntax("and", position, parts=(left, joined)) if compared else joined
            compared = right if symbol in _COMPARISON_OF else None
        return left

    def signed(self) -> Syntax:
        self.depth += 1
        position = self.tokens[self.index][2]
        if self.depth > DEEPEST_BRACKETS:
            raise InputError(pointing(self.text, position, f"A formula may be nested {DEEPEST_BRACKETS} deep."))
        if self.word in ("-", "+"):
            negated = self.take()[1] == "-"
            term = Syntax("neg", position, parts=(self.signed(),)) if negated else self.signed()
        else:
            term = self.atom()
            if self.word == "**":
                term = Syntax("pow", self.take()[2], parts=(term, self.signed()))
        self.depth -= 1
        return term

    def atom(self) -> Syntax:
        if self.tokens[self.index][0] not in ("number", "name") and self.word not in ("(", "["):
            raise self.unexpected("a number, a name or '('")
        kind, word, position = self.take()
        if kind == "number":
            return Syntax("number", position, float(word))
        if word == "[":
            return Syntax("list", position, parts=self.items("]"))
        if word == "(":
            inner = self.formula()
            self.expect(")")
            return inner
        if self.word == "(":
            self.take()
            return Syntax("call", position, word, self.items(")"))
        return Syntax("name", position, word)

    def items(self, closing: str) -> tuple[Syntax, ...]:
        items = []
        while self.word != closing:
            kind, word, position = self.tokens[self.index]
            if closing == ")" and kind == "name" and self.tokens[self.index + 1][1] == "=":
                self.index += 2
                items.append(Syntax("keyword", position, word, (self.formula(),)))
            else:
                items.append(self.formula())
            if self.word != ",":
                break
            self.take()
        self.expect(closing)
        return tuple(items)


def parse(text: str) -> Syntax:
    if len(text) > LONGEST:
        raise InputError(f"A formula may have {LONGEST:,} characters, not {len(text):,}.")
    parser = _Parser(text)
    syntax = parser.formula()
    parser.expect("")
    return syntax
