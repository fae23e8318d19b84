"""What a column is, as far as its header and its first cells show."""

import re
import unicodedata
from enum import Enum, auto
from itertools import pairwise

from lpdesign.losses.files.cells import Cell, is_amount, is_currency, is_scale, is_year, plain, text_of
from lpdesign.losses.files.dates import part_of_year, year_of_date
from lpdesign.losses.files.header import MONEY
from lpdesign.losses.files.table import DataTable

# A column with more values than this names things, such as the insured, and is no set of categories.
_MOST_CATEGORIES = 12
# In no more rows than this, even categories may each stand once.
_FEW_ROWS = 3

_YEAR = r"years?|yrs?|jahr|annee|exercice|ano|anio|anno|jaar|rok"
_NUMBER = r"id|no|nr|n|num|number|nummer|numero|code|ref|reference|index"
# These match all of a header's `letters`.
PERIOD = re.compile(
    rf"(?:sim|simulated|simulations?|accident|loss|event|occurrence|model|trial|schaden|anfall)?"
    rf"(?:{_YEAR}|periode?|periodo|trial|iter|iteration|sim|simulation|simulacion|season|ay)(?:{_NUMBER})?"
)
EVENT = re.compile(rf"(?:event|occurrence|cat|ereignis|evenement|evento)(?:{_NUMBER})|event")
CLAIM = re.compile(
    rf"(?:loss|schaden|schade)(?:{_NUMBER})|(?:(?:{_NUMBER})(?:de)?)?(?:claim|sinistre|siniestro|sinistro)(?:{_NUMBER})?"
)
UNIT = re.compile(r"exp|units?|scale|magnitude|mult|multiplier")
_VERSION = re.compile(
    r"persp(?:ective|ektive)?(?:code)?|basis|view|version|sample(?:id|no|type)?|sidx|(?:anls|analysis)id|"
    r"(?:valuation|evaluation|asat|asof|snapshot|bewertungs?)(?:date|year|datum|jahr)?|stichtag|"
    r"(?:dev|development|abwicklungs)(?:year|month|lag|period|jahr)?|[ck]atalog(?:ue|o)?(?:type)?(?:code|id|name)?"
)
_ROW_NUMBER = re.compile(r"|(?:row|record|unnamed|lfd)(?:id|no|nr|number|0)?|index|idx")
# These are sought among a header's `words`.
_NO_AMOUNT = re.compile(
    r"\b(?:id|no|nr|num|number|numero|index|idx|row|key|ref|year|yr|date|month|day|period|time|jahr|unnamed|code|zip|"
    r"age|count|deaths|injuries|fatalities)\b"
)
_QUALIFIER = re.compile(r" (?:of|to|per|in|for|by|at|as)\b.*")
_ENDS_IN_MONEY = re.compile(rf"(?:{MONEY.pattern}|\b(?:reserves?|ultimate|value|total))\W*$")
_VIEW = re.compile(
    r"[ck]atalog|perspe[ck]tiv|versi[oe]|\b(?:models?|modell|modele|modelo|vendor|s[cz]enario|escenario|run|analysis|"
    r"reali[sz]ation|rlz|set|source|view|basis)\b"
)
_PART = re.compile(
    r"\b(?:region[ei]?|zon[ae]|area|territory|state|county|country|province|provincia|[ck]anton|district|city|town|"
    r"cresta|zip|post ?code|(?:bundes)?land|gebiet|pays|pais|departement|location|loc|site|office|branche?|summary|"
    r"line|lob|class|segment|portfolio|port|business|product|entity|company|cedant|sparte|ramo|cover|coverage|garantie|"
    r"section|peril|cause|causa|hazard|gefahr|\w*ursache|occupancy|policy|police|poliza|account|acc|risk|claimant|"
    r"name|description|descripcion|beschreibung|notes?|comments?|remarks?|payment|transaction|underwriting|uw|uwy|"
    r"inception|expiry|built|birth)\b"
)
_FIGURE = re.compile(
    rf"{_ENDS_IN_MONEY.pattern}|\b(?:limit|deductible|retention|excess|premium|exposure|tiv|sum|count|share|claims)\b"
)
_LATER_DATE = re.compile(r"report|notif|advis|open|clos|settle|paid|book|calendar|updat|enter|melde|declar")
_UNIT_OF_TIME = re.compile(
    rf"\b(?:{_YEAR}|fy|date|datum|fecha|time|timestamp|day|doy|tag|jour|week|month|monat|mois|mes|quarter|qtr)\W*$"
)
# These are about cells.
VERSIONS = frozenset(
    ["gross", "net", "ceded", "ground up", "gu", "gr", "rl", "gul", "il", "ri", "paid", "reserve", "incurred"]
)
_NAMES_A_VIEW = re.compile(
    r"\b(?:gross|net|nett[oe]|neto|brut|brutt?o|lordo|ceded|retained|ground.?up|fgu|insured|ins|economic|"
    r"stochastic|stc|historical|hist|(?:near|long).term|rms|air|verisk)\b"
)
_NAMES_A_PART = re.compile(
    r"(?:.* )?(?:buildings?|contents|bi|interruption|property|motor|marine|liability|residential|commercial|industrial|"
    r"fire|theft|water|flood|hail|wind|\w*storm|surge|hurricane|\w*quake|indemnity|expenses?|payment|recovery|salvage)"
)
_WHOLE = re.compile(r"[-R]?[0-9]{1,30}(?:[.,]0|[Kk])?")


