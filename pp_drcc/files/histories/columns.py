"""Decide which columns hold each site's forecast and actual."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from pp_drcc.files.histories.header import Header
from pp_drcc.files.histories.spelling import NUMBER, TIME_OF_DAY, is_text, mostly
from pp_drcc.files.histories.times import PARTS, TIME_WORD, time_columns, words
from pp_drcc.files.histories.units import without_unit
from pp_drcc.validation import InputError, listing, suggestion

Names = str | Sequence[str] | Mapping[str, str] | None
Sites = dict[str, int]  # the column of each site

_CAMEL = "(?<=[a-z])(?=[A-Z])"
_ROLES = {
    role: re.compile(rf"(?:(?<![^\W\d_])|{_CAMEL})(?i:{spellings})(?:(?![^\W\d_])|{_CAMEL})")
    for role, spellings in {
        "forecast": r"(?:day.?ahead.)?forecast(?:s|ed)?|day.?ahead|fcst|fc|pred(?:icted|iction)?"
        r"|prognose|prognostiziert|vorhersage",
        "actual": r"actuals?(?: aggregated)?|measured|obs(?:erved)?|reali[sz]ed|ist(?:.?wert)?|tatsächlich",
    }.items()
}
_ERROR = re.compile(r"(?:forecast.?|prognose)?(?:errors?|fehler)(?![a-z])", re.IGNORECASE)
_RESOLUTION = re.compile("(?i)(Berechnete A|Originala)uflösungen|(Calculated|Original) resolutions")  # SMARD
_COUNTER = re.compile("|".join([*PARTS.values(), r"unnamed \d+|index|id|nr|no|row|sample|scenario|step|t|"]))
_SIGNED_OR_FRACTION = re.compile(r"-\d|\d+[.,]\d*[1-9]\d*$")  # NO may be Norway
_ASK = "Name the columns with forecast= and actual=."


def choose(headers: list[Header], forecast: Names, actual: Names, notes: list[str]) -> list[Sites]:
    """The forecast and the actual columns, or only the error columns of a plain table."""
    if forecast is not None or actual is not None:
        return _named(headers[0], headers[-1], forecast, actual)
    if len(headers) == 1 and not any(_role(headers[0].names[i]) for i in _candidates(headers[0])):
        header, columns = headers[0], _candidates(headers[0])
        if not columns:
            raise InputError(f"none of the columns {listing(map(repr, header.names))} holds errors in MW.")
        if skipped := _text_columns(header):
            notes.append(f"Left out the columns of text {listing(repr(header.names[i]) for i in skipped)}.")
        return [_by_site(header, columns)]
    forecasts, actuals = (
        _by_site(header, _with_role(header, role, alone=len(headers) == 2))
        for header, role in ((headers[0], "forecast"), (headers[-1], "actual"))
    )
    by_key = {_key(site): column for site, column in actuals.items()}
    paired = {site: column for site, column in forecasts.items() if _key(site) in by_key}
    partners = {site: by_key[_key(site)] for site in paired}
    single = [repr(headers[0].names[i]) for i in forecasts.values() if i not in paired.values()]
    single += [repr(headers[-1].names[i]) for i in actuals.values() if i not in partners.values()]
    if not paired or (single and len(headers) == 1):
        raise InputError(f"found no forecast and actual to pair for {listing(single) or 'any site'}. {_ASK}")
    if single:
        notes.append(f"Left out the columns {listing(single)}, which are in one file only.")
    return [paired, partners]


def _key(name: str) -> str:
    return re.sub(r"[\s_]", "", name).casefold()


def _role(name: str) -> str | None:
    roles = [role for role, pattern in _ROLES.items() if pattern.search(_bare(name))]
    return roles[0] if len(roles) == 1 and not _ERROR.search(name) else None


def _bare(name: str) -> str:
    return " ".join(without_unit(_RESOLUTION.sub("", name)).split())


def _site(name: str) -> str:
    """A column's name without its unit and its role."""
    name = _bare(name)
    for pattern in (_ERROR, *_ROLES.values()):
        name = pattern.sub("\0", name)
    return re.sub(r"[ _:/-]*[(\[]?\0[)\]]?[ _:/-]*", " ", name).strip(" _-:/,.") or "site"


