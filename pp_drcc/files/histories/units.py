"""The unit that a header states, and its factor to MW."""

from __future__ import annotations

import re

from pp_drcc.validation import InputError

_PREFIXES = {"w": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3, "t": 1e6}
_POWER = r"(?:[kMG]W(?:h(?:/h)?|p|e|el|ac)?|TWh|Wh|(?:kilo|mega|giga)watts?(?:[ -]?hours?)?)"
_OTHER = r"(?:%|percent|p\.u\.?|pu|m/s|[kM]VAr?|(?:EUR|USD|GBP|[€$£])(?:/\w+)?)"
BARE_UNIT = re.compile(rf"[(\[]?(?:in )?({_POWER}|{_OTHER}|W)[)\]]?$", re.IGNORECASE)
_BRACKETED = re.compile(rf"[(\[\uff08] ?(?:in )?({_POWER}|{_OTHER}|W|watts?) ?[)\]\uff09]", re.IGNORECASE)
_WORD = re.compile(
    r"(?:\bin |_in_)?(?:(?<![^\W\d_])|(?<=[a-z])(?=(?-i:[kKMG]W|[KMG]w)))"
    rf"({_POWER}|{_OTHER}|(?<=[ _])(?:W|watts?)$)(?![^\W_])",
    re.IGNORECASE,
)
_IN_TITLE = re.compile(
    rf"(?:\bin |[(\[]|\b(?:units?|einheit)\b\W*|, )({_POWER}|%|p\.u\.)(?![^\W_])", re.IGNORECASE
)


def _find(name: str) -> re.Match[str] | None:
    return _BRACKETED.search(name) or [None, *_WORD.finditer(name)][-1]


def without_unit(name: str) -> str:
    found = _find(name)
    return f"{name[: found.start()]} {name[found.end() :]}".strip() if found else name


def scale(name: str, title: str) -> tuple[float, bool]:
    """The factor to MW or MWh, and whether the column holds energy. The header overrules the title."""
    found = _find(name)
    stated = {found[1].lower()} if found else {unit.lower() for unit in _IN_TITLE.findall(title)}
    unit = min(stated, default="mw")
    # "Turbine 800 kW", "KW Nord" and "zone W" may be no more than names.
    may_be_name = (
        found
        and found.re is _WORD
        and (re.search(r"\d\d ?$", name[: found.start()]) or name[:2] in ("KW", "GW") or found[0] in "wW")
    )
    if len(stated) > 1 or (may_be_name and unit != "mw"):
        raise InputError(f"the unit of column {name!r} is unclear. End its header with it, such as '[kW]'.")
    if re.fullmatch(_OTHER, unit, re.IGNORECASE):
        raise InputError(
            f"column {name!r} is in {unit}, which is not power. Convert it to MW, or choose other "
            "columns with forecast= and actual=."
        )
    return _PREFIXES[unit[0]], "h" in unit and not unit.endswith("/h")
