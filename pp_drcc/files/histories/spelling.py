"""How numbers, gaps and times are spelt, enough to tell data from headers and notes."""

from __future__ import annotations

import re

_GAP_WORDS = (
    "|-|--|---|\u2013|\u2014|.|..|...|?|NaN|NaT|<NA>|NA|N/A|N.A.|N/E|N/V|N.V.|k.A.|null|none|missing|"
    "#N/A|#NV|#VALUE!|#WERT!|#DIV/0!|#REF!|#NUM!|#NAME?|#NULL!"
)
GAPS = frozenset(
    case(word) for word in _GAP_WORDS.split("|") for case in (str, str.lower, str.upper, str.title)
)
_MONTH = r"(?:jan|feb|m[aä]r|mrz|apr|ma[yi]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]{0,6}"
NUMBER = re.compile(r"[-+\u2212\u2013(]?[.,]?\d[\d.,'\u2019 \xa0\u2009\u202f]*(?:[eE][-+]?\d+)?[-)]?")
DATE = (
    r"(?:[^\W\d]{2,10}[.,]{0,2} )??"  # a weekday
    r"(?P<date>\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)|(?:19|20)\d{6}"
    rf"|(?:\d\d?[-/. ]{{0,2}}{_MONTH}[-/., ]{{0,2}}|{_MONTH}\.? \d\d?,? )(?:\d{{4}}|\d\d))"
)
# German operators call the repeated hour 2A and 2B. An interval counts by its start.
CLOCK = (
    r"(?P<hour>[01]?\d|2[0-4])[AB]?(?:[:.]|(?<=\d\d)(?=\d\d))(?P<minute>[0-5]\d)"
    r"(?::?(?P<second>[0-5]\d(?:\.\d+)?))?(?: ?(?P<half>[AP]M))?"
    r"(?: ?\(?(?:UTC|GMT)?(?P<offset>Z|[-+]\d\d?:\d\d|[-+]\d\d?(?:\d\d)?(?![\d./:-])))?"
    r"(?:\b\D.*)?"
)
TIME = re.compile(rf"^{DATE}(?:(?:[T_:]|[, -]+){CLOCK}| +- .*| ?\(?[A-Z/]+\)?)?$", re.IGNORECASE)
TIME_OF_DAY = re.compile(r"\d\d?[AB]?:\d\d")


def is_value(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell) or TIME.match(cell) or TIME_OF_DAY.match(cell))


def is_text(cell: str) -> bool:
    return cell not in GAPS and not is_value(cell)


def mostly(pattern: re.Pattern[str], cells: list[str]) -> bool:
    """Whether at least half of the filled cells match, which leaves room for footers and slips."""
    filled = [cell for cell in cells if cell not in GAPS]
    return 2 * sum(bool(pattern.match(cell)) for cell in filled) >= len(filled) > 0