def _text_columns(header: Header) -> list[int]:
    return [
        i
        for i, cells in enumerate(header.samples)
        if header.names[i]
        and any(map(is_text, cells[: (len(cells) + 1) // 2]))
        and not any(map(NUMBER.fullmatch, cells))
        and not _role(header.names[i])
    ]


def _candidates(header: Header) -> list[int]:
    """The columns that can hold power: neither times, nor counters, nor text."""
    taken = {*time_columns(header).values(), *_text_columns(header)}
    return [
        i
        for i, (name, cells) in enumerate(zip(header.names, header.samples, strict=True))
        if i not in taken
        and not (_COUNTER.fullmatch(words(name)) and not any(map(_SIGNED_OR_FRACTION.match, cells)))
        and not TIME_WORD.search(words(name).replace("real time", ""))
        and not mostly(re.compile(rf"{TIME_OF_DAY.pattern}|\d+([-/.])\w+\1\d+(?<!\.\d\d\d)\b"), cells)
    ]


def _with_role(header: Header, role: str, *, alone: bool) -> list[int]:
    """The columns marked with `role`; in a file of its own they need no mark."""
    roles = {i: _role(header.names[i]) for i in _candidates(header)}
    marked = [i for i in roles if roles[i] == role]
    return marked or [i for i in roles if alone and roles[i] is None]


def _by_site(header: Header, columns: list[int]) -> Sites:
    seen: Sites = {}
    for column in columns:
        other = seen.setdefault(_key(_site(header.names[column])), column)
        if other != column:
            raise InputError(
                f"columns {header.names[other]!r} and {header.names[column]!r} are for the same site. "
                "Rename one, or choose with forecast= and actual=."
            )
    return {_site(header.names[column]): column for column in columns}


def _named(first: Header, last: Header, forecast: Names, actual: Names) -> list[Sites]:
    if forecast is None or actual is None:
        raise InputError("give both forecast= and actual=, or neither.")
    if isinstance(forecast, Mapping) and isinstance(actual, Mapping):
        if odd := forecast.keys() ^ actual.keys():
            raise InputError(f"forecast= and actual= must name the same sites; only one has {listing(odd)}.")
        actual = {site: actual[site] for site in forecast}
    forecasts, actuals = _find_all(first, forecast), _find_all(last, actual)
    if len(forecasts) != len(actuals) or not forecasts:
        raise InputError(
            f"forecast= names {len(forecasts)} columns and actual= {len(actuals)}. Give one of each per site."
        )
    if first is last and (both := set(forecasts) & set(actuals)):
        raise InputError(f"column {first.names[both.pop()]!r} is given as both forecast and actual.")
    sites = next((list(given) for given in (forecast, actual) if isinstance(given, Mapping)), None)
    if sites is None:
        sites = [_site(last.names[i]) for i in actuals]
        if len(set(sites)) < len(sites):
            raise InputError("the columns do not tell the sites apart. Give forecast= as {site: column}.")
    return [dict(zip(sites, columns, strict=True)) for columns in (forecasts, actuals)]


def _find_all(header: Header, names: Any) -> list[int]:
    if isinstance(names, set | frozenset):
        raise InputError("forecast= and actual= are paired in order, which a set lacks. Give lists.")
    given = names.values() if isinstance(names, Mapping) else names
    return [_find(header, str(name)) for name in (given if pd.api.types.is_list_like(given) else [given])]


def _find(header: Header, name: str) -> int:
    # The unit may be left out, but a unit that is given must be the column's.
    for spelt in (str, _key, lambda each: _key(_bare(each) if name == without_unit(name) else each)):
        found = [i for i, each in enumerate(header.names) if each and spelt(each) == spelt(name)]
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(f"{len(found)} columns are named {name!r}. Rename all but one.")
    known = [each for each in header.names if each]
    similar = [repr(each) for each in known if _key(name) in _key(each)]
    hint = f"Choose from {listing(similar)}." if similar else suggestion(name, known)
    if not "".join(known).isascii() and not name.isascii():
        hint += " If letters look wrong, pass encoding=."
    raise InputError(f"there is no column {name!r}. {hint}")
