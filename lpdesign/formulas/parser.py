"""Text to syntax. Nothing here gives a name a meaning, and nothing is ever run as Python."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

from lpdesign.errors import InputError
from lpdesign.formulas.operations import COMPARISONS

LONGEST = 100_000
DEEPEST_BRACKETS = 50

NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+(?:_[0-9]+)*(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>{NAME}(?:\.{NAME})?)"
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


class _Token(NamedTuple):
    kind: str  # number, name, symbol, other or end
    word: str
    position: int


def _tokens(text: str) -> Iterator[_Token]:
    for match in _TOKEN.finditer(text.translate(_TYPESET)):
        word = _SPELLINGS.get(match.group(), match.group())
        is_symbol = word in _SPELLINGS.values()
        yield _Token("symbol" if is_symbol else str(match.lastgroup), word, match.start())
    yield _Token("end", "", len(text))


class _Parser:
    """Recursive descent, from the operators that bind least to brackets and calls."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._tokens = list(_tokens(text))
        self._index = 0
        self._depth = 0

    def whole(self) -> Syntax:
        """The syntax of the text, all of which must be one formula."""
        syntax = self._formula()
        self._expect("")
        return syntax

    @property
    def _next(self) -> _Token:
        return self._tokens[min(self._index, len(self._tokens) - 1)]

    def _take(self) -> _Token:
        token = self._next
        self._index += 1
        return token

    def _unexpected(self, wanted: str) -> InputError:
        kind, word, position = self._next
        found = "the formula ends" if kind == "end" else f"found '{word}'"
        hint = _HINTS.get(word, "")
        follows_number = self._index > 0 and self._tokens[self._index - 1].kind == "number"
        if follows_number and (kind == "name" or word == "("):
            hint = "Write * for a product, and amounts in full, such as 5e6."
        return InputError(pointing(self._text, position, f"Expected {wanted}, but {found}. {hint}".strip()))

    def _expect(self, word: str) -> None:
        if self._next.word != word:
            raise self._unexpected(f"'{word}'" if word else "an operator or the end")
        self._take()

    def _formula(self, level: int = 0) -> Syntax:
        if level == len(_LEVELS):
            return self._signed()
        left = self._formula(level + 1)
        compared = None  # in a chain such as a <= b <= c, the b that the next comparison starts from
        while self._next.word in _LEVELS[level]:
            _, symbol, position = self._take()
            right = self._formula(level + 1)
            joined = Syntax(_LEVELS[level][symbol], position, parts=(compared or left, right))
            left = Syntax("and", position, parts=(left, joined)) if compared else joined
            if symbol in _COMPARISON_OF:
                compared = right
        return left

    def _signed(self) -> Syntax:
        self._depth += 1
        _, word, position = self._next
        if self._depth > DEEPEST_BRACKETS:
            raise InputError(pointing(self._text, position, f"A formula may be nested {DEEPEST_BRACKETS} deep."))
        if word in ("-", "+"):
            self._take()
            term = self._signed()
            if word == "-":
                term = Syntax("neg", position, parts=(term,))
        else:
            term = self._atom()
            if self._next.word == "**":
                term = Syntax("pow", self._take().position, parts=(term, self._signed()))
        self._depth -= 1
        return term

    def _atom(self) -> Syntax:
        if self._next.kind not in ("number", "name") and self._next.word not in ("(", "["):
            raise self._unexpected("a number, a name or '('")
        kind, word, position = self._take()
        if kind == "number":
            return Syntax("number", position, float(word))
        if word == "[":
            return Syntax("list", position, parts=self._items("]"))
        if word == "(":
            inner = self._formula()
            self._expect(")")
            return inner
        if self._next.word == "(":
            self._take()
            return Syntax("call", position, word, self._items(")"))
        return Syntax("name", position, word)

    def _items(self, closing: str) -> tuple[Syntax, ...]:
        items = []
        while self._next.word != closing:
            kind, word, position = self._next
            if closing == ")" and kind == "name" and self._tokens[self._index + 1].word == "=":
                self._index += 2
                items.append(Syntax("keyword", position, word, (self._formula(),)))
            else:
                items.append(self._formula())
            if self._next.word != ",":
                break
            self._take()
        self._expect(closing)
        return tuple(items)


@lru_cache(maxsize=1024)  # a function is read again at each call of it
def parse(text: str) -> Syntax:
    """The syntax of a formula. An error points at its place in the text."""
    if len(text) > LONGEST:
        raise InputError(f"A formula may have {LONGEST:,} characters, not {len(text):,}.")
    return _Parser(text).whole()
