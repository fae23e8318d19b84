"""A document as LaTeX: the problem and its contracts as mathematics, and then the tables. It has no charts."""

import re
import unicodedata
from collections.abc import Iterator

from lpdesign.contracts.contract import Contract
from lpdesign.errors import InputError
from lpdesign.formulas.expression import Expr
from lpdesign.formulas.functions import no_moral_hazard
from lpdesign.reporting.document import Cell, Document, Facts, Listing, Paragraph, Table, text_of
from lpdesign.reporting.layout import column_widths, panels
from lpdesign.reporting.posed import Entrant, Posed

_PREAMBLE = r"""\documentclass{article}
\usepackage[margin=2.5cm]{geometry}
\usepackage{amsmath,amssymb,array,booktabs,longtable}
\setlength{\parindent}{0pt}
\setlength{\parskip}{1ex}
\begin{document}"""
_WIDTH = 84  # in digits: what fits across the page
_MOST_CASES = 12
_SYMBOLS = {each: f"\\{each}" for each in "&%$#_{}"} | {each: f"${each}$" for each in "<>|"}
_SYMBOLS |= {
    "\\": r"$\backslash$",
    "^": r"\^{}",
    "~": r"\~{}",
    "[": "{[}",
    "*": "{*}",
    '"': r"\texttt{\char34}",
    "`": "'",
}
_SYMBOLS |= {"\u2013": "--", "\u2014": "---", "\u2264": r"$\le$", "\u2265": r"$\ge$", "\u2019": "'", "\u00df": r"\ss{}"}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030c\u0327\u030a", "`'^~\"vcr", strict=True))
_GREEK = dict(
    zip(
        "\u03b1\u03b2\u03b3\u03b4\u03b8\u03bb\u03bc\u03c0\u03c1\u03c3",
        ("alpha", "beta", "gamma", "delta", "theta", "lambda", "mu", "pi", "rho", "sigma"),
        strict=True,
    )
)
# Each operator's symbol, and how tightly it binds.
_INFIX = {
    "or": (r"\text{ or }", 1),
    "and": (r"\text{ and }", 2),
    "add": ("+", 4),
    "sub": ("-", 4),
    "mul": (r"\cdot", 5),
}
_INFIX |= {
    op: (symbol, 3)
    for op, symbol in {"le": r"\le", "ge": r"\ge", "lt": "<", "gt": ">", "eq": "=", "ne": r"\ne"}.items()
}
_NEGATION, _POWER, _ATOM = 5, 6, 7
# The forms of other operations, in which #0, #1 and #2 stand for the arguments.
_FORMS = {
    "loss": "X",
    "cover": "I(X)",
    "retained": "R(X)",
    "chance": "s",
    "positive": r"\left(#0\right)",
    "div": r"\frac{#0}{#1}",
    "sqrt": r"\sqrt{#0}",
    "abs": r"\left|#0\right|",
    "pos": r"\left(#0\right)_+",
    "normal_cdf": r"\Phi\left(#0\right)",
    "where": r"\left.\begin{cases} #1 & \text{if } #0 \\ #2 & \text{otherwise} \end{cases}\right\}",
    "mean": r"\mathbb{E}\left[#0\right]",
    "prob": r"\mathbb{P}\left(#0\right)",
    "variance": r"\operatorname{Var}\left(#0\right)",
    "value_at_risk": r"\operatorname{VaR}_{#1}\left(#0\right)",
    "tvar": r"\operatorname{TVaR}_{#1}\left(#0\right)",
    "proportional_hazard": r"\operatorname{PH}_{#1}\left(#0\right)",
    "slope": r"\frac{d}{dX} #0",
    "convex": r"#0 \text{ is convex}",
}


def _escaped(cell: Cell) -> str:
    """Text that no engine reads as a command. A letter that TeX's own fonts lack becomes a question mark."""

    def letter(given: str) -> str:
        base, *marks = list(unicodedata.normalize("NFD", given))
        if given in _GREEK:
            return f"$\\{_GREEK[given]}$"
        if marks and base.isascii() and marks[0] in _ACCENTS:
            return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
        return _SYMBOLS.get(given, given if " " <= given <= "~" else "?")

    return "".join(map(letter, " ".join(text_of(cell).replace("\n", "; ").split())))


def _number(value: float) -> str:
    return re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", f"{value:.7g}").replace("inf", r"\infty")


def _name(name: str) -> str:
    if name in _GREEK.values():
        return f"\\{name}"
    return name if len(name) == 1 and name.isascii() and name.isalpha() else rf"\textit{{{_escaped(name)}}}"


def maths(node: Expr, least: int = 0) -> str:
    """A formula as mathematics, in brackets if it binds less tightly than `least`."""
    op, args, binding = node.op, node.args, _ATOM
    if node is no_moral_hazard():
        text = r"0 \le I(y) - I(x) \le y - x \quad \text{for all } x \le y"
    elif op == "number":
        text = _number(node.value)
        binding = _ATOM if text.replace(".", "").isdigit() else _NEGATION
    elif op in _INFIX:
        symbol, binding = _INFIX[op]
        text = f"{maths(args[0], binding)} {symbol} {maths(args[1], binding + 1)}"
    elif op == "neg":
        text, binding = f"-{maths(args[0], _NEGATION)}", _NEGATION
    elif op == "pow":
        text, binding = f"{{{maths(args[0], _ATOM)}}}^{{{maths(args[1])}}}", _POWER
    elif op in _FORMS:
        text = re.sub(r"#(\d)", lambda found: maths(args[int(found[1])]), _FORMS[op])
        binding = _POWER if op in ("div", "slope") else _ATOM
    elif args:
        text = rf"\operatorname{{{_escaped(op.replace('_', '-'))}}}\left({', '.join(map(maths, args))}\right)"
    else:
        text = _name(str(node))
    return text if binding >= least else rf"\left({text}\right)"


def _cases(contract: Contract) -> str:
    rows = []
    for segment, (intercept, slope) in zip(contract.segments, contract.lines, strict=True):
        share = "x" if slope == 1 else rf"{_number(slope)}\,x"
        rest = f" {'+' if intercept > 0 else '-'} {_number(abs(intercept))}" if intercept else ""
        above = f"{_number(segment.start)} < " if segment.start or intercept else ""
        where = (
            rf"{above}x \le {_number(segment.end)}" if segment.end < float("inf") else f"x > {_number(segment.start)}"
        )
        payment = share + rest if slope else _number(intercept)
        if len(contract) == 1 and not intercept:
            return payment
        rows.append(rf"  {payment} & \text{{if }} {where}")
    return "\\begin{cases}\n" + " \\\\\n".join(rows) + "\n\\end{cases}"


def _contract(name: str, entrant: Entrant) -> Iterator[str]:
    values = ", ".join(f"${_name(key)} = {_number(value)}$" for key, value in entrant.scalars.items())
    where = f", with {values}," if values else ""
    contract = entrant.contract
    if entrant.formula is not None:
        yield rf"The {name}{where} is \[ I(X) = {maths(entrant.formula)}. \]"
    if isinstance(contract, Contract) and len(contract) <= _MOST_CASES:
        lead = f"The {name}{where} is" if entrant.formula is None else "That is,"
        yield f"{lead}\n\\[ I(x) = {_cases(contract)} \\]"
    elif isinstance(contract, Contract):
        yield f"The {name}{where} has {len(contract)} segments, which is too many to list."


def _problem(posed: Posed) -> Iterator[str]:
    yield r"\subsection*{The problem}"
    law = _escaped(posed.loss.description)
    yield f"The loss $X$ has the law {law}. A contract pays $I(X)$, and leaves $R(X) = X - I(X)$."
    rows = [
        rf"\text{{{'minimise' if posed.sign > 0 else 'maximise'}}} \quad & {maths(posed.objective)}",
        r"\text{subject to} \quad & 0 \le I(X) \le X",
        *(f"& {maths(each.condition)}" for each in posed.constraints),
    ]
    yield "\\begin{align*}\n" + " \\\\\n".join(rows) + "\n\\end{align*}"
    for name, entrant in (("claimed contract", posed.claim), ("best contract found", posed.optimum)):
        yield from _contract(name, entrant) if entrant else ()


def _column(heading: str, is_numeric: bool, width: int) -> str:
    """Numbers stand to the right, and text wraps. A digit is half an em wide."""
    if is_numeric and len(heading) <= width:
        return "r"
    return rf">{{\ragged{'left' if is_numeric else 'right'}\arraybackslash}}p{{{(width + 1) / 2:g}em}}"


def _table(table: Table) -> str:
    columns = "".join(map(_column, table.columns, table.numeric, column_widths(table, _WIDTH)))
    head, *rows = (" & ".join(map(_escaped, row)) + r" \\" for row in (table.columns, *table.rows))
    lines = [rf"\begin{{longtable}}[l]{{{columns}}}", r"\toprule", head, r"\midrule\endhead", *rows, r"\bottomrule"]
    return "\n".join([*lines, r"\end{longtable}"])


def _block(block: Paragraph | Facts | Table) -> Iterator[str]:
    if isinstance(block, Listing):
        lines = (rf"\mbox{{}}{_escaped(line)}" for line in block.text.split("\n"))
        yield "\\begin{flushleft}\\ttfamily\\small\n" + " \\\\\n".join(lines) + "\n\\end{flushleft}"
    elif isinstance(block, Paragraph):
        yield _escaped(block.text)
    elif isinstance(block, Facts):
        rows = (rf"{_escaped(name)} & {_escaped(value)} \\" for name, value in block.items)
        columns = "".join(rf">{{\raggedright\arraybackslash}}p{{{share}\linewidth}}" for share in (0.27, 0.66))
        yield "\n".join([rf"\begin{{longtable}}[l]{{{columns}}}", *rows, r"\end{longtable}"])
    else:
        yield from map(_table, panels(block, _WIDTH))
        yield _escaped(block.note)


def write(document: Document) -> str:
    """A whole article, from which parts can be copied. A problem that has no form here is given as it was stated."""
    status = rf"\textbf{{{document.status.capitalize()}.}} " if document.status else ""
    parts = [_PREAMBLE, rf"\section*{{{_escaped(document.title)}}}", f"{status}{_escaped(document.headline)}."]
    parts += [_escaped(document.lead), *(rf"\emph{{Warning.}} {_escaped(each)}" for each in document.warnings)]
    try:
        parts += _problem(document.posed()) if document.posed else ()
    except InputError:
        parts.append("This problem is not set as mathematics here. It is given below as it was stated.")
    for section in document.body:
        if section.written:
            parts.append(rf"\subsection*{{{_escaped(section.heading)}}}")
            parts += [text for block in section.written for text in _block(block)]
    return "\n\n".join(filter(None, [*parts, r"\end{document}"])) + "\n"
