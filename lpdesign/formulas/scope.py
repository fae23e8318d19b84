"""Syntax to meaning: the built-in words, and a user's definitions in any order."""

import inspect
import math
import re
from collections.abc import Callable, Mapping
from typing import Any

from lpdesign.errors import InputError
from lpdesign.formulas.expression import COVER, LOSS, RETAINED, Expr, as_expr, build, scalar
from lpdesign.formulas.operations import AMOUNTS
from lpdesign.formulas.parser import NAME, Syntax, parse, pointing
from lpdesign.formulas.words import WORDS
from lpdesign.losses.compound import COUNTS
from lpdesign.losses.laws import LAWS as _LOSSES
from lpdesign.text import shortened, suggestion

LAWS: dict[str, Callable[..., Any]] = {**_LOSSES, **COUNTS}
MOST_READING_STEPS = 50_000
DEEPEST_DEFINITION = 60

_LEAVES = {"loss": LOSS, "cover": COVER, "retained": RETAINED, "inf": as_expr(math.inf)}
# The words of format 1 cannot be defined as functions. A model's own definition of any later word wins.
_RESERVED = frozenset(
    re.findall(
        NAME,
        """exp log sqrt abs pos min max normal_cdf where layer slope convex layers no_moral_hazard mean variance std
        semivariance prob value_at_risk tvar cvar wang proportional_hazard distortion esscher entropic""",
    )
)
_HEADING = re.compile(rf"\s*({NAME})\s*(?:\(\s*({NAME}(?:\s*,\s*{NAME})*)\s*\)\s*)?")


class _PlacedError(InputError):
    """An error that already points into its formula."""


def name_of(heading: str) -> str:
    """The name that a key of [define] gives: u for u(z)."""
    match = _HEADING.fullmatch(heading)
    if match is None:
        raise InputError(f"'{heading}' cannot be defined. Use a name such as budget, or a function such as \"u(z)\".")
    return match[1]