class ColumnRole(Enum):
    """What it may mean that two rows differ in a column."""

    UNIT = auto()  # their amounts are in different currencies or scales
    VERSION = auto()  # they state the same losses again
    VIEW = auto()  # likewise, unless they are different claims: "Model" may be a vendor's, or a car's
    TIME = auto()  # they happened, or were valued, at different times
    LATER_TIME = auto()  # they were reported or settled at different times
    PART = auto()  # they are different losses, or different parts of one
    REFERENCE = auto()  # likewise, unless the column merely gives each row a key
    CATEGORY = auto()  # they are parts or versions, and nothing says which
    FIGURE = auto()  # nothing: the column holds other amounts, or counts the rows


def words(table: DataTable, column: int) -> str:
    """A header in lower case and without accents, with its words set apart."""
    title = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", table.title(column)))
    return plain(re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=[0-9])", " ", title))


def letters(table: DataTable, column: int) -> str:
    """The same with nothing between its words."""
    return re.sub(r"[\W_]", "", words(table, column))


def is_called_no_amount(table: DataTable, column: int) -> bool:
    """Whether the header names a date, a reference or a count.

    Its main noun decides: "Date of loss" and "Loss year" do, but "Paid to date" and "Year-end reserve" do not.
    """
    if any(pattern.fullmatch(letters(table, column)) for pattern in (EVENT, PERIOD, _VERSION)):
        return True
    header = words(table, column)
    if not _NO_AMOUNT.search(header):
        return False
    subject = _QUALIFIER.sub("", header)
    return holds_times(table, column) or bool(_NO_AMOUNT.search(subject) and not _ENDS_IN_MONEY.search(subject))


def holds_times(table: DataTable, column: int) -> bool:
    """Whether the first cells are all calendar years, parts of them, or dates."""
    texts = list(map(text_of, table.column(column)))
    return bool(texts) and all(is_year(text) or year_of_date(text) or part_of_year(text) for text in texts)


def kind_of(table: DataTable, column: int, follows_amounts: bool) -> ColumnRole:
    """A header that is known decides, and otherwise the cells do, in any language."""
    cells, header = table.column(column), words(table, column)
    if _gives_units(cells, is_placed_as_scale=follows_amounts or bool(UNIT.fullmatch(letters(table, column)))):
        return ColumnRole.UNIT
    if _gives_versions(table, column):
        return ColumnRole.VERSION
    distinct = set(map(plain, cells))
    is_few = len(distinct) <= _MOST_CATEGORIES
    if distinct and is_few and all(map(_NAMES_A_VIEW.search, distinct)):
        return ColumnRole.VIEW
    if _PART.search(header) or CLAIM.fullmatch(letters(table, column)):
        return ColumnRole.PART
    if _is_called_time(table, column) or holds_times(table, column):
        return ColumnRole.LATER_TIME if _LATER_DATE.search(header) else ColumnRole.TIME
    if distinct and all(map(_NAMES_A_PART.fullmatch, distinct)):
        return ColumnRole.PART
    if is_few and _VIEW.search(header):
        return ColumnRole.VIEW
    return _kind_by_variety(table, column, len(distinct))


def _kind_by_variety(table: DataTable, column: int, distinct: int) -> ColumnRole:
    """For a column whose words say nothing: a few labels that repeat are categories, and many are references."""
    if table.is_numeric(column) and not _holds_codes(table, column):
        return ColumnRole.FIGURE
    rows = len(table.column(column))
    repeats = distinct < rows or rows <= _FEW_ROWS
    if (distinct <= _MOST_CATEGORIES and repeats) or EVENT.fullmatch(letters(table, column)):
        return ColumnRole.CATEGORY
    return ColumnRole.REFERENCE


def _is_called_time(table: DataTable, column: int) -> bool:
    """As "Loss date" and "Day of year" are, but not "Paid to date"."""
    subject = _QUALIFIER.sub("", words(table, column))
    return bool(PERIOD.fullmatch(letters(table, column)) or _UNIT_OF_TIME.search(subject))


def may_give_years(table: DataTable, column: int, kind: ColumnRole) -> bool:
    """Whether a column holds times; or, under a header that is not known, whole numbers that rise with repeats."""
    if _is_called_time(table, column) or holds_times(table, column):
        return True
    texts = list(map(text_of, table.column(column)))
    if kind == ColumnRole.PART or not all(map(str.isdecimal, texts)) or not 1 < len(set(texts)) < len(texts):
        return False
    is_rising = all(int(one) <= int(other) for one, other in pairwise(texts))
    is_called_otherwise = _FIGURE.search(words(table, column)) or EVENT.fullmatch(letters(table, column))
    return kind == ColumnRole.VIEW or (is_rising and not is_called_otherwise)


def _gives_units(cells: list[Cell], is_placed_as_scale: bool) -> bool:
    """Whether a column holds currencies; or scales, and follows the amounts or is called a unit."""
    return bool(cells) and (all(map(is_currency, cells)) or (is_placed_as_scale and all(map(is_scale, cells))))


def _gives_versions(table: DataTable, column: int) -> bool:
    header, cells = letters(table, column), table.column(column)
    # Oasis's tables from before ORD have each loss twice: analytical as type 1, and sampled as type 2.
    is_ktools_type = header == "type" and table.has("summary_id")
    return bool(_VERSION.fullmatch(header) or is_ktools_type or (cells and VERSIONS.issuperset(map(plain, cells))))


def _holds_codes(table: DataTable, column: int) -> bool:
    """Whether numbers are whole, and are called a code or are too few to be amounts. The rows' own numbers are none."""
    texts = [text_of(cell) for cell in table.column(column) if is_amount(cell)]
    if not all(map(_WHOLE.fullmatch, texts)) or _ROW_NUMBER.fullmatch(letters(table, column)):
        return False
    if _FIGURE.search(words(table, column)):
        return False
    return is_called_no_amount(table, column) or len(set(texts)) <= min(_MOST_CATEGORIES, len(texts) - 1)
