"""The unit that a header states, and its factor to MW."""

from __future__ import annotations

import re
import unicodedata

from pp_drcc.validation import InputError

_PREFIXES = {"w": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3, "t": 1e6, "千": 1.0, "万": 10.0}
_CYRILLIC = str.maketrans("кмгвч", "kmgwh")
_POWER = (
    r"(?:(?:[千万]kW|[kMGT]W|[кМГ]Вт)(?:[ ·⋅*.-]?[hч](?:rs?)?(?:/h)?|p|e|el|ac|m[eé]d|avg)?|Wh"
    r"|(?:kilo|mega|giga)watts?(?:[ -]?hours?)?)"
)
_OTHER = (
    r"(?:%|percent|pct|p\.u\.?|pu|m/s|km/h|k?W/m[2²]|[kM]VAr?h?|°[CF]|(?-i:[kMGTP]J)|[kM]toe|kcal"
    r"|(?:MM)?Btu|(?:EUR|USD|GBP|[€$£])(?:/\w+)?|[\w€$£]+/[kM]Wh?)"
)
# Outside brackets these are parts of names, as in 50Hz or Bus 110 kV.
_OTHER_IN_BRACKETS = r"(?:Hz|kV|kA|MU|hp|toe|t|kg|m[3³](?:/\w+)?|DKK|SEK|NOK|PLN|CHF|AUD|deg ?[CF]?)"
_ANY = rf"(?:{_POWER}|{_OTHER}|{_OTHER_IN_BRACKETS}|W|MAW|watts?)"  # MAW is ENTSO-E's code for MW
_OPEN, _CLOSE = r"[(\[\uff08] ?", r" ?[)\]\uff09]"
BARE_UNIT = re.compile(rf"[(\[]?(?:in )?({_POWER}|{_OTHER}|W|Hz|kV)[)\]]?$", re.IGNORECASE)
_BRACKETED = re.compile(rf"{_OPEN}(?:(?:in|en|em) )?({_ANY})(?: ?[;,] [^()\[\]]*)?{_CLOSE}", re.IGNORECASE)
_WORD = re.compile(
    r"(?:\bin |_in_)?(?:(?<![^\W\d_])|(?<=[a-z])(?=(?-i:[kKMG]W|[KMG]w)))"
    rf"({_OTHER}|{_POWER}|(?<=[ _])(?:W|watts?)$)(?![^\W_])",
    re.IGNORECASE,
)
_IN_TITLE = re.compile(
    rf"(?:\b(?:in|en|em) |[(\[]|\b(?:unit[sé]?|einheit|unidad(?:es)?)\b\W*|, )"
    rf"({_POWER}|(?<=\[)(?:MA)?W(?=\])|%|p\.u\.|(?-i:[GT]J))(?![^\W_])",
    re.IGNORECASE,
)
# A multiple of a unit, a unit per something, or one with an unknown prefix.
_ALTERED = re.compile(
    r"(?:(?:[(\[]|\bin |\b[x\xd7] ?)(?:10+|10?[,. ]?000|10\^\d|10[²³⁴]|'?000)s? ?|[(\[][^\x00-\x7f]+"
    r"|(?:thousands?|millions?|hundreds?|tens|tausend|mio|mil|tys|тыс|млн)\.?(?: of)? ?)"
    rf"{_POWER}(?![^\W_])"
    rf"|(?<![^\W\d_]){_POWER}(?: ?[x\xd7*] ?10+|/(?:\d+(?![\d ]*min)|min|s|d|day|a|yr?|year|kWp|Hz)\b)",
    re.IGNORECASE,
)
_MULTIPLE = re.compile(r"[(\[][x\xd7*] ?10+[)\]]")
# What brackets hold is taken for a unit if it is spelt like one: [kcal], (kJ), [A], (t/h).
_LIKE_A_UNIT = re.compile(
    r"\[([a-z]{1,4}|[AVK]|PS)\]$|[(\[]([a-z]{1,2}[A-Z][a-z]{0,2}|\w{1,4}/[a-z]\w?|\w*(瓦|ワット)\w?)[)\]]$"
)
# These may be units or names.
_UNSURE = re.compile(r"\[[^\]]+\]$|\((?!north|south|east|west|o\w+shore|net|gross|total)([a-z][a-z ]*|A)\)$")
_UNSURE_IN_TITLE = re.compile(r"(?im)^\W*(?:units?|einheit)\W+\w.*")


def _find(name: str) -> re.Match[str] | None:
    return _BRACKETED.search(name) or [None, *_WORD.finditer(name)][-1]


def without_unit(name: str) -> str:
    found = _find(name)
    return f"{name[: found.start()]} {name[found.end() :]}".strip() if found else name


def is_power(name: str) -> bool | None:
    """Whether the unit in a name is one of power or energy; None if there is none."""
    found = _find(name)
    return found and bool(re.fullmatch(rf"{_POWER}|W|MAW|watts?", found[1], re.IGNORECASE))


def _unknown(name: str, title: str, found: re.Match[str] | None) -> re.Match[str] | None:
    """The sign of a unit that is not known, if no plain one overrules it."""
    if found:
        return None if found.re is _BRACKETED else _ALTERED.search(name)
    sign = _ALTERED.search(name) or _LIKE_A_UNIT.search(name) or _ALTERED.search(title)
    return None if sign and _BRACKETED.match(sign.string, sign.start()) else sign


def scale(name: str, title: str, notes: list[str]) -> tuple[float, bool]:
    """The factor to MW or MWh, and whether the column holds energy. The header overrules the title."""
    text = unicodedata.normalize("NFKC", name) if re.search("[\uff01-\uff5e]", name) else name
    found = _find(text)
    if unknown := _MULTIPLE.search(text) or _unknown(text, title, found):
        raise InputError(
            f"the unit of column {name!r} is unknown ({unknown[0].strip('([])')!r}). Convert it to MW "
            "if need be, and end its header with '[MW]'."
        )
    stated = {found[1].lower()} if found else {unit.lower() for unit in _IN_TITLE.findall(title)}
    if not stated and (unsure := _UNSURE.search(text) or _UNSURE_IN_TITLE.search(title)):
        notes.append(
            f"{unsure[0].strip()!r} is no known unit, so MW was taken. Add '[MW]' to the headers if it is."
        )
    unit = min(stated, default="mw")
    # "Turbine 800 kW", "KW Nord" and "zone W" may be no more than names.
    may_be_name = (
        found
        and found.re is _WORD
        and (re.search(r"\d\d ?$", text[: found.start()]) or text[:2] in ("KW", "GW") or found[0] in "wW")
    )
    if len(stated) > 1 or (may_be_name and unit != "mw"):
        raise InputError(f"the unit of column {name!r} is unclear. End its header with it, such as '[kW]'.")
    if not is_power(f"[{unit}]"):
        raise InputError(
            f"column {name!r} is in {unit}, which is not power. Convert it to MW, or choose other "
            "columns with forecast= and actual=."
        )
    unit = unit.translate(_CYRILLIC)
    return _PREFIXES[unit[0]], "h" in unit and not unit.endswith("/h")
