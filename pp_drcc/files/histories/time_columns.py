"""Find the columns that tell the time, and what their names say about it."""

from __future__ import annotations

import re

import pandas as pd

from pp_drcc.files.histories.header import Header
from pp_drcc.files.histories.spelling import TIME, TIME_OF_DAY, TIME_WORD, mostly, words

PARTS = {
    "year": "year|jahr|année|año|anno|ano|rok|år|jaar",
    "month": "month|monat|mois|mes|mese|mês|miesiąc|månad|maand",
    "day": "day|tag|jour|d[ií]a|giorno|dzień|dag",
    "minute": "minute",
    "hour": r"((delivery|opr|trading|market) ?)?(hour|hr)( ?(end(ing)?|beginning|of day|number))?"
    r"( (utc|gmt|[a-z]{1,3}t))?|he|stunde|heures?|hora|ora|uur|godz(ina)?|timme|tunti",
    "period": r"((settlement|trading|delivery) ?)?(period[oe]?|position|pos|interval|quarter ?hour)"
    r"|viertelstunde|période|sp|ptu|isp",
}
_START = re.compile(r"\b(start\w*|begin\w*|from|von|ab|d[eé]but|inicio|inizio|od|van|alku\w*)\b|starttime")
_END = re.compile(
    r"\b(end|ending|ende|until|bis|fin|fine|slut\w*|lopetus\w*|he)\b|endtime|hourending|^to\b|\bto( utc)?$"
)
_ISSUE = re.compile(
    r"\b(issued?|creat(ed|ion)|publi\w+|run|updated?|evaluated|modified|posted|last ?changed|erstellt)\b"
)
_STAMP = r"([2-7]\d{4}([.,]\d+)?|1\d{9}(\d{3})?|(19|20)\d{8}(\d\d){0,2})(\.0)?$"
_ONLY_DIGITS = r"(?!(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d$)[\d.,]*$(?<!\.\d\d\.\d\d)(?<!\.\d\d\d\d)"
_COUNT = r"(\d{1,4}(\.0|[ABab])?|\d(\.\d+)?[eE]\+0\d)$"


_WINTER_HOURS = {"WET": 0, "CET": 1, "EET": 2, "ET": -5, "CT": -6, "MT": -7, "PT": -8}


def time_columns(header: Header) -> dict[str, int]:
    """The column of each part of the time; empty when the table has no dates."""
    found: dict[str, int] = {}
    parts = {
        i: part
        for i in range(len(header.names))
        if (part := _part(words(header.names[i]), header.samples[i]))
    }
    for i in sorted(parts, key=lambda i: _rank(words(header.names[i]), header.samples[i])):
        found.setdefault(parts[i], i)
    return found if found.keys() & {"date", "stamp"} or found.keys() >= {"year", "month", "day"} else {}


def _part(name: str, cells: list[str]) -> str | None:
    is_named = TIME_WORD.search(name) or re.fullmatch(f"{PARTS['day']}|dat[ao]", name)
    if mostly(TIME.match, cells) and (is_named or not mostly(_ONLY_DIGITS, cells)):
        return "date"
    if mostly(TIME_OF_DAY.match, cells):
        return "clock"
    if is_named and mostly(_STAMP, cells):
        return "stamp"
    part = next((part for part, known in PARTS.items() if re.fullmatch(known, name)), None)
    if (part or TIME_WORD.search(name.replace("real time", ""))) and mostly(_COUNT, cells):
        return part or "period"
    return None


def _rank(name: str, cells: list[str]) -> tuple[int, ...]:
    """Of several columns, the time of delivery and not of issue, in UTC if it is there, and by its start."""
    times = [time for time in map(TIME.match, cells) if time]
    clocks = {(time["hour"], time["minute"], time["half"]) for time in times}
    is_ragged = any(int(time["minute"] or 0) % 5 or float(time["second"] or 0) for time in times)
    is_zoned = offset_in_name(name) or any(time["offset"] for time in times)
    flaws = (
        _ISSUE.search(name),
        len(clocks) < 2,
        is_ragged,
        not is_zoned,
        _END.search(name),
        "utc" not in name,
    )
    return (*map(bool, flaws), -len(set(cells)))


def stamped_by(name: str, cells: list[str]) -> str | None:
    """'start' or 'end', if a column's name or cells say which moment of a row it gives."""
    if _START.search(words(name)) or mostly(r".*\d:\d\d(:\d\d)?( ?\(\w+\))?( [-\u2013] |~)\d", cells):
        return "start"
    # PSE calls the end of a quarter-hour dtime.
    return "end" if _END.search(words(name)) or words(name) in ("dtime", "dtime utc") else None


def offset_in_name(name: str) -> str | None:
    """The offset from UTC, or Z, if a column's name states it."""
    spaced = re.sub(r"(?<=UTC|GMT)(?=[A-Z][a-z])", " ", name).lower()
    found = re.search(r"(?:utc|gmt)(?![a-z/]) ?([-+]\d\d?(?::?\d\d)?)?", spaced)
    return found and (found[1] or "Z")


def offset_in_title(header: Header) -> str | None:
    """The same from a line such as 'Time zone: UTC', or from a column of zones."""
    zones = [
        f"{name.removesuffix(' von')} {cells[0]}"
        for name, cells in zip(header.names, header.samples, strict=True)
        if set(cells[:-1]) <= {cells[0]}  # the last row may be a footer
    ]
    stated = r"(?im)\b(?:time ?zone|zeitzone|(?:times|timestamps)(?: are)?(?: in)?)\W+((?:UTC|GMT)\S*)"
    found = re.search(stated, "\n".join([header.title, *zones]))
    return found and offset_in_name(found[1])


def zone_names(header: Header) -> set[str]:
    """The abbreviations of local time beside the times. They are too loosely used to give an offset."""
    text = " ".join(f"{header.names[i]} {header.samples[i][0]}" for i in time_columns(header).values())
    found = re.findall(r"\b(?:([CEW]E)S?T|([ECMP])[SDP]T)\b", text.replace("_", " ").upper())
    return {f"{europe or america}T" for europe, america in found}


def check_zone(header: Header, timezone: str, notes: list[str]) -> None:
    """Warn if local times are said to be in another zone than `timezone`."""
    hours = pd.Timestamp("2024-01-15", tz=timezone).utcoffset() / pd.Timedelta(hours=1)
    if (zones := zone_names(header)) and hours not in map(_WINTER_HOURS.get, zones):
        notes.append(
            f"Times marked {min(zones)} were read as {timezone}. timezone= should be the file's own."
        )
