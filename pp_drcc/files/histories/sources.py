"""The series that a table offers: its columns or, with a row per site and time, each site's part of them."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace

import pandas as pd

from pp_drcc.files.histories import cells
from pp_drcc.files.histories.cells import Table, as_text, check_size
from pp_drcc.files.histories.header import Header
from pp_drcc.files.histories.names import bare, role
from pp_drcc.files.histories.spelling import NUMBER, TIME_OF_DAY, TIME_WORD, is_text, is_value, mostly, words
from pp_drcc.files.histories.time_columns import PARTS, time_columns
from pp_drcc.files.histories.units import BARE_UNIT, is_power
from pp_drcc.validation import InputError, listing

_COUNTER = re.compile(
    "|".join(PARTS.values()) + r"|unnamed \d+|index|nr|no|row|sample|scenario|step|t|week(day|end)?|holiday|"
)
_CODE = re.compile(
    r"(.* )?(id|code|flag|version|revision|status|quality|intervention|runno"
    r"|(geo|pt|du|region|zone|area|site|plant|unit|node|dataset|variable|period)id)"
)
SITE_WORD = re.compile(
    r"\b(site|bus|node|plant|farm|park|zone|area|region|hub|turbine|geoname)\b(?<!time zone)"
)
_SITE_NUMBER = re.compile(rf"({SITE_WORD.pattern}|unit)( (no|nr|number))?")
_UNIT = re.compile(r"units?|einheit|unité|unidad|uom|unit of measure(ment)?|value units")
_CLOCK_FLAG = re.compile(r"dst ?(flag)?|repeated hour( flag)?|time ?zone|tz|zeitzone.*")
_SIGNED_OR_FRACTION = re.compile(r"-\d|\d+[.,]\d*[1-9]\d*$")  # NO may be Norway
_LIKE_A_TIME = re.compile(rf"(?i){TIME_OF_DAY.pattern}|\d+([-/.])\w+\1\d+(?<!\.\d\d\d)(?!\d)")


@dataclass(frozen=True)
class Source:
    column: int
    heading: str
    kind: str  # "numbers", "text", or "other" for times, counters and codes
    labels: tuple[str, ...] = ()  # the cells that mark its rows, if it has only some of them
    units: tuple[str, ...] = ()  # what a column of units says in its rows
    rows: pd.Index | None = field(default=None, compare=False)

    @property
    def parts(self) -> tuple[str, ...]:
        """The labels and the heading, unless that is as empty as 'value' or 'MW'."""
        is_empty = self.labels and _is_bare_value(self.heading)
        return (*filter(None, self.labels), *([] if is_empty else [self.heading]))

    @property
    def name(self) -> str:
        return " ".join(self.parts)


Sites = dict[str, Source]


def _is_bare_value(heading: str) -> bool:
    return bool(heading and re.fullmatch("(?i)(value|valor|valeur|wert|quantity)?", bare(heading)))


def listed(sources: list[Source]) -> str:
    return listing((repr(each.name) for each in sources), 12)


def find_sources(table: Table, notes: list[str]) -> list[Source]:
    header, timed = table.header, list(time_columns(table.header).values())
    kinds = ["other" if i in timed else _kind(header, i) for i in range(len(header.names))]
    names = [words(name) for name in header.names]
    marks = [
        i
        for i, name in enumerate(names)
        if timed
        and i not in timed
        and not _CLOCK_FLAG.fullmatch(name)
        and (mostly(is_text, header.samples[i]) or _CODE.fullmatch(name) or _SITE_NUMBER.fullmatch(name))
    ]
    unit_columns = [i for i, name in enumerate(names) if _UNIT.fullmatch(name) and kinds[i] == "text"]
    whole = [Source(i, header.names[i], kind) for i, kind in enumerate(kinds)]
    if not marks and not unit_columns:
        return whole
    text = _labelled_rows(table, timed, sorted({*marks, *unit_columns}))
    site_columns = [i for i in marks if SITE_WORD.search(names[i]) and kinds[i] != "numbers"]
    keys = _keys(text, timed, marks, site_columns)
    for i in [] if keys else site_columns:
        if len(sites := text[i][text[i] != ""].unique()) > 1:
            notes.append(
                f"Column {header.names[i]!r} names {listing(sites)}. Their rows were read as one site."
            )
    # "Unit" may also head the names of generating units.
    unit_columns = [i for i in unit_columns if i not in keys or any(map(BARE_UNIT.match, text[i].unique()))]
    groups = text.groupby(keys, sort=False) if keys else [((), text)]
    check_size(len(groups), cells.MAX_COLUMNS, "sites")
    series = [each for each in whole if each.kind == "numbers" and each.column not in keys]
    sources = [replace(each, kind="other") if keys else each for each in whole if each not in series]
    if keys and any(_is_bare_value(each.heading) for each in series):
        # Beside a column called "MW", one without a unit or a role holds something else.
        is_series = {
            each: _is_bare_value(each.heading) or is_power(each.heading) or role(each.heading)
            for each in series
        }
        series = [each if is_series[each] else replace(each, kind="other") for each in series]
    for labels, rows in groups:
        units = tuple(unit for i in unit_columns for unit in rows[i].unique() if unit)
        sources += [
            replace(each, labels=labels, units=units, rows=rows.index if keys else None) for each in series
        ]
    return sources


def stated_unit(source: Source) -> str:
    """What a column of units says of `source`, as a title would put it."""
    kinds = [is_power(f"[{unit}]") for unit in source.units]
    if is_power(source.heading) is not None or not kinds:
        return ""
    if set(kinds) == {None}:  # unknown units, or the names of generating units
        return f"Unit: {listing(source.units)}"
    if kinds != [True]:
        raise InputError(
            f"column {source.name!r} is in {listing(source.units)}, which is not one unit of power. Convert "
            "it to MW if need be, and end its header with '[MW]'."
        )
    return f"[{source.units[0]}]"


def _kind(header: Header, column: int) -> str:
    name, samples = words(header.names[column]), header.samples[column]
    has_words = any(map(is_text, samples[: (len(samples) + 1) // 2]))
    if name and has_words and not any(map(NUMBER.fullmatch, samples)):
        return "text"
    if mostly(_LIKE_A_TIME.match, samples):
        return "other"
    if is_power(header.names[column]):
        return "numbers"
    # AEMO repeats a table's version, a number, down the column that it heads.
    counts = _COUNTER.fullmatch(name) or _CODE.fullmatch(name) or (samples[:3] == [name] * 3 and column == 3)
    if counts and not any(map(_SIGNED_OR_FRACTION.match, samples)):
        return "other"
    return "other" if TIME_WORD.search(name.replace("real time", "")) else "numbers"


def _labelled_rows(table: Table, timed: list[int], labelled: list[int]) -> pd.DataFrame:
    """The text of times and labels, without footers and repeated headers."""
    text = pd.concat(block[timed + labelled] for block in table.blocks(None, [])).apply(as_text)
    for i in timed:
        text = text[text[i].isin([cell for cell in text[i].unique() if not is_text(cell)])]
    if not timed:
        return text[(text != [table.header.names[i] for i in text]).all(axis=1)]
    text = text[(text[timed] != "").any(axis=1)]
    # Some files give the date once a day.
    return text.apply(lambda c: c.where(c != "", None).ffill() if c.name in timed else c)


def _keys(text: pd.DataFrame, timed: list[int], marks: list[int], site_columns: list[int]) -> list[int]:
    """The fewest columns of labels that tell apart the rows of one time; none if times seldom repeat."""

    def repeats(keys: list[int]) -> int:
        return int(text.duplicated(timed + keys).sum())

    keys = [i for i in marks if 1 < text[i].nunique() <= len(text) / 2]
    if not keys:
        return []
    unlabelled = repeats([])
    if 4 * (unlabelled - repeats(keys)) <= len(text) and repeats(site_columns) == unlabelled:
        return []
    allowed = repeats(keys) + len(text) // 100  # a remark may differ in the hour that the clock repeats
    # Of columns that say the same, the one with short names is kept.
    for i in sorted(keys, key=lambda i: (not is_value(text[i].iloc[0]), -text[i].str.len().mean())):
        if repeats(fewer := [key for key in keys if key != i]) <= allowed:
            keys = fewer
    return keys