class Scope:
    """The names that formulas may use. `unknowns` stand for numbers that are settled later.

    `words` are further names that a kind of model brings, each with its meaning. `defaults` are more, which a model
    may define for itself. Each of those is a formula, its text, or a function.
    """

    def __init__(
        self,
        definitions: Mapping[str, object] | None = None,
        unknowns: tuple[str, ...] = (),
        words: Mapping[str, Expr] | None = None,
        defaults: Mapping[str, Expr | str | Callable[[Expr], Expr]] | None = None,
    ) -> None:
        self._leaves, self._defaults = {**_LEAVES, **(words or {})}, defaults or {}
        self.definitions: dict[str, tuple[list[str], Any]] = {}
        self._values: dict[str, Any] = {}
        self._open: list[str] = []
        self._steps = 0
        for heading, body in [*(definitions or {}).items(), *((name, scalar(name)) for name in unknowns)]:
            name = name_of(heading)
            hides_a_function = name in _RESERVED and "(" in heading
            if name in (*self._leaves, "and", "or") or hides_a_function:
                raise InputError(f"'{name}' is a word of the formula language. Choose another name.")
            if name in self.definitions:
                raise InputError(f"'{name}' is defined twice.")
            self.definitions[name] = (re.findall(NAME, heading)[1:], body)

    def check(self) -> None:
        """Read every definition, so that a slip in an unused one is found too."""
        for name, (parameters, _) in self.definitions.items():
            self._guarded(self._expand, name, [scalar(each) for each in parameters])

    def value(self, given: object) -> Any:
        """What text means: a formula, a distribution or a list. Anything else stands for itself."""
        return self._guarded(self._read, given, {})

    def formula(self, given: object) -> Expr:
        """What text means, where that must be a formula."""
        meaning = self.value(given)
        if isinstance(given, str) and not isinstance(meaning, Expr):
            raise InputError(f"'{shortened(given)}' is not a number or a formula.")
        return as_expr(meaning)

    def number(self, given: object) -> float:
        """What text means, where that must be a plain number."""
        return _plain(self.formula(given))

    def _guarded(self, read: Callable[..., Any], *arguments: Any) -> Any:
        """One reading from the top, with its own count of steps, whose errors are all plain InputErrors."""
        self._steps = 0
        try:
            return read(*arguments)
        except RecursionError:
            raise InputError("The formula is too long or too deeply nested. Simplify it.") from None
        except _PlacedError as error:
            raise InputError(str(error)) from None

    def _read(self, given: object, arguments: Mapping[str, object]) -> object:
        if isinstance(given, list):
            return [self._read(item, arguments) for item in given]
        if isinstance(given, str):
            return self._bind(parse(given), given, arguments)
        return as_expr(given) if isinstance(given, int | float) else given

    def _expand(self, name: str, values: list[object]) -> object:
        """What a definition means, with these values for its parameters."""
        parameters, body = self.definitions[name]
        if name in self._values:
            return self._values[name]
        if name in self._open:
            circle = " -> ".join([*self._open[self._open.index(name) :], name])
            raise InputError(f"'{name}' refers to itself: {circle}.")
        if len(self._open) >= DEEPEST_DEFINITION:
            raise InputError(f"Definitions may be nested {DEEPEST_DEFINITION} deep.")
        self._open.append(name)
        try:
            meaning = self._read(body, dict(zip(parameters, values, strict=True)))
        except InputError as error:
            named = str(error).startswith("in the definition")
            raise _PlacedError(str(error) if named else f"in the definition of {name}: {error}") from None
        finally:
            self._open.pop()
        if not parameters:
            self._values[name] = meaning
        return meaning

    def _bind(self, syntax: Syntax, text: str, arguments: Mapping[str, object]) -> object:
        """What a piece of syntax means. An error points at the innermost piece of the text that caused it."""
        try:
            self._steps += 1
            if self._steps > MOST_READING_STEPS:
                raise InputError("The formula is too large once its definitions are written out.")
            if syntax.kind == "number":
                return as_expr(syntax.value)
            if syntax.kind == "name":
                return arguments[syntax.value] if syntax.value in arguments else self._name(syntax.value)
            if syntax.kind == "call":
                return self._called(syntax, text, arguments)
            parts = [self._bind(part, text, arguments) for part in syntax.parts]
            return parts if syntax.kind == "list" else build(syntax.kind, *parts)
        except _PlacedError:
            raise
        except InputError as error:
            raise _PlacedError(pointing(text, syntax.position, str(error))) from None

    def _called(self, call: Syntax, text: str, arguments: Mapping[str, object]) -> object:
        function = self._function(call.value)
        plain: list[Any] = []
        named = {}
        for part in call.parts:
            if function in (WORDS["under"], WORDS["worst"]) and part is call.parts[0] and part.kind == "name":
                plain.append(part.value)  # views have names of their own, apart from those of [define]
            elif part.kind != "keyword":
                plain.append(self._bind(part, text, arguments))
            elif part.value in named:
                raise InputError(f"{call.value} is given the same argument twice.")
            else:
                named[part.value] = self._bind(part.parts[0], text, arguments)
        return _call(call.value, function, plain, named)

    def _name(self, name: str) -> object:
        if name in self._leaves:
            return self._leaves[name]
        if name in self.definitions and not self.definitions[name][0]:
            return self._expand(name, [])
        if name in self.definitions or name in ("sqrt", "exp", "log"):
            return self._function(name)
        if name in self._defaults and not callable(self._defaults[name]):
            return self._read(self._defaults[name], {})
        if name in WORDS or name in LAWS or name in self._defaults:
            raise InputError(f"'{name}' is a function: write {name}(...).")
        known = [*self.definitions, *self._leaves, *self._defaults]
        raise InputError(f"'{name}' is not defined. {suggestion(name, known)} New names go under [define].")

    def _function(self, name: str) -> Callable[..., Any]:
        parameters, body = self.definitions.get(name, ([], None))
        if parameters:

            def defined(*values: object) -> object:
                if len(values) != len(parameters):
                    raise InputError(f"{name} takes ({', '.join(parameters)}), but was given {len(values)}.")
                return self._expand(name, list(values))

            return defined
        if callable(body) and name not in _RESERVED and name not in LAWS:
            return body
        if name in WORDS or name in LAWS:
            return WORDS.get(name) or LAWS[name]
        if callable(default := self._defaults.get(name)):
            return default
        if name.lower() == "var":
            raise InputError(f"'{name}' could mean two things: variance(x) or value_at_risk(x, level)?")
        if name in self.definitions:
            raise InputError(f"'{name}' is not a function. Write * for a product.")
        functions = [*WORDS, *LAWS, *(each for each, (takes, _) in self.definitions.items() if takes)]
        raise InputError(f"There is no function '{name}'. {suggestion(name, functions)}")


def _plain(meaning: object) -> Any:
    """Python's own form of an argument that must not depend on the loss or the contract."""
    if isinstance(meaning, list):
        return [_plain(item) for item in meaning]
    if not isinstance(meaning, Expr):
        return meaning
    if meaning.is_number:
        return meaning.value
    if meaning.is_fixed and meaning.ops.isdisjoint(AMOUNTS) and not meaning.is_condition:
        raise InputError(f"'{shortened(str(meaning))}' is undefined or too large.")
    raise InputError(f"A plain number is needed here, not '{shortened(str(meaning))}'.")


def _call(name: str, function: Callable[..., Any], plain: list[Any], named: dict[str, Any]) -> Any:
    signature = inspect.signature(function)
    try:
        signature.bind(*plain, **named)
    except TypeError as error:
        takes = list(signature.parameters)
        stray = next((key for key in named if key not in takes), None)
        reason = f"it has no '{stray}'. {suggestion(stray, takes)}" if stray else f"{error}."
        raise InputError(f"{name} takes ({', '.join(takes)}): {reason}") from None
    if function in LAWS.values():
        try:
            return function(*map(_plain, plain), **{key: _plain(value) for key, value in named.items()})
        except TypeError:
            raise InputError(f"{name} takes numbers for ({', '.join(signature.parameters)}).") from None
        except ArithmeticError:
            raise InputError(f"The parameters of {name} are too extreme to compute with.") from None
    return function(*plain, **named)
