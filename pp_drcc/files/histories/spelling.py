"""How numbers, gaps and times are spelt, enough to tell data from headers and notes."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable

_GAP_WORDS = (
    "|-|--|---|\u2013|\u2014|.|..|...|?|NaN|NaT|<NA>|NA|N/A|N.A.|N/E|N/V|N.V.|k.A.|ND|N/D|N.D.|S/D|b.d.|brak|"
    "null|nil|none|missing|empty|no data|not available|"
    "#N/A|#N/D|#NV|#VALUE!|#WERT!|#DIV/0!|#REF!|#NUM!|#NAME?|#NULL!"
)
GAPS = frozenset(
    case(word)
    for word in _GAP_WORDS.split("|")
    for case in (str, str.lower, str.upper, str.title, str.capitalize)
)
# How each month's name starts in English, German, French, Spanish, Italian, Portuguese, Dutch and Nordic.
MONTHS = (
    *("jan|jän|ene|gen", "feb|f[eé]v", "m[aä]r|mrz|mrt|maa", "a[pbv]r", "ma[yijg]|mei", "jun|juin|giu"),
    *("jul|juil|lug", "aug|ago|ao[uû]", "se[pt]", "o[cktu]t", "nov", "d[eéi]c|dez|des"),
)
_MONTH = rf"(?:{'|'.join(MONTHS)})[a-z]{{0,7}}"
NUMBER = re.compile(r"[-+\u2212\u2013(]?[.,]?\d[\d.,'\u2019 \xa0\u2009\u202f]*(?:[eE][-+]?\d+)?[-)]?")
DATE = (
    r"(?:[^\W\d]{2,10}[.,]{0,2} )??"  # a weekday
    r"(?P<date>\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)|(?:19|20)\d{6}"
    rf"|(?:\d\d?[-/. ]{{0,2}}{_MONTH}[-/., ]{{0,2}}|{_MONTH}\.? \d\d?,? )(?:\d{{4}}|\d\d))"
)
# Some operators call the repeated hour 2A and 2B. An interval counts by its start.
CLOCK = (
    r"(?P<hour>[01]?\d|2[0-4])[AB]?"
    r"(?:(?:[:.h]|(?<=\d\d)(?=\d\d))(?P<minute>[0-5]\d)(?::?(?P<second>[0-5]\d(?:\.\d+)?))?"
    r"|(?= ?[AP]\.?M)|(?<=[T ]\d\d)(?=Z?$)|(?<=T\d\d)(?=[-+]))"  # 1 p.m. and T13 have no minutes
    r"(?: ?(?P<half>[AP])\.? ?M\b)?"
    r"(?: ?\(?(?:UTC|GMT)?(?P<offset>Z|[-+]\d\d?:\d\d|[-+]\d\d?(?:\d\d)?(?![\d./:-])))?"
    r"(?:\b\D.*)?"
)
TIME = re.compile(rf"^{DATE}(?:(?:[T_:]|[, -]+){CLOCK}| +- .*| ?\(?[A-Z/]+\)?)?$", re.IGNORECASE)
TIME_OF_DAY = re.compile(r"\d\d?[AB]?[:h]\d\d|\d\d? ?[AP]\.?M\b|[0-2]\d\s?-\s?[0-2]\d$", re.IGNORECASE)
TIME_WORD = re.compile(
    r"(?<![a-z])(date|time|datum|zeit|uhrzeit|fecha|mtu|utc|epoch|unix)(time|stamp|stempel)?(?![a-z])"
)
CAMEL = "(?<=[a-z])(?=[A-Z])"


def is_value(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell) or TIME.match(cell) or TIME_OF_DAY.match(cell))


def is_text(cell: str) -> bool:
    return cell not in GAPS and not is_value(cell)


def mostly(test: str | Callable[[str], object], cells: list[str]) -> bool:
    """Whether half of the filled cells pass a test or start with a pattern. That leaves room for footers."""
    passes = re.compile(test).match if isinstance(test, str) else test
    filled = [cell for cell in cells if cell not in GAPS]
    return 2 * sum(bool(passes(cell)) for cell in filled) >= len(filled) > 0


def tidy(cell: object) -> str:
    """A cell as text, with single spaces."""
    text = str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)
    return " ".join(unicodedata.normalize("NFC", text).split())


def words(name: str) -> str:
    """A name in lower case, with a space between its words."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(rf"{CAMEL}|(?<=UTC|GMT)(?=[A-Z])", " ", name))).lower()


def squeezed(name: str) -> str:
    """A name as it is compared: without case, spaces and underscores."""
    return re.sub(r"[\s_]", "", tidy(name)).casefold()
